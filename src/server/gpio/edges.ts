/** One watcher's view of a DPIO's edges: numbered, debounced, and honest about what it missed. */
import type { Lifetime } from "../../common/lifetime.js";
import type { Level, PinEventKind } from "../../common/names.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Dpio } from "./dpio.js";
import { listenTo, type PinWatcher, type Pollers } from "./poller.js";
import { type Edge, oppositeOf } from "./provider.js";

export interface PinEvent extends Edge {
  readonly kind: PinEventKind;
  readonly sequence: number;
}

/** How many events wait for a slow watcher before the rest become a gap. */
const BACKLOG = 1024;

/** The memory that a tenant has for events which wait, however many watchers it has. */
export interface EventRoom {
  /** Whether there was room for one more. */
  take(): boolean;
  give(events: number): void;
}

const UNLIMITED: EventRoom = { take: () => true, give() {} };

export class EdgeLog {
  #events: PinEvent[] = [];
  /** How many edges have room: those that wait, and those that `take` last gave, which are being sent. */
  #waitingEdges = 0;
  #takenEdges = 0;
  #sequence = 0;
  #level: Level;
  #settling: NodeJS.Timeout | undefined;
  #wake = (): void => {};

  constructor(
    level: Level,
    private readonly debounceMs: number,
    private readonly lifetime: Lifetime,
    private readonly room = UNLIMITED,
  ) {
    this.#level = level;
    this.#events.push({ kind: "level", level, timeMs: Date.now(), lost: 0, sequence: 0 });
    lifetime.onEnd(() => {
      clearTimeout(this.#settling);
      this.#events = [];
      room.give(this.#waitingEdges + this.#takenEdges);
      this.#wake();
    });
  }

  get level(): Level {
    return this.#level;
  }

  edge(edge: Edge): void {
    if (this.lifetime.ended) return;
    if (edge.lost > 0) this.gap(edge.lost, edge.timeMs);
    const report = (): void => {
      if (edge.level === this.#level && this.debounceMs > 0) return;
      // The kernel reports only one edge of a very short pulse.
      if (edge.level === this.#level && edge.lost === 0) this.gap(1, edge.timeMs);
      this.#level = edge.level;
      if (this.#events.length < BACKLOG && this.room.take()) {
        this.#waitingEdges++;
        this.#push({ ...edge, kind: "edge", lost: 0, sequence: ++this.#sequence });
      } else this.gap(1, edge.timeMs);
    };
    clearTimeout(this.#settling);
    if (this.debounceMs === 0) report();
    else this.#settling = setTimeout(report, this.debounceMs);
  }

  /** Zero is an unknown number. */
  gap(lost: number, timeMs = Date.now()): void {
    this.#sequence += lost;
    const last = this.#events.at(-1);
    const earlier = last?.kind === "gap" ? this.#events.pop()?.lost : 0;
    this.#push({ kind: "gap", level: this.#level, timeMs, lost: lost + (earlier ?? 0), sequence: this.#sequence });
  }

  /** Waits for at least one event. */
  async take(): Promise<PinEvent[]> {
    this.lifetime.check();
    this.room.give(this.#takenEdges);
    this.#takenEdges = 0;
    while (this.#events.length === 0 && !this.lifetime.ended)
      await new Promise<void>((resolve) => (this.#wake = resolve));
    this.lifetime.check();
    [this.#takenEdges, this.#waitingEdges] = [this.#waitingEdges, 0];
    return this.#events.splice(0);
  }

  #push(event: PinEvent): void {
    this.#events.push(event);
    this.#wake();
  }
}

/** Makes edges and gaps of a poller's samples. */
class SampledPin implements PinWatcher {
  #log: EdgeLog | undefined;
  #last: Level | undefined;
  #isBlind = false;

  constructor(
    readonly caller: Caller,
    private readonly dpio: Dpio,
  ) {}

  get pin(): Dpio["pin"] {
    return this.dpio.pin;
  }

  /** Samples before this are dropped, as they are older than the level that the log begins with. */
  start(log: EdgeLog): void {
    this.#log = log;
    this.#last = log.level;
  }

  sample(level: Level | undefined): void {
    if (!this.#log) return;
    if (level === undefined && !this.#isBlind) this.#log.gap(0);
    this.#isBlind = level === undefined;
    if (level === undefined || level === this.#last) return;
    this.#last = level;
    const timeMs = Date.now();
    this.dpio.sawEdge(timeMs);
    this.#log.edge({ level, timeMs, lost: 0 });
  }
}

export interface WatchOptions {
  readonly debounceMs: number;
  readonly room: EventRoom;
}

/** Watches until the caller's lifetime ends. */
export async function watchEdges(
  pollers: Pollers,
  caller: Caller,
  dpio: Dpio,
  { debounceMs, room }: WatchOptions,
): Promise<EdgeLog> {
  const { lifetime } = caller;
  dpio.checkAllows("read");
  lifetime.onEnd(dpio.lifetime.onEnd((reason) => lifetime.end(reason)));

  // Listening starts before the first read, so that no edge falls between them.
  const early: Edge[] = [];
  let log: EdgeLog | undefined;
  const sampled = new SampledPin(caller, dpio);
  const onEdge = (edge: Edge): void => (log ? log.edge(edge) : void early.push(edge));
  const poll = (): Promise<void> => {
    if (log) sampled.start(log);
    return pollers.join(sampled);
  };
  if (!(await listenTo(dpio.pin, lifetime, onEdge, poll))) await poll();
  const level = await dpio.read(caller);
  const [first] = early;
  log = new EdgeLog(first ? oppositeOf(first.level) : level, debounceMs, lifetime, room);
  early.splice(0).forEach(onEdge);
  sampled.start(log);
  return log;
}
