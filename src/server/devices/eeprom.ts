/** Reads and writes any range of an EEPROM, a piece to a transaction, so that other devices get the bus. */
import { concat } from "../../common/bytes.js";
import { asBuswayError, BuswayError, invalid } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import { type DeviceIo, type DriverIntent, wasRefused } from "../drivers/device-io.js";
import { bindingOf, type Memory } from "../drivers/driver.js";
import { readOnlyRefusal } from "../drivers/read-only.js";
import type { Caller } from "../i2c/lock/caller.js";
import { smbus, writeRead } from "../i2c/protocol/smbus.js";
import { largest } from "../i2c/protocol/translate.js";
import type { Device } from "../i2c/tree/tree.js";
import { type Turn, takeTurn } from "./memory-turns.js";
import { lacks, useDevice } from "./use.js";

/** Data sheets give 5 ms, and 25 ms for the slowest old parts. */
const WRITE_CYCLE_LIMIT_MS = 50;
const POLL_MS = 1;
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

/** How far from `offset` to the next multiple of `unit`. */
function toBoundary(offset: number, unit: number): number {
  return unit - (offset % unit);
}

/** Within one bank. */
async function readPiece(io: DeviceIo, memory: Memory, offset: number, length: number): Promise<Uint8Array> {
  if ("file" in memory) return memory.file.read(offset, length);
  const { address, prefix } = await memory.seek(io, offset);
  if (prefix.length > 1 && !io.capabilities.i2c) {
    // No SMBus command sends two offset bytes and then reads. But the part keeps its offset across a STOP.
    const replies = await io.run([
      writeRead(address, prefix),
      ...Array.from({ length }, () => smbus(address, "receive-byte")),
    ]);
    return concat(replies.slice(1));
  }
  const first = Math.min(length, largest(io.capabilities).read);
  const replies = await io.run([writeRead(address, prefix, first)]);
  return concat([...replies, ...(first < length ? [await readPiece(io, memory, offset + first, length - first)] : [])]);
}

/** A part in its write cycle does not answer, so it is asked again, with the controller free in between. */
async function whenReady<T>(
  caller: Caller,
  device: Device,
  intent: DriverIntent,
  work: (io: DeviceIo) => Promise<T>,
): Promise<T> {
  let limit: number | undefined;
  for (;;) {
    let askedAt = 0;
    try {
      return await useDevice(caller, device, intent, (io) => {
        askedAt = performance.now();
        io.mayBeBusy = askedAt <= (limit ?? askedAt);
        return work(io);
      });
    } catch (error) {
      // Time spent waiting for the controller must not use up the part's last chance.
      limit ??= performance.now() + WRITE_CYCLE_LIMIT_MS;
      if (!wasRefused(error) || askedAt > limit) throw error;
    }
    await caller.lifetime.sleep(POLL_MS);
  }
}

export function readEeprom(
  caller: Caller,
  device: Device,
  offset: number,
  length: number,
  progress: Progress,
): Promise<Uint8Array> {
  const memory = memoryOf(device);
  const turn = turnFor(device, offset, length, false);
  const pieceBytes = PIECE_BYTES[device.port.controller.backend.capabilities.i2c ? "i2c" : "smbus"];
  return takeTurn(caller, device, turn, async () => {
    const data = new Uint8Array(length);
    for (let done = 0; done < length; ) {
      const piece = await whenReady(caller, device, "read", (io) => {
        if (turn.spoiled) done = 0;
        Object.assign(turn, { begun: true, spoiled: false });
        const at = offset + done;
        return readPiece(io, memory, at, Math.min(length - done, pieceBytes, toBoundary(at, memory.bankSize)));
      });
      data.set(piece, done);
      done += piece.length;
      if (done < length) progress(done);
    }
    return data;
  });
}

async function writePage(
  caller: Caller,
  device: Device,
  memory: Memory,
  turn: Turn,
  offset: number,
  rest: Uint8Array,
): Promise<number> {
  const failed = (why: string, cause?: unknown): BuswayError =>
    new BuswayError("WRITE_FAILED", `${device.path} ${why}`, { cause });
  const page = await whenReady(caller, device, "write", async (io) => {
    const bytes = rest.subarray(0, toBoundary(offset, memory.pageSize));
    if ("file" in memory) {
      turn.begun = true;
      await memory.file.write(offset, bytes);
      return bytes;
    }
    const { address, prefix } = await memory.seek(io, offset);
    const fitting = bytes.subarray(0, Math.max(1, largest(io.capabilities).write - prefix.length));
    turn.begun = true;
    await io.run([writeRead(address, concat([prefix, fitting]))]);
    return fitting;
  }).catch((error: unknown) => {
    // Some parts refuse the data while they are protected, where others accept it and do nothing.
    throw wasRefused(error) && error.reason !== "ADDRESS_NACK"
      ? failed("refused the data; it may be write-protected", error)
      : error;
  });

  const kept = await whenReady(caller, device, "read", (io) => readPiece(io, memory, offset, page.length)).catch(
    (error: unknown) => {
      throw wasRefused(error)
        ? failed(`did not finish its write cycle within ${WRITE_CYCLE_LIMIT_MS} ms`, error)
        : error;
    },
  );
  const wrong = page.findIndex((byte, index) => byte !== kept[index]);
  if (wrong < 0) return page.length;
  throw failed(
    `has ${hex(kept[wrong] ?? 0)} at offset ${offset + wrong}, where ${hex(page[wrong] ?? 0)} was written; it may be write-protected`,
  );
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
    const memory = memoryOf(device);
    if (memory.readOnly) throw readOnlyRefusal(device.path);
    await takeTurn(caller, device, turn, async () => {
      while (done < data.length) {
        done += await writePage(caller, device, memory, turn, offset + done, data.subarray(done)).finally(() => {
          wireTouched ||= turn.begun;
        });
        progress(done);
      }
    });
  } catch (thrown) {
    const error = asBuswayError(thrown);
    const message = `${error.message} (${done} of ${data.length} bytes were written)`;
    throw error.with({ message, path: device.path, bytesWritten: done, wireTouched: wireTouched || error.wireTouched });
  }
}
