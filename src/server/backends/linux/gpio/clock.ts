/** Wall time less monotonic time. */
let offsetMs = 0;

const toMs = (ns: bigint): number => Number(ns) / 1e6;

/**
 * The wall time of a moment on the monotonic clock. `Date.now` has no fraction, so the offset is moved only as far
 * as a reading proves it wrong: the intervals between edges stay exact, and a step of the clock is still followed.
 */
export function wallTimeMs(monotonicNs: bigint): number {
  const beforeMs = toMs(process.hrtime.bigint());
  const nowMs = Date.now();
  const afterMs = toMs(process.hrtime.bigint());
  offsetMs = Math.min(Math.max(offsetMs, nowMs - afterMs), nowMs + 1 - beforeMs);
  return toMs(monotonicNs) + offsetMs;
}
