/** The transfers of one read or write of an EEPROM, cut to what its controller turns out to take. */
import { concat, toBytes, toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import { type DeviceIo, isUnsupported, wasRefused } from "../drivers/device-io.js";
import type { Location, Memory, WiredMemory } from "../drivers/driver.js";
import { smbus, writeRead } from "../i2c/protocol/smbus.js";
import { largest } from "../i2c/protocol/translate.js";
import type { Device } from "../i2c/tree/tree.js";

/** How often in a row a byte-by-byte read may lose arbitration before it gives up. */
const MOST_LOSSES = 4;

/** How far from `offset` to the next multiple of `unit`. */
export function toBoundary(offset: number, unit: number): number {
  return unit - (offset % unit);
}

export function writeFailed({ path }: Device, why: string, cause?: unknown): BuswayError {
  return new BuswayError("WRITE_FAILED", `${path} ${why}`, { cause });
}

function lostArbitration(error: unknown): boolean {
  return error instanceof BuswayError && error.reason === "ARBITRATION_LOST";
}

/** It lasts for one operation, so what it learns of the controller cannot outlive an adapter that is replaced. */
export class MemoryIo {
  /** The most bytes of data in one transfer. Linux does not publish an adapter's limit, so it is found by halving. */
  readonly #longest = { read: Infinity, write: Infinity };
  #isOnFirstBank = true;

  /** @param onWrite Called just before any data is sent. */
  constructor(
    private readonly memory: Memory,
    private readonly onWrite: () => void = () => {},
  ) {}

  mustRewindFrom(offset: number): boolean {
    return "rewind" in this.memory && offset >= this.memory.bankSize;
  }

  /** Runs the work, and then leaves a paged memory on its first bank, however the work ended. */
  async rewinding<T>(io: DeviceIo, work: () => Promise<T>): Promise<T> {
    const rewind = async (): Promise<void> => {
      if (this.#isOnFirstBank || "file" in this.memory) return;
      await this.memory.rewind?.(io.toTheEnd());
      this.#isOnFirstBank = true;
    };
    const result = await work().catch(async (error: unknown) => {
      // The first failure is the news, and most often the cause of a second.
      await rewind().catch(() => {});
      throw error;
    });
    await rewind();
    return result;
  }

  async read(io: DeviceIo, offset: number, length: number): Promise<Uint8Array> {
    const { memory } = this;
    const parts: Uint8Array[] = [];
    for (let done = 0; done < length; ) {
      const at = offset + done;
      const inBank = Math.min(length - done, toBoundary(at, memory.bankSize));
      parts.push(await ("file" in memory ? memory.file.read(at, inBank) : this.#readInBank(io, memory, at, inBank)));
      done += inBank;
    }
    return concat(parts);
  }

  /** Sends as much of `rest` as one write can hold, and resolves to that. Throws a NACK if the part is busy or absent. */
  async write(io: DeviceIo, offset: number, rest: Uint8Array): Promise<Uint8Array> {
    const send = (): Promise<Uint8Array> =>
      this.#send(io, offset, rest.subarray(0, toBoundary(offset, this.memory.pageSize)));
    // Most adapters report refused data just as they do an absent part. Only a part that is there can be read. It is
    // sent the data twice, since the first time it may have been at the very end of a write cycle.
    for (let refusals = 1; ; refusals++) {
      try {
        return await send();
      } catch (error) {
        if (!this.#mayBeRefusal(error)) throw error;
        await this.read(io, offset, 1);
        if (refusals === 2) throw writeFailed(io.device, "refused the data; it may be write-protected", error);
      }
    }
  }

  /** The kernel's driver gives the same error for every lasting failure. */
  #mayBeRefusal(error: unknown): boolean {
    if ("file" in this.memory) return error instanceof BuswayError && error.wireTouched;
    return wasRefused(error);
  }

  async #send(io: DeviceIo, offset: number, bytes: Uint8Array): Promise<Uint8Array> {
    const { memory } = this;
    if ("file" in memory) {
      this.onWrite();
      await memory.file.write(offset, bytes);
      return bytes;
    }
    const { address, prefix } = await this.#seek(io, memory, offset);
    const fits = Math.max(1, largest(io.capabilities).write - prefix.length);
    return this.#fitted("write", Math.min(bytes.length, fits), async (length) => {
      this.onWrite();
      await io.run([writeRead(address, concat([prefix, bytes.subarray(0, length)]))]);
      return bytes.subarray(0, length);
    });
  }

  async #seek(io: DeviceIo, memory: WiredMemory, offset: number): Promise<Location> {
    const staysSelected = this.mustRewindFrom(offset);
    try {
      const location = await memory.seek(io, offset);
      this.#isOnFirstBank = !staysSelected;
      return location;
    } catch (error) {
      // A driver that declines to select a bank has written nothing. After a fault on the bus, it may have.
      const wasDeclined = error instanceof BuswayError && ["READ_ONLY", "DEVICE_FAULT"].includes(error.reason);
      if (staysSelected && !wasDeclined) this.#isOnFirstBank = false;
      throw error;
    }
  }

  async #readInBank(io: DeviceIo, memory: WiredMemory, offset: number, length: number): Promise<Uint8Array> {
    const start = await this.#seek(io, memory, offset);
    if (start.prefix.length > 1 && !io.capabilities.i2c) return readBytewise(io, start, length);
    const parts: Uint8Array[] = [];
    for (let done = 0; done < length; ) {
      const { address, prefix } = advanced(start, done);
      const wanted = Math.min(length - done, largest(io.capabilities).read);
      const part = concat(
        await this.#fitted("read", wanted, (fitting) => io.run([writeRead(address, prefix, fitting)])),
      );
      parts.push(part);
      done += part.length;
    }
    return concat(parts);
  }

  async #fitted<T>(direction: "read" | "write", wanted: number, transfer: (length: number) => Promise<T>): Promise<T> {
    for (;;) {
      const length = Math.min(wanted, this.#longest[direction]);
      try {
        return await transfer(length);
      } catch (error) {
        if (!isUnsupported(error) || length === 1) throw error;
        // The next power of two down, as limits and pages mostly are.
        this.#longest[direction] = 2 ** Math.ceil(Math.log2(length) - 1);
      }
    }
  }
}

/** The place so many bytes further on in the same bank. */
function advanced({ address, prefix }: Location, bytes: number): Location {
  return { address, prefix: toBytes(toNumber(prefix, "big") + bytes, prefix.length, "big") };
}

/** No SMBus command sends two offset bytes and then reads. But the part keeps its offset across a STOP. */
async function readBytewise(io: DeviceIo, start: Location, length: number): Promise<Uint8Array> {
  const readFrom = async (done: number, count: number): Promise<Uint8Array> => {
    const { address, prefix } = advanced(start, done);
    const reads = Array.from({ length: count }, () => smbus(address, "receive-byte"));
    return concat((await io.run([writeRead(address, prefix), ...reads])).slice(1));
  };
  const parts: Uint8Array[] = [];
  let [run, losses] = [length, 0];
  for (let done = 0; done < length; ) {
    try {
      const part = await readFrom(done, Math.min(run, length - done));
      parts.push(part);
      done += part.length;
      losses = 0;
    } catch (error) {
      // Whoever won the bus may have moved the offset, so it is set again. A shorter run is likelier to get through.
      if (!lostArbitration(error) || (run === 1 && ++losses >= MOST_LOSSES)) throw error;
      run = Math.ceil(run / 2);
    }
  }
  return concat(parts);
}
