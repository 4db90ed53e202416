/** The trace and the events, newest first. */
import type { TopicValue, TransferRecord } from "./types.js";

export const KEPT_ROWS = 2000;

export interface TraceLog {
  readonly transfers: readonly TransferRecord[];
  /** How many went by too fast. */
  readonly lost: number;
  /** The time of the last transfer before each spell in which nothing was traced. */
  readonly gapsAfter: readonly string[];
}

/** A trace starts with an empty batch, and has no other. */
export function addTransfers(log: TraceLog | undefined, batch: TopicValue<"trace">): TraceLog {
  const { transfers: earlier = [], lost = 0, gapsAfter = [] } = log ?? {};
  const transfers = [...batch.transfers.toReversed(), ...earlier].slice(0, KEPT_ROWS);
  const isStart = batch.transfers.length + batch.lost === 0;
  const gaps = new Set(isStart && earlier[0] ? [...gapsAfter, earlier[0].time] : gapsAfter);
  return {
    transfers,
    lost: lost + batch.lost,
    gapsAfter: [...gaps].filter((gap) => transfers.some(({ time }) => time === gap)),
  };
}

export type LoggedEvent = Exclude<TopicValue<"events">, { kind: "started" }>;

export interface EventLog {
  readonly events: readonly LoggedEvent[];
  /** Where to resume. */
  readonly lastId: string | undefined;
}

export function addEvent(log: EventLog | undefined, event: TopicValue<"events">): EventLog {
  const events = log?.events ?? [];
  return {
    events: event.kind === "started" ? events : [event, ...events].slice(0, KEPT_ROWS),
    lastId: event.kind === "lost" ? log?.lastId : event.id,
  };
}
