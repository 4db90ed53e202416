/**
 * How far what is known of the muxes can be relied on.
 *
 * A riser can lose power, and another process can write to a mux, without a word to us. So what is known is
 * relied on for the controller's `trust-ms`, never across a grant, and not at all for a write that changes a
 * device. Lists are planned ahead of the wire, so this also keeps what will be known once they have run.
 */
import { type Knowledge, type Mux, type MuxState, UNKNOWN } from "../tree/mux.js";
import type { Controller } from "../tree/tree.js";
import type { Job } from "./job.js";

/** What one item may rely on. Each serial is that of the last thing which does not count. */
export interface Horizon {
  /** Nothing up to this counts. */
  readonly after: number;
  /** The same, for a mux that is set by pins. */
  readonly pinsAfter: number;
  /** What came after this was done for the item itself, and counts at any age: or else it might never be reached. */
  readonly ownAfter: number;
  /** About when the item will be on the wire. */
  readonly time: number;
}

export class Trust {
  readonly #planned = new Map<Mux, Knowledge>();
  #serial = 0;
  #doubtedThrough = 0;

  constructor(readonly controller: Controller) {}

  /** That of the last thing which was learnt, or planned. */
  get serial(): number {
    return this.#serial;
  }

  /** Makes every mux be written again before it is next relied on. */
  doubtAll(): void {
    if (this.controller.muxesCanMove) this.#doubtedThrough = this.#serial;
  }

  /** A new piece of knowledge, to give to its mux once it is so. */
  stamp(state: MuxState, at = performance.now()): Knowledge {
    return { state, at, serial: ++this.#serial };
  }

  /** Notes a write that is in a list. */
  plan(mux: Mux, state: MuxState, at: number): Knowledge {
    const knowledge = this.stamp(state, at);
    this.#planned.set(mux, knowledge);
    return knowledge;
  }

  /** For when no list is on its way. */
  dropPlans(): void {
    if (this.#planned.size > 0) this.#planned.clear();
  }

  /** For a job's next item, if it only reads. */
  toRead(job: Job, time: number): Horizon {
    const { usage } = job.owner;
    usage.beganAfter ??= this.#serial;
    job.itemBeganAfter ??= this.#serial;
    const ownAfter = this.controller.trustMs === 0 ? usage.beganAfter : job.itemBeganAfter;
    return { after: this.#doubtedThrough, pinsAfter: this.#doubtedThrough, ownAfter, time };
  }

  /**
   * For a job's next item, if it changes a device.
   *
   * @param listAfter The serial before the list that it joins. Pins cannot be set from within a list, so for
   * those it is enough that they were set for this item.
   */
  toChange(job: Job, time: number, listAfter: number | undefined): Horizon {
    const horizon = this.toRead(job, time);
    if (!this.controller.muxesCanMove) return horizon;
    const pinsAfter = Math.max(horizon.after, job.itemBeganAfter ?? 0);
    return { after: Math.max(horizon.after, listAfter ?? pinsAfter), pinsAfter, ownAfter: horizon.ownAfter, time };
  }

  stateOf(mux: Mux, horizon: Horizon): MuxState {
    const { state, at, serial } = this.#planned.get(mux) ?? mux.knowledge;
    // An absent mux cannot be written to, so its absence is learnt just before the list, as pins are set.
    const isLearntOutsideLists = mux.spec.switch.kind === "pins" || state.kind === "absent";
    if (serial <= (isLearntOutsideLists ? horizon.pinsAfter : horizon.after)) return UNKNOWN;
    return serial > horizon.ownAfter || horizon.time - at < this.controller.trustMs ? state : UNKNOWN;
  }
}
