/**
 * One tenant's streams that watch one kind of event. An event happens on the path of somebody's operation, so all
 * that is done there is to note it once. It is handed to each stream later, in the tenant's share of the thread.
 */
import type { Lifetime } from "../../../common/lifetime.js";
import type { Quota } from "../../access/quota.js";

/** Notes an event that the tenant may see, and about how much memory it takes. */
export type Publish<Event> = (event: Event, bytes: number) => void;

/** Starts publishing, and returns the way to stop. */
export type EventSource<Event> = (publish: Publish<Event>) => () => void;

/** @param lost How many events came after these, and could not be kept. */
export type AudienceMember<Event> = (events: readonly Event[], lost: number) => void;

/** The most that waits to be handed out. */
const BATCH_BYTES = 1024 * 1024;

interface Batch<Event> {
  readonly events: Event[];
  bytes: number;
  lost: number;
  /** The listeners that came while it was being gathered, and how much of it was before their time. */
  readonly latecomers: Map<AudienceMember<Event>, { readonly events: number; readonly lost: number }>;
}

function emptyBatch<Event>(): Batch<Event> {
  return { events: [], bytes: 0, lost: 0, latecomers: new Map() };
}

export class Audience<Event> {
  readonly #listeners = new Set<AudienceMember<Event>>();
  #stopSource: (() => void) | undefined;
  #gathering = emptyBatch<Event>();
  /** The batch that is being handed out, and who has yet to get it. */
  #handing: { readonly batch: Batch<Event>; readonly to: Set<AudienceMember<Event>> } | undefined;
  #isScheduled = false;

  constructor(
    private readonly quota: Quota,
    private readonly source: EventSource<Event>,
  ) {}

  /** The listener hears of what happens from now until the lifetime ends. It must not throw. */
  join(listener: AudienceMember<Event>, lifetime: Lifetime): void {
    const { events, lost, latecomers } = this.#gathering;
    if (events.length + lost > 0) latecomers.set(listener, { events: events.length, lost });
    this.#listeners.add(listener);
    this.#stopSource ??= this.source((event, bytes) => this.#publish(event, bytes));
    lifetime.onEnd(() => this.#leave(listener));
  }

  #leave(listener: AudienceMember<Event>): void {
    this.#listeners.delete(listener);
    this.#gathering.latecomers.delete(listener);
    this.#handing?.to.delete(listener);
    if (this.#listeners.size > 0) return;
    this.#stopSource?.();
    this.#stopSource = undefined;
  }

  #publish(event: Event, bytes: number): void {
    const batch = this.#gathering;
    if (batch.lost === 0 && batch.bytes + bytes <= BATCH_BYTES && this.quota.takeForWatching(bytes)) {
      batch.events.push(event);
      batch.bytes += bytes;
    } else batch.lost++;
    this.#schedule();
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(() => this.quota.watchPacer.run(this.#handOut));
  }

  readonly #handOut = (): void => {
    if (!this.#handing) {
      this.#handing = { batch: this.#gathering, to: new Set(this.#listeners) };
      this.#gathering = emptyBatch();
    }
    const { batch, to } = this.#handing;
    for (const listener of to) {
      if (this.quota.watchPacer.isSpent) break;
      to.delete(listener);
      const missed = batch.latecomers.get(listener);
      listener(missed ? batch.events.slice(missed.events) : batch.events, batch.lost - (missed?.lost ?? 0));
    }
    if (to.size === 0) {
      this.quota.give("bytes", batch.bytes);
      this.#handing = undefined;
    }
    this.#isScheduled = false;
    if (this.#handing || this.#gathering.events.length + this.#gathering.lost > 0) this.#schedule();
  };
}
