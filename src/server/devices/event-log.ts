/** The last changes of state. A reader keeps only its place in it, so a slow one costs no memory. */
import { invalid } from "../../common/errors.js";
import type { EventState } from "../../common/health-names.js";
import { quote } from "../../common/text.js";
import type { Alarm } from "../drivers/driver.js";
import type { Judged } from "./gauges.js";
import type { Sample } from "./sample.js";

export const EVENTS_KEPT = 1000;

/** It refers to no device, so that one which was removed is not kept in memory. */
export type Change = {
  readonly path: string;
  readonly label: string | undefined;
  readonly state: EventState;
  readonly previous: EventState | undefined;
  /** As `Date.now()`. */
  readonly time: number;
} & (
  | { readonly kind: "sensor"; readonly measurement: Judged }
  | { readonly kind: "alarm"; readonly alarm: Alarm; readonly measurement: Judged | undefined }
  | { readonly kind: "device"; readonly failure: Sample["failure"] }
  | { readonly kind: "port" }
);

export class EventLog {
  /** How many there have ever been. The Nth has the number N. */
  count = 0;
  /** As `Date.now()`. What happened before this is not known. */
  readonly startedAt = Date.now();
  /** Tells this run of the server from others, whose events had the same numbers. */
  readonly #run = Math.random().toString(36).slice(2, 10).padEnd(8, "0");
  readonly #kept: Change[] = [];
  readonly #listeners = new Set<() => void>();

  /** How many are no longer kept. */
  get dropped(): number {
    return this.count - this.#kept.length;
  }

  add(change: Change): void {
    this.#kept[this.count++ % EVENTS_KEPT] = change;
    for (const listener of this.#listeners) listener();
  }

  /** Returns the function that removes the listener. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  get(number: number): Change | undefined {
    return number > this.dropped && number <= this.count ? this.#kept[(number - 1) % EVENTS_KEPT] : undefined;
  }

  idOf(number: number): string {
    return `${this.#run}-${number}`;
  }

  /** Undefined if the ID is from another run. */
  numberOf(id: string): number | undefined {
    const [, run, number] = /^([\da-z]{8})-(\d{1,15})$/.exec(id) ?? [];
    if (run === undefined || (run === this.#run && Number(number) > this.count))
      throw invalid(`${quote(id)} is not the ID of an event`);
    return run === this.#run ? Number(number) : undefined;
  }
}
