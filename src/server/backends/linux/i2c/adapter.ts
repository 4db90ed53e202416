/** One open /dev/i2c-N. Its address and flags belong to the descriptor, so it takes one request at a time. */
import { type FileHandle, open } from "node:fs/promises";
import { type Address, addressValue, isTenBit } from "../../../../common/address.js";
import { ERRNO } from "../errno.js";
import type { Libc } from "../libc.js";
import { deviceFile, IOCTL, LITTLE_ENDIAN } from "./i2c-dev.js";
import type { Fault, Ioctl } from "./runner.js";
import { pack } from "./structs.js";

export class Adapter {
  /** Both start clear on a new descriptor, and stay as they were last set. */
  readonly #flags = { TENBIT: false, PEC: false };

  private constructor(
    private readonly libc: Libc,
    private readonly file: FileHandle,
  ) {}

  static async open(libc: Libc, bus: number): Promise<Adapter> {
    return new Adapter(libc, await open(deviceFile(bus), "r+"));
  }

  /** The I2C_FUNCS bits, or a negative errno. */
  funcs(): number {
    const long = new DataView(new ArrayBuffer(this.libc.pointerBytes));
    const returned = this.libc.ioctlSync(this.file.fd, IOCTL.FUNCS, long.buffer);
    return returned < 0 ? returned : long.getUint32(LITTLE_ENDIAN ? 0 : long.byteLength - 4, LITTLE_ENDIAN);
  }

  /** Asks whether a kernel driver owns the address, and aims SMBus commands at it. It never waits for the bus. */
  address(address: Address, force: boolean): Fault | undefined {
    const fault = this.#setFlag("TENBIT", isTenBit(address));
    if (fault) return fault;
    const errno = -this.libc.ioctlSync(this.file.fd, force ? IOCTL.SLAVE_FORCE : IOCTL.SLAVE, addressValue(address));
    if (errno === ERRNO.EBUSY) return { kind: "owned", address };
    return errno > 0 ? { kind: "setup", errno } : undefined;
  }

  async transfer(ioctl: Ioctl): Promise<Fault | undefined> {
    const fault = ioctl.kind === "smbus" ? this.#setFlag("PEC", ioctl.pec) : undefined;
    if (fault) return fault;
    const { request, memory, unpack } = pack(this.libc, ioctl);
    const returned = await this.libc.ioctl(this.file.fd, request, memory);
    if (returned < 0) return { kind: "transfer", errno: -returned };
    if (ioctl.kind === "rdwr" && returned !== ioctl.messages.length) return { kind: "cut-short", sent: returned };
    unpack();
    return undefined;
  }

  close(): Promise<void> {
    return this.file.close();
  }

  #setFlag(flag: "TENBIT" | "PEC", on: boolean): Fault | undefined {
    if (this.#flags[flag] === on) return undefined;
    const returned = this.libc.ioctlSync(this.file.fd, IOCTL[flag], Number(on));
    if (returned < 0) return { kind: "setup", errno: -returned };
    this.#flags[flag] = on;
    return undefined;
  }
}
