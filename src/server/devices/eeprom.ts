/** Reads and writes any range of an EEPROM, a piece to a transaction, so that other devices get the bus. */
import { asBuswayError, invalid } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import { type DeviceIo, type DriverIntent, wasRefused } from "../drivers/device-io.js";
import { bindingOf, type Memory } from "../drivers/driver.js";
import { readOnlyRefusal } from "../drivers/memory-settings.js";
import { afterWriteCycle, WRITE_CYCLE_LIMIT_MS } from "../drivers/write-cycle.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Device } from "../i2c/tree/tree.js";
import { MemoryIo, toBoundary, writeFailed } from "./memory-io.js";
import { MemoryTurns, type Span } from "./memory-turns.js";
import { lacks, useDevice } from "./use.js";

/** The most that is read in one transaction: 46 ms at 400 kHz, or far less where it takes many transfers. */
const PIECE_BYTES = { i2c: 2048, smbus: 128 };

export type Progress = (done: number) => void;

export function memoryOf(device: Device): Memory {
  const { memory } = bindingOf(device);
  if (memory) return memory;
  throw lacks(device, "EEPROM");
}

function spanOf(device: Device, offset: number, length: number, writes: boolean): Span {
  const { size } = memoryOf(device);
  if (offset > size || offset + length > size) {
    throw invalid(
      `${device.path} holds ${size} bytes, so ${length} at offset ${offset} would pass its end`,
      device.path,
    );
  }
  return { start: offset, end: offset + length, writes, begun: false, spoiled: false };
}

type Work<T> = (io: DeviceIo) => Promise<T>;
/** Runs work on a part once it is out of any write cycle. `isWriting` says that it is expected to be in one. */
type WhenReady = <T>(intent: DriverIntent, isWriting: boolean, work: Work<T>) => Promise<T>;

/** Each attempt is a transaction, so the controller is free while the part is busy. */
function inTransactions(caller: Caller, device: Device): WhenReady {
  return (intent, isWriting, work) =>
    afterWriteCycle(
      caller.lifetime,
      (mayBeBusy) => useDevice(caller, device, intent, (io) => work(Object.assign(io, { mayBeBusy }))),
      isWriting,
    );
}

/** Every attempt is in the transaction that `io` has. */
function inThisTransaction(io: DeviceIo): WhenReady {
  return (_, isWriting, work) =>
    afterWriteCycle(io.wire.caller.lifetime, (mayBeBusy) => work(Object.assign(io, { mayBeBusy })), isWriting);
}

async function readPieces(caller: Caller, device: Device, span: Span, progress: Progress): Promise<Uint8Array> {
  const memory = new MemoryIo(caller, device, memoryOf(device));
  const whenReady = inTransactions(caller, device);
  const pieceBytes = PIECE_BYTES[device.port.controller.backend.capabilities.i2c ? "i2c" : "smbus"];
  const data = new Uint8Array(span.end - span.start);
  for (let done = 0; done < data.length; ) {
    const piece = await whenReady("read", false, (io) => {
      if (span.spoiled) done = 0;
      span.begun = true;
      span.spoiled = false;
      const offset = span.start + done;
      const most = Math.min(data.length - done, toBoundary(offset, pieceBytes));
      return memory.rewinding(io, () => memory.readPiece(io, offset, most));
    });
    data.set(piece, done);
    done += piece.length;
    if (done < data.length) progress(done);
  }
  return data;
}

/** Writes what fits of `rest` in one go, and reads it back. Resolves to how many bytes that was. */
async function writeAndVerify(
  whenReady: WhenReady,
  device: Device,
  memory: MemoryIo,
  offset: number,
  rest: Uint8Array,
): Promise<number> {
  const page = await whenReady("write", false, (io) => memory.write(io, offset, rest));
  const kept = new Uint8Array(page.length);
  try {
    for (let done = 0; done < page.length; ) {
      const piece = await whenReady("read", done === 0, (io) =>
        memory.readPiece(io, offset + done, page.length - done),
      );
      kept.set(piece, done);
      done += piece.length;
    }
  } catch (error) {
    if (!wasRefused(error)) throw error;
    throw writeFailed(device, `did not finish its write cycle within ${WRITE_CYCLE_LIMIT_MS} ms`, error);
  }
  const wrong = page.findIndex((byte, index) => byte !== kept[index]);
  if (wrong < 0) return page.length;
  const found = `has ${hex(kept[wrong] ?? 0)} at offset ${offset + wrong}, where ${hex(page[wrong] ?? 0)} was written`;
  throw writeFailed(device, `${found}; it may be write-protected, or need a smaller page-size`);
}

function writePage(
  caller: Caller,
  device: Device,
  memory: MemoryIo,
  offset: number,
  rest: Uint8Array,
): Promise<number> {
  if (!memory.mustRewindFrom(offset))
    return writeAndVerify(inTransactions(caller, device), device, memory, offset, rest);
  // The part cannot go back to its first bank until its write cycle is over, and nobody else must find it on another.
  return useDevice(caller, device, "write", (outer) => {
    const io = outer.toTheEnd();
    return memory.rewinding(io, () => writeAndVerify(inThisTransaction(io), device, memory, offset, rest));
  });
}

/** A board's EEPROMs. Each read or write of one is whole, as the others see it. */
export class Eeproms {
  readonly #turns = new MemoryTurns();

  async read(caller: Caller, device: Device, offset: number, length: number, progress: Progress): Promise<Uint8Array> {
    const { link } = device.port.controller.backend;
    if (link) await link.look();
    const span = spanOf(device, offset, length, false);
    return this.#take(caller, device, span, () => readPieces(caller, device, span, progress));
  }

  async write(caller: Caller, device: Device, offset: number, data: Uint8Array, progress: Progress): Promise<void> {
    const { link } = device.port.controller.backend;
    if (link) await link.look();
    const span = spanOf(device, offset, data.length, true);
    let done = 0;
    try {
      if (memoryOf(device).readOnly) throw readOnlyRefusal(device.path);
      const memory = new MemoryIo(caller, device, memoryOf(device), () => {
        span.begun = true;
      });
      await this.#take(caller, device, span, async () => {
        while (done < data.length) {
          done += await writePage(caller, device, memory, offset + done, data.subarray(done));
          progress(done);
        }
      });
    } catch (thrown) {
      const error = asBuswayError(thrown);
      const message = `${error.message} (${done} of ${data.length} bytes were written)`;
      throw error.with({
        message,
        path: device.path,
        bytesWritten: done,
        wireTouched: span.begun || error.wireTouched,
      });
    }
  }

  /** Once it has begun, a new reservation of the part waits for its end. */
  async #take<T>(caller: Caller, device: Device, span: Span, work: () => Promise<T>): Promise<T> {
    const { fence } = device.port.controller.tree;
    const use = span.writes ? "write" : "read";
    fence.keeper?.checkUse(caller, device, use);
    return this.#turns.take(caller, device, span, () => fence.during({ caller, subject: device, use }, work));
  }
}
