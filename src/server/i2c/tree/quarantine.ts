/** Isolates a mux's port that keeps hanging its bus, so that the rest of the controller stays useful. */
import { BuswayError } from "../../../common/errors.js";
import type { Port } from "./tree.js";

const HANGS = 3;
const FIRST_DELAY_MS = 5000;
const LONGEST_DELAY_MS = 300_000;

export interface Isolation {
  readonly since: Date;
  readonly cause: string;
  readonly delayMs: number;
  /** When a request is next let through to try the port, on the clock of `performance.now()`. */
  retryAt: number;
}

export class Quarantine {
  isolation: Isolation | undefined;
  #hangs = 0;

  constructor(private readonly port: Port) {}

  hung(cause: string): void {
    if (!this.port.mux || ++this.#hangs < HANGS) return;
    const { since = new Date(), delayMs: last = FIRST_DELAY_MS / 2 } = this.isolation ?? {};
    const delayMs = Math.min(2 * last, LONGEST_DELAY_MS);
    this.isolation = { since, cause, delayMs, retryAt: performance.now() + delayMs };
    this.port.controller.tree.events.emit("quarantine", this.port);
  }

  /** A transfer ran its course with the port connected. A NACK shows that as well as an answer does. */
  worked(): void {
    this.#hangs = 0;
    if (!this.isolation) return;
    this.isolation = undefined;
    this.port.controller.tree.events.emit("quarantine", this.port);
  }
}

/** Why a request cannot go to a port just now, if it cannot. */
export function quarantineRefusal(target: Port, path: string): BuswayError | undefined {
  for (const port of target.route) {
    const { isolation } = port.quarantine;
    const left = isolation ? isolation.retryAt - performance.now() : 0;
    if (!isolation || left <= 0) continue;
    const why = `${port.path} has been quarantined since ${isolation.since.toISOString()} for hanging its bus (${isolation.cause})`;
    return new BuswayError(
      "PORT_QUARANTINED",
      `${why}; it is tried again in ${Math.ceil(left / 1000)} s, or by "busway port retry"`,
      { path },
    );
  }
  return undefined;
}
