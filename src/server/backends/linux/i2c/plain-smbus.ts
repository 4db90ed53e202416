/**
 * The SMBus commands that the i2c-bus package does correctly: quick, byte and word, without a PEC.
 * Its block calls can overrun a buffer or throw inside a callback, and its first call to an address
 * races with a second, so it gets no blocks and one command at a time.
 */
import { isMainThread } from "node:worker_threads";
import type { I2CBus, PromisifiedBus } from "i2c-bus";
import type { Address } from "../../../../common/address.js";
import { ERRNO, errnoOf } from "../errno.js";
import { LITTLE_ENDIAN, SMBUS_SIZE } from "./i2c-dev.js";
import type { Fault, Ioctl, SmbusIoctl } from "./runner.js";

/** i2c-bus keeps a descriptor for every address that it has seen, which after a scan is over a hundred. */
const MAX_DESCRIPTORS = 32;

export type OpenBus = (bus: number) => I2CBus;

/** The package's published types give this a command byte that it does not take. */
interface QuickCommand {
  writeQuick(address: number, bit: number): Promise<void>;
}

/** Undefined if the package is not there or did not compile. */
export async function loadI2cBus(): Promise<OpenBus | undefined> {
  // Its addon is not context-aware: in a worker, it would call back on the main thread's loop.
  if (!isMainThread) return undefined;
  try {
    return (await import("i2c-bus")).default.openSync;
  } catch {
    return undefined;
  }
}

export function isPlain(ioctl: Ioctl): ioctl is SmbusIoctl {
  return ioctl.kind === "smbus" && !ioctl.pec && ioctl.size <= SMBUS_SIZE.WORD_DATA;
}

async function send(bus: PromisifiedBus, address: number, { size, read, command, data }: SmbusIoctl): Promise<void> {
  const view = new DataView(data.buffer, data.byteOffset);
  switch (size) {
    case SMBUS_SIZE.QUICK:
      return (bus as unknown as QuickCommand).writeQuick(address, Number(read));
    case SMBUS_SIZE.BYTE:
      return read ? view.setUint8(0, await bus.receiveByte(address)) : bus.sendByte(address, command);
    case SMBUS_SIZE.BYTE_DATA:
      if (read) return view.setUint8(0, await bus.readByte(address, command));
      return bus.writeByte(address, command, view.getUint8(0));
    default:
      if (read) return view.setUint16(0, await bus.readWord(address, command), LITTLE_ENDIAN);
      return bus.writeWord(address, command, view.getUint16(0, LITTLE_ENDIAN));
  }
}

export class PlainSmbus {
  readonly #addresses = new Set<Address>();

  constructor(private readonly bus: I2CBus) {}

  /** i2c-bus looks for a kernel driver only on first use of an address, so the caller has to look each time. */
  async transfer(address: Address, ioctl: SmbusIoctl): Promise<Fault | undefined> {
    if (!this.#addresses.has(address) && this.#addresses.size >= MAX_DESCRIPTORS) this.closeDescriptors();
    this.#addresses.add(address);
    try {
      await send(this.bus.promisifiedBus(), address, ioctl);
      return undefined;
    } catch (error) {
      const errno = errnoOf(error);
      if (errno === undefined) throw error;
      const { syscall } = error as NodeJS.ErrnoException;
      if (syscall === "open") return { kind: "open", errno };
      if (syscall !== "setAddr") return { kind: "transfer", errno };
      // i2c-bus has kept the descriptor, still aimed at 0x00: its next use would be a general call.
      this.closeDescriptors();
      return errno === ERRNO.EBUSY ? { kind: "owned", address } : { kind: "setup", errno };
    }
  }

  /** The asynchronous close would leave stale descriptors in i2c-bus's cache. Closing never waits for the bus. */
  closeDescriptors(): void {
    this.bus.closeSync();
    this.#addresses.clear();
  }
}
