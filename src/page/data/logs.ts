/** The trace and the events, newest first. */
import type { TopicValue, TransferRecord } from "./types.js";

export const KEPT_ROWS = 2000;

export interface TraceLog {
  readonly transfers: readonly TransferRecord[];
  /** How many went by too fast. */
  readonly lost: number;
}

export function addTransfers(log: TraceLog | undefined, { transfers, lost }: TopicValue<"trace">): TraceLog {
  return {
    transfers: [...transfers.toReversed(), ...(log?.transfers ?? [])].slice(0, KEPT_ROWS),
    lost: lost + (log?.lost ?? 0),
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
