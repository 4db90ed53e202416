/**
 * Node's HTTP/2 library drops a connection that resets 1000 streams faster than 33 a second, and cannot be told
 * otherwise. That would end the client's holds and DPIOs too. So a connection that is near it has its new calls
 * refused instead, with a reason, since a call that is refused need not be cancelled.
 */
import { constants, type Http2Session, type ServerHttp2Stream } from "node:http2";
import { overLimit } from "../../../common/errors.js";

const MOST_CANCELS = 950;
const FORGIVEN_PER_MS = 33 / 1000;
/** A connection that has cancelled fewer than this may have as many calls open as its tenant may. */
const FEW_CANCELS = 25;

interface Habits {
  openCalls: number;
  recentCancels: number;
  countedAt: number;
}

function forgive(habits: Habits): void {
  const now = performance.now();
  habits.recentCancels = Math.max(0, habits.recentCancels - (now - habits.countedAt) * FORGIVEN_PER_MS);
  habits.countedAt = now;
}

export class Cancels {
  readonly #byConnection = new WeakMap<Http2Session, Habits>();

  /** Counts a new call, and throws if cancelling it, along with all that are open, could cost the connection. */
  admit(stream: ServerHttp2Stream): void {
    const { session } = stream;
    if (!session) return;
    const habits = this.#byConnection.get(session) ?? { openCalls: 0, recentCancels: 0, countedAt: 0 };
    this.#byConnection.set(session, habits);
    habits.openCalls++;
    stream.on("close", () => {
      forgive(habits);
      habits.openCalls--;
      if (stream.rstCode !== constants.NGHTTP2_NO_ERROR) habits.recentCancels++;
    });
    forgive(habits);
    if (habits.recentCancels < FEW_CANCELS || habits.recentCancels + habits.openCalls <= MOST_CANCELS) return;
    throw overLimit("cancelled and open calls on one connection", `${MOST_CANCELS}, of which 33 are forgiven a second`);
  }
}
