/** One watcher's view of a DPIO's edges: numbered, debounced, and honest about what it missed. */
import { asBuswayError, BuswayError } from "../../common/errors.js";
import type { Lifetime } from "../../common/lifetime.js";
import type { Level, PinEventKind } from "../../common/names.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Pin } from "./controller.js";
import type { Dpio } from "./dpio.js";
import type { Edge } from "./provider.js";

export interface PinEvent extends Edge {
  readonly kind: PinEventKind;
  readonly sequence: number;
}

/** How many events wait for a slow watcher before the rest become a gap. */
const BACKLOG = 1024;
const DEFAULT_POLL_MS = 50;
/** Any read of an expander's inputs clears its interrupt, so even one with an interrupt line is polled, slowly. */
const BACKSTOP_MS = 1000;
/** A poll that is this late has left a gap. */
const PATIENCE_MS = 1000;

export class EdgeLog {
  #events: PinEvent[] = [];
  #sequence = 0;
  #level: Level;
  #settling: NodeJS.Timeout | undefined;
  #wake = (): void => {};

  constructor(
    level: Level,
    private readonly debounceMs: number,
    private readonly lifetime: Lifetime,
  ) {
    this.#level = level;
    this.#events.push({ kind: "level", level, timeMs: Date.now(), lost: 0, sequence: 0 });
    lifetime.onEnd(() => {
      clearTimeout(this.#settling);
      this.#wake();
    });
  }

  get level(): Level {
    return this.#level;
  }

  edge(edge: Edge): void {
    if (edge.lost > 0) this.gap(edge.lost, edge.timeMs);
    const report = (): void => {
      if (edge.level === this.#level && this.debounceMs > 0) return;
      // The kernel reports only one edge of a very short pulse.
      if (edge.level === this.#level && edge.lost === 0) this.gap(1, edge.timeMs);
      this.#level = edge.level;
      if (this.#events.length >= BACKLOG) this.gap(1, edge.timeMs);
      else this.#push({ ...edge, kind: "edge", lost: 0, sequence: ++this.#sequence });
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
    while (this.#events.length === 0 && !this.lifetime.ended)
      await new Promise<void>((resolve) => (this.#wake = resolve));
    this.lifetime.check();
    return this.#events.splice(0);
  }

  #push(event: PinEvent): void {
    this.#events.push(event);
    this.#wake();
  }
}

function isUnsupported(error: unknown): boolean {
  return error instanceof BuswayError && error.reason === "UNSUPPORTED";
}

/** Whether the pin reports its own edges, which then go to the listener until the lifetime ends. */
async function listen(
  pin: Pin,
  lifetime: Lifetime,
  onEdge: (edge: Edge) => void,
  onUnsupported = (): void => {},
): Promise<boolean> {
  const { provider } = pin.controller;
  if (provider.kind !== "local") return false;
  // A line's lack of edge detection may show only once it has become an input.
  const fail = (error: unknown): void => (isUnsupported(error) ? onUnsupported() : lifetime.end(asBuswayError(error)));
  try {
    lifetime.onEnd(await provider.listen(pin.number, onEdge, fail));
    return true;
  } catch (error) {
    if (isUnsupported(error)) return false;
    throw error;
  }
}

async function poll(caller: Caller, dpio: Dpio, log: EdgeLog, pause: () => Promise<void>): Promise<void> {
  let [last, blind] = [log.level, false];
  while (!caller.lifetime.ended) {
    await pause();
    const level = await dpio.read({ ...caller, waitUntil: performance.now() + PATIENCE_MS }).catch(() => undefined);
    if (level === undefined && !blind) log.gap(0);
    blind = level === undefined;
    if (level === undefined || level === last) continue;
    last = level;
    dpio.sawEdge(Date.now());
    log.edge({ level, timeMs: Date.now(), lost: 0 });
  }
}

/** Watches until the caller's lifetime ends. */
export async function watchEdges(caller: Caller, dpio: Dpio, debounceMs: number): Promise<EdgeLog> {
  const { lifetime } = caller;
  const { provider } = dpio.pin.controller;
  const interrupt = provider.kind === "expander" ? provider.interrupt : undefined;
  dpio.checkAllows("read");
  lifetime.onEnd(dpio.lifetime.onEnd((reason) => lifetime.end(reason)));

  // Listening starts before the first read, so that no edge falls between them.
  const early: Edge[] = [];
  let onEdge = (edge: Edge): void => void early.push(edge);
  let [fired, wake] = [false, (): void => {}];
  let startPolling = (): void => {};
  const reported = await listen(
    dpio.pin,
    lifetime,
    (edge) => onEdge(edge),
    () => startPolling(),
  );
  const wired =
    interrupt !== undefined &&
    (await listen(interrupt, lifetime, ({ level }) => {
      fired ||= level === "low";
      if (fired) wake();
    }));
  const level = await dpio.read(caller);
  const log = new EdgeLog(early[0] ? (early[0].level === "low" ? "high" : "low") : level, debounceMs, lifetime);
  onEdge = (edge) => log.edge(edge);
  early.forEach(onEdge);

  const intervalMs = wired ? BACKSTOP_MS : provider.kind === "expander" ? provider.pollMs : DEFAULT_POLL_MS;
  const pause = async (): Promise<void> => {
    let timer: NodeJS.Timeout | undefined;
    if (!fired)
      await new Promise<void>((resolve) => ([wake, timer] = [resolve, setTimeout(resolve, intervalMs).unref()]));
    clearTimeout(timer);
    fired = false;
  };
  // It ends with the lifetime, which is what the watcher hears of.
  startPolling = () => void poll(caller, dpio, log, pause).catch(() => {});
  if (!reported) startPolling();
  return log;
}
