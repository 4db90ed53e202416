import { expect, onTestFinished, test, vi } from "vitest";
import { TimeSlices } from "../../src/common/time-slices.js";

test.each([
  [0, 1],
  [2, 1],
  [40, 20],
  [60_000, 200],
])("after others have had the thread for %s ms, long work has it for %s ms", async (othersMs, sliceMs) => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const slices = new TimeSlices();
  const paused = slices.pause();
  vi.advanceTimersByTime(othersMs);
  await paused;
  vi.advanceTimersByTime(sliceMs);
  expect(slices.isSpent).toBe(false);
  vi.advanceTimersByTime(1);
  expect(slices.isSpent).toBe(true);
});
