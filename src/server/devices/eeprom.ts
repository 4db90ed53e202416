/** Reads and writes any range of an EEPROM, a piece to a transaction, so that other devices get the bus. */
import { asBuswayError, invalid } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import { type DeviceIo, type DriverIntent, wasRefused } from "../drivers/device-io.js";
import { bindingOf, type Memory } from "../drivers/driver.js";
import { readOnlyRefusal } from "../drivers/memory-settings.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Device } from "../i2c/tree/tree.js";
import { MemoryIo, toBoundary, writeFailed } from "./memory-io.js";
import { type Turn, takeTurn } from "./memory-turns.js";
import { lacks, useDevice } from "./use.js";
import { afterWriteCycle, WRITE_CYCLE_LIMIT_MS } from "./write-cycle.js";

/** What is read in one transaction: 46 ms at 400 kHz, or far less where it takes many transfers. */
const PIECE_BYTES = { i2c: 2048, smbus: 128 };

export type Progress = (done: number) => void;

export function memoryOf(device: Device): Memory {
  const { memory } = bindingOf(device);
  if (memory) return memory;
  throw lacks(device, "EEPROM");
}

function turnFor(device: Device, offset: number, length: number, writes: boolean): Turn {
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

export function readEeprom(
  caller: Caller,
  device: Device,
  offset: number,
  length: number,
  progress: Progress,
): Promise<Uint8Array> {
  const memory = new MemoryIo(memoryOf(device));
  const turn = turnFor(device, offset, length, false);
  const pieceBytes = PIECE_BYTES[device.port.controller.backend.capabilities.i2c ? "i2c" : "smbus"];
  return takeTurn(caller, device, turn, async () => {
    const data = new Uint8Array(length);
    for (let done = 0; done < length; ) {
      const piece = await inTransactions(caller, device)("read", false, (io) => {
        if (turn.spoiled) done = 0;
        Object.assign(turn, { begun: true, spoiled: false });
        const at = offset + done;
        return memory.rewinding(io, () => memory.read(io, at, Math.min(length - done, toBoundary(at, pieceBytes))));
      });
      data.set(piece, done);
      done += piece.length;
      if (done < length) progress(done);
    }
    return data;
  });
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
  const kept = await whenReady("read", true, (io) => memory.read(io, offset, page.length)).catch((error: unknown) => {
    if (!wasRefused(error)) throw error;
    throw writeFailed(device, `did not finish its write cycle within ${WRITE_CYCLE_LIMIT_MS} ms`, error);
  });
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

export async function writeEeprom(
  caller: Caller,
  device: Device,
  offset: number,
  data: Uint8Array,
  progress: Progress,
): Promise<void> {
  const turn = turnFor(device, offset, data.length, true);
  let done = 0;
  let wireTouched = false;
  try {
    if (memoryOf(device).readOnly) throw readOnlyRefusal(device.path);
    const memory = new MemoryIo(memoryOf(device), () => {
      turn.begun = true;
      wireTouched = true;
    });
    await takeTurn(caller, device, turn, async () => {
      while (done < data.length) {
        done += await writePage(caller, device, memory, offset + done, data.subarray(done));
        progress(done);
      }
    });
  } catch (thrown) {
    const error = asBuswayError(thrown);
    const message = `${error.message} (${done} of ${data.length} bytes were written)`;
    throw error.with({ message, path: device.path, bytesWritten: done, wireTouched: wireTouched || error.wireTouched });
  }
}
