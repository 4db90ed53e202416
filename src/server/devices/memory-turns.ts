/**
 * Keeps reads and writes of one EEPROM from disturbing each other, although each gives up the
 * controller between its pieces.
 *
 * Those that queue at the same lock take turns. One inside a hold cannot wait for one outside it,
 * which is waiting for the hold. So there, a read outside starts again if its bytes are written, and an
 * unfinished write outside makes the holder's operation fail.
 */
import { BuswayError } from "../../common/errors.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Lock } from "../i2c/lock/lock.js";
import { lockFor } from "../i2c/transaction/transaction.js";
import type { Device } from "../i2c/tree/tree.js";

export interface Turn {
  readonly start: number;
  readonly end: number;
  readonly writes: boolean;
  /** Set once it has had the controller. */
  begun: boolean;
  /** Set when a holder writes to what it reads. */
  spoiled: boolean;
}

const LINES = new WeakMap<Device, Map<Lock, { last: Promise<unknown>; current?: Turn }>>();

export async function takeTurn<T>(caller: Caller, device: Device, turn: Turn, work: () => Promise<T>): Promise<T> {
  const lock = lockFor(caller, device.port.controller);
  const lines = LINES.get(device) ?? new Map<Lock, { last: Promise<unknown>; current?: Turn }>();
  const line = lines.get(lock) ?? { last: Promise.resolve() };
  LINES.set(device, lines.set(lock, line));

  const running = line.last.then(() => {
    for (const [other, { current }] of caller.hold?.lockOn(device.port.controller) ? lines : []) {
      if (other === lock || !current?.begun || current.end <= turn.start || turn.end <= current.start) continue;
      if (current.writes)
        throw new BuswayError(
          "DEVICE_BUSY",
          `a write to these bytes of ${device.path} was begun outside this hold, and is waiting for it`,
          { path: device.path },
        );
      current.spoiled ||= turn.writes;
    }
    line.current = turn;
    return work();
  });
  const last = running
    .catch(() => {})
    .then(() => {
      turn.begun = false;
      if (line.last === last) lines.delete(lock);
    });
  line.last = last;
  return running;
}
