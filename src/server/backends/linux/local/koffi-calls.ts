/** Makes a request's ioctls through koffi. */
import { closeSync } from "node:fs";
import { type Address, addressValue, isTenBit } from "../../../../common/address.js";
import { ERRNO } from "../errno.js";
import { IOCTL, LITTLE_ENDIAN } from "../i2c/i2c-dev.js";
import { type KernelFault, type KernelRequest, OWN_BUS } from "../i2c/runner.js";
import { openDeviceFile } from "./device-file.js";
import type { Libc } from "./libc.js";
import type { PoolCalls } from "./pool-runner.js";
import { pack } from "./structs.js";

/** One open /dev/i2c-N. Its address and flags belong to the descriptor, so it takes one request at a time. */
class Descriptor {
  /** Both start clear on a new descriptor, and stay as they were last set. */
  readonly #flags = { TENBIT: false, PEC: false };

  constructor(
    private readonly libc: Libc,
    readonly fd: number,
  ) {}

  async attempt(request: KernelRequest): Promise<Uint8Array | KernelFault> {
    const { addresses, force, ioctl } = request;
    // Drivers are bound and unbound while the machine runs, so no answer is remembered.
    for (const address of addresses) {
      const fault = this.#aim(address, force);
      if (fault) return fault;
    }
    const fault = ioctl.kind === "smbus" ? this.#setFlag("PEC", ioctl.pec) : undefined;
    if (fault) return fault;
    const { code, memory, read } = pack(this.libc, request);
    const returned = await this.libc.ioctl(this.fd, code, memory);
    if (returned < 0) return { kind: "transfer", errno: -returned };
    if (ioctl.kind === "rdwr" && returned !== ioctl.messages.length) return { kind: "cut-short", sent: returned };
    return read.slice();
  }

  /** Asks whether a kernel driver owns the address, and aims SMBus commands at it. It never waits for the bus. */
  #aim(address: Address, force: boolean): KernelFault | undefined {
    const fault = this.#setFlag("TENBIT", isTenBit(address));
    if (fault) return fault;
    const errno = -this.libc.ioctlSync(this.fd, force ? IOCTL.SLAVE_FORCE : IOCTL.SLAVE, addressValue(address));
    if (errno === ERRNO.EBUSY) return { kind: "owned", address };
    return errno > 0 ? { kind: "setup", errno } : undefined;
  }

  #setFlag(flag: "TENBIT" | "PEC", on: boolean): KernelFault | undefined {
    if (this.#flags[flag] === on) return undefined;
    const returned = this.libc.ioctlSync(this.fd, IOCTL[flag], Number(on));
    if (returned < 0) return { kind: "setup", errno: -returned };
    this.#flags[flag] = on;
    return undefined;
  }
}

function readFuncs(libc: Libc, fd: number): number {
  const long = new DataView(new ArrayBuffer(libc.pointerBytes));
  const returned = libc.ioctlSync(fd, IOCTL.FUNCS, long.buffer);
  return returned < 0 ? returned : long.getUint32(LITTLE_ENDIAN ? 0 : long.byteLength - 4, LITTLE_ENDIAN);
}

export function koffiCalls(libc: Libc, fd: number): PoolCalls {
  const own = new Descriptor(libc, fd);
  const channels = new Map<number, Descriptor>();
  return {
    funcs: readFuncs(libc, fd),
    setTimeout: (ticks) => void libc.ioctlSync(fd, IOCTL.TIMEOUT, ticks),
    async attempt(request) {
      let descriptor = request.bus === OWN_BUS ? own : channels.get(request.bus);
      if (!descriptor) {
        const opened = openDeviceFile(request.bus);
        if (opened < 0) return { kind: "open", errno: -opened };
        descriptor = new Descriptor(libc, opened);
        channels.set(request.bus, descriptor);
      }
      return descriptor.attempt(request);
    },
    // A mux's channel is not kept open: that would block the unbinding of its driver, and its number can change.
    endList() {
      for (const channel of channels.values()) closeSync(channel.fd);
      channels.clear();
    },
  };
}
