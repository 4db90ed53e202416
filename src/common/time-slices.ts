/** Breaks up long work on the main thread, where every bus's transfers are planned and answered. */
import { setImmediate } from "node:timers/promises";

const SLICE_MS = 1;

export class TimeSlices {
  #beganAt = performance.now();

  /** Whether the work should `pause` before it goes on. */
  get isSpent(): boolean {
    return performance.now() - this.#beganAt > SLICE_MS;
  }

  /** Lets the event loop turn. */
  async pause(): Promise<void> {
    await setImmediate();
    this.#beganAt = performance.now();
  }
}
