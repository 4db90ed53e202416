import { onTestFinished, vi } from "vitest";

/** Stops `performance.now()` and timeouts until the test ends. `vi.advanceTimersByTimeAsync` moves them on. */
export function stopClock() {
  vi.useFakeTimers({ toFake: ["performance", "setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
}

/** Leaves `performance.now()` running, and returns a way to make it jump ahead. */
export function skippingClock(): (ms: number) => void {
  const now = performance.now.bind(performance);
  let skippedMs = 0;
  // Not a spy, which would keep a record of every call.
  performance.now = () => now() + skippedMs;
  onTestFinished(() => void Reflect.deleteProperty(performance, "now"));
  return (ms) => {
    skippedMs += ms;
  };
}

/** Waits for something that has no event, for far longer than a busy machine needs. */
export const until = (condition: () => unknown) => vi.waitUntil(condition, { timeout: 40_000 });
