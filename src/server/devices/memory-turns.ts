/**
 * Keeps reads and writes of one EEPROM from disturbing each other, although each gives up the
 * controller between its pieces.
 *
 * Those that queue at the same controller lock take turns. One inside a hold cannot wait for one outside it,
 * which is waiting for the hold. So there, a read outside starts again if its bytes are written, and an
 * unfinished write outside makes the holder's operation fail.
 */
import { BuswayError } from "../../common/errors.js";
import type { Caller } from "../i2c/lock/caller.js";
import { Lock, type Turn } from "../i2c/lock/lock.js";
import { lockFor } from "../i2c/transaction/transaction.js";
import type { Device } from "../i2c/tree/tree.js";

/** The bytes that one operation reads or writes. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly writes: boolean;
  /** Set once it has had the controller. */
  begun: boolean;
  /** Set when a holder writes to what it reads. */
  spoiled: boolean;
}

/** The operations on one device that queue at one controller lock. */
interface Line {
  readonly lock: Lock;
  current: Span | undefined;
}

/** For an operation inside a hold, which goes ahead of one that was begun outside. */
function overtake(device: Device, span: Span, other: Span | undefined): void {
  if (!other?.begun || other.end <= span.start || span.end <= other.start) return;
  if (other.writes) {
    const message = `a write to these bytes of ${device.path} was begun outside this hold, and is waiting for it`;
    throw new BuswayError("DEVICE_BUSY", message, { path: device.path });
  }
  other.spoiled ||= span.writes;
}

export class MemoryTurns {
  readonly #lines = new WeakMap<Device, Map<Lock, Line>>();

  /** Waits as for a controller: a caller that leaves, or whose wait runs out, is refused at once. */
  async take<T>(caller: Caller, device: Device, span: Span, work: () => Promise<T>): Promise<T> {
    const { controller } = device.port;
    const controllerLock = lockFor(caller, controller);
    const lines = this.#lines.get(device) ?? new Map<Lock, Line>();
    const line = lines.get(controllerLock) ?? { lock: new Lock(device.path), current: undefined };
    this.#lines.set(device, lines.set(controllerLock, line));

    let turn: Turn | undefined;
    try {
      turn = await line.lock.acquire(caller);
      if (controllerLock !== controller.lock) for (const { current } of lines.values()) overtake(device, span, current);
      line.current = span;
      return await work();
    } finally {
      if (turn) line.current = undefined;
      turn?.release();
      if (line.lock.isFree && lines.get(controllerLock) === line) lines.delete(controllerLock);
    }
  }
}
