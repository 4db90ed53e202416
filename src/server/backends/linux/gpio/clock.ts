const toMs = (ns: bigint): number => Number(ns) / 1e6;

/**
 * Gives the wall time of moments on the monotonic clock. `Date.now` has no fraction, so the offset is moved only as
 * far as a reading proves it wrong: the intervals between edges stay exact, and a step of the clock is still followed.
 */
export class WallClock {
  /** Wall time less monotonic time. */
  #offsetMs = 0;

  timeMs(monotonicNs: bigint): number {
    const beforeMs = toMs(process.hrtime.bigint());
    const nowMs = Date.now();
    const afterMs = toMs(process.hrtime.bigint());
    this.#offsetMs = Math.min(Math.max(this.#offsetMs, nowMs - afterMs), nowMs + 1 - beforeMs);
    return toMs(monotonicNs) + this.#offsetMs;
  }
}
