/** Breaks up long work on the main thread, where every bus's transfers are planned and answered. */
import { setImmediate } from "node:timers/promises";

const SHORTEST_MS = 1;
const LONGEST_MS = 200;

export class TimeSlices {
  #endsAt = performance.now() + SHORTEST_MS;

  /** Whether the work should `pause` before it goes on. */
  get isSpent(): boolean {
    return performance.now() > this.#endsAt;
  }

  /**
   * Lets the event loop turn. The next slice is half as long as that took, so the work keeps a share of a busy thread.
   * With slices of one length, tenants who flood the server could put off the reload that revokes them.
   */
  async pause(): Promise<void> {
    const pausedAt = performance.now();
    await setImmediate();
    const now = performance.now();
    this.#endsAt = now + Math.min(Math.max((now - pausedAt) / 2, SHORTEST_MS), LONGEST_MS);
  }
}
