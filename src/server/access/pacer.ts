/**
 * Keeps one source of work to a share of the main thread. Every list on every wire is planned and answered on that
 * thread, so work that hogs it leaves the buses idle, however fair their queues are.
 */
import type { Lifetime } from "../../common/lifetime.js";

/** How long work may go on before it must let the event loop turn. */
const SLICE_MS = 4;
/** So that a source which has calmed down is soon served as before. */
const LONGEST_DEBT_MS = 5000;

export class Pacer {
  readonly #waiting = new Set<() => void>();
  /** When the time that was spent has been paid for, on the clock of `performance.now()`. */
  #paidAt = 0;
  /** When the work that is now running began. */
  #beganAt: number | undefined;
  #isScheduled = false;

  /** @param share How much of the thread it may have just now, from 0 to 1. */
  constructor(private readonly share: (now: number) => number) {}

  /** Whether the work that is now running should stop, and ask to be run again for the rest. */
  get isSpent(): boolean {
    return this.#beganAt !== undefined && performance.now() - this.#beganAt > SLICE_MS;
  }

  /** Runs the work now if it may, and otherwise in its turn. Work that is already waiting keeps its place. It must not throw. */
  run(work: () => void): void {
    const now = performance.now();
    if (this.#beganAt === undefined && this.#waiting.size === 0 && now >= this.#paidAt) this.#spend(work, now);
    else {
      this.#waiting.add(work);
      this.#schedule();
    }
  }

  /** As `run`, for work with a result. It is dropped if the lifetime ends first. */
  later<T>(work: () => T, lifetime: Lifetime): Promise<Awaited<T>> {
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        forget();
        try {
          Promise.resolve(work()).then(resolve, reject);
        } catch (error) {
          reject(error);
        }
      };
      const forget = lifetime.onEnd((reason) => {
        this.cancel(attempt);
        reject(reason);
      });
      if (!lifetime.ended) this.run(attempt);
    });
  }

  /**
   * Counts time that was spent outside `run`, unless it may have the whole thread just now.
   * Returns how long it must wait before any more work.
   */
  charge(ms: number): number {
    const now = performance.now();
    const share = this.share(now);
    const paidAt = Math.min(Math.max(this.#paidAt, now) + ms / share, now + LONGEST_DEBT_MS);
    this.#paidAt = share === 1 ? now : paidAt;
    return this.#paidAt - now;
  }

  cancel(work: () => void): void {
    this.#waiting.delete(work);
  }

  #spend(work: () => void, beganAt: number): void {
    const share = this.share(beganAt);
    this.#beganAt = beganAt;
    try {
      work();
    } finally {
      this.#beganAt = undefined;
      // Time that went unused is credit, but only for one slice.
      this.#paidAt = Math.max(this.#paidAt, beganAt - SLICE_MS / share) + (performance.now() - beganAt) / share;
    }
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    const delayMs = this.#paidAt - performance.now();
    if (delayMs >= 1) setTimeout(() => this.#resume(), delayMs);
    else setImmediate(() => this.#resume());
  }

  #resume(): void {
    const resumedAt = performance.now();
    for (const work of this.#waiting) {
      const now = performance.now();
      if (now < this.#paidAt || now - resumedAt > SLICE_MS) break;
      this.#waiting.delete(work);
      this.#spend(work, now);
    }
    this.#isScheduled = false;
    if (this.#waiting.size > 0) this.#schedule();
  }
}
