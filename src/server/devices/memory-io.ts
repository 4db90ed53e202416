/** The transfers of one read or write of an EEPROM, cut to what its controller turns out to take. */
import { concat, toBytes, toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import { type DeviceIo, isUnsupported, wasRefused } from "../drivers/device-io.js";
import type { Location, Memory, WiredMemory } from "../drivers/driver.js";
import type { Caller } from "../i2c/lock/caller.js";
import { smbus, writeRead } from "../i2c/protocol/smbus.js";
import { largest } from "../i2c/protocol/translate.js";
import type { Device } from "../i2c/tree/tree.js";
import { cyclesPerMs } from "../i2c/wire/admit.js";

/** How often in a row a byte-by-byte read may lose arbitration before it gives up. */
const MOST_LOSSES = 4;
/** The clock cycles of one byte in a transfer, and of a whole transfer that reads one byte. */
const CYCLES = { byte: 9, receiveByte: 20 };
/** Enough for 2 KB at 100 kHz. */
const LONGEST_SHARE_MS = 200;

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
  readonly #longest: { read: number; write: number };
  /**
   * A third of the time for which the caller may keep others waiting. No list is longer, and a piece ends once it has
   * had this much, which leaves a third for selecting banks.
   */
  readonly #shareMs: number;
  #isOnFirstBank = true;

  /** @param onWrite Called just before any data is sent. */
  constructor(
    caller: Caller,
    private readonly device: Device,
    private readonly memory: Memory,
    private readonly onWrite: () => void = () => {},
  ) {
    this.#shareMs = Math.min(caller.maxTurnMs / 3, LONGEST_SHARE_MS);
    const bytes = this.#fitInShare(CYCLES.byte, 0);
    this.#longest = { read: bytes, write: bytes };
  }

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

  /** Reads at least one byte, and at most `length`: as many as the transaction has time for. */
  async readPiece(io: DeviceIo, offset: number, length: number): Promise<Uint8Array> {
    const until = performance.now() + this.#shareMs;
    const parts: Uint8Array[] = [];
    for await (const part of this.#readParts(io, offset, length)) {
      parts.push(part);
      if (performance.now() >= until) break;
    }
    return concat(parts);
  }

  /** Sends as much of `rest` as one write can hold, and resolves to that. Throws a NACK if the part is busy or absent. */
  async write(io: DeviceIo, offset: number, rest: Uint8Array): Promise<Uint8Array> {
    const send = (): Promise<Uint8Array> =>
      this.#send(io, offset, rest.subarray(0, Math.min(toBoundary(offset, this.memory.pageSize), this.#longest.write)));
    // Most adapters report refused data just as they do an absent part. Only a part that is there can be read. It is
    // sent the data twice, since the first time it may have been at the very end of a write cycle.
    for (let refusals = 1; ; refusals++) {
      try {
        return await send();
      } catch (error) {
        if (!this.#mayBeRefusal(error)) throw error;
        await this.readPiece(io, offset, 1);
        if (refusals === 2) throw writeFailed(io.device, "refused the data; it may be write-protected", error);
      }
    }
  }

  /** How many things that each take so many cycles, and then a delay, fit in the share. One always does. */
  #fitInShare(cycles: number, delayMs: number): number {
    return Math.max(1, Math.floor(this.#shareMs / (cycles / cyclesPerMs(this.device.port.controller) + delayMs)));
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

  async *#readParts(io: DeviceIo, offset: number, length: number): AsyncGenerator<Uint8Array> {
    const { memory } = this;
    for (let done = 0; done < length; ) {
      const at = offset + done;
      let count = Math.min(length - done, toBoundary(at, memory.bankSize));
      if ("file" in memory) {
        count = Math.min(count, this.#longest.read);
        yield await memory.file.read(at, count);
      } else yield* this.#readInBank(io, await this.#seek(io, memory, at), count);
      done += count;
    }
  }

  async *#readInBank(io: DeviceIo, start: Location, length: number): AsyncGenerator<Uint8Array> {
    if (start.prefix.length > 1 && !io.capabilities.i2c) {
      yield* readBytewise(io, start, length, this.#fitInShare(CYCLES.receiveByte, this.device.spec.delayMs));
      return;
    }
    for (let done = 0; done < length; ) {
      const { address, prefix } = advanced(start, done);
      const wanted = Math.min(length - done, largest(io.capabilities).read);
      const part = concat(
        await this.#fitted("read", wanted, (fitting) => io.run([writeRead(address, prefix, fitting)])),
      );
      done += part.length;
      yield part;
    }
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
async function* readBytewise(
  io: DeviceIo,
  start: Location,
  length: number,
  longestRun: number,
): AsyncGenerator<Uint8Array> {
  const readFrom = async (done: number, count: number): Promise<Uint8Array> => {
    const { address, prefix } = advanced(start, done);
    const reads = Array.from({ length: count }, () => smbus(address, "receive-byte"));
    return concat((await io.run([writeRead(address, prefix), ...reads])).slice(1));
  };
  let run = Math.min(length, longestRun);
  let losses = 0;
  for (let done = 0; done < length; ) {
    try {
      const part = await readFrom(done, Math.min(run, length - done));
      done += part.length;
      losses = 0;
      yield part;
    } catch (error) {
      // Whoever won the bus may have moved the offset, so it is set again. A shorter run is likelier to get through.
      if (!lostArbitration(error) || (run === 1 && ++losses >= MOST_LOSSES)) throw error;
      run = Math.ceil(run / 2);
    }
  }
}
