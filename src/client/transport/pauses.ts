/**
 * Notices that this process was stopped, or that its event loop was blocked. The server drops a connection that is
 * silent for long. On waking, timers run before sockets are read, so a call made from one would go into a connection
 * that only looks open, and would fail as possibly done.
 */
import { setTimeout } from "node:timers/promises";
import type { Lifetime } from "../../common/lifetime.js";

const TICK_MS = 250;
const PAUSE_MS = 2 * TICK_MS;
/** Time for several turns of the event loop: a closed socket takes more than one to be reported. */
const CATCH_UP_TURNS = 10;

export class Pauses {
  #awakeAt = performance.now();
  #catchingUp: Promise<void> | undefined;

  constructor(lifetime: Lifetime) {
    const timer = setInterval(() => {
      if (this.isRecent) void this.caughtUp();
      else this.#awakeAt = performance.now();
    }, TICK_MS).unref();
    lifetime.onEnd(() => clearInterval(timer));
  }

  get isRecent(): boolean {
    return performance.now() - this.#awakeAt > PAUSE_MS;
  }

  /** Resolves once what arrived during the pause has been read. */
  caughtUp(): Promise<void> {
    this.#catchingUp ??= this.#catchUp();
    return this.#catchingUp;
  }

  async #catchUp(): Promise<void> {
    for (let turn = 0; turn < CATCH_UP_TURNS; turn++) await setTimeout(1);
    this.#awakeAt = performance.now();
    this.#catchingUp = undefined;
  }
}
