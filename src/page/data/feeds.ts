/** What the page knows of each server. */
import { HEALTH_INTERVAL_MS, LOCKS_INTERVAL_MS, SENSOR_INTERVAL_MS } from "../../cli/web/protocol.js";
import { applyChange } from "./board.js";
import { defineFeed } from "./feed.js";
import { remember } from "./history.js";
import { addEvent, addTransfers, type EventLog } from "./logs.js";
import type { Health, Reading, Rights, TopicValue } from "./types.js";

/** What a round may take beyond its interval. A server waits two seconds for a bus that is held. */
const GRACE_MS = 5000;

const whole = () => ({});
const under = (path: string) => ({ path });

export const boardOf = defineFeed({ topic: "tree", input: whole, reduce: applyChange });

export const traceOf = defineFeed({ topic: "trace", input: under, reduce: addTransfers });

export const eventsOf = defineFeed({
  topic: "events",
  input: (_, log: EventLog | undefined) => ({ since: log?.lastId }),
  reduce: addEvent,
});

export const infoOf = defineFeed({
  topic: "info",
  input: whole,
  reduce: (_: unknown, info: TopicValue<"info">) => ({
    ...info,
    clockAheadMs: info.time ? Date.parse(info.time) - Date.now() : 0,
  }),
});

export const healthOf = defineFeed({
  topic: "health",
  input: whole,
  reduce: (_: unknown, health: Health) => ({
    ...health,
    states: new Map(health.devices.map(({ path, state }) => [path, state])),
  }),
  staleMs: HEALTH_INTERVAL_MS + GRACE_MS,
});

export const locksOf = defineFeed({
  topic: "locks",
  input: whole,
  reduce: (_: unknown, locks: TopicValue<"locks">) => locks,
  staleMs: LOCKS_INTERVAL_MS + GRACE_MS,
});

export const rightsOf = defineFeed({
  topic: "rights",
  input: under,
  reduce: (_, all): ReadonlyMap<string, Rights> => new Map(all.map((rights) => [rights.path, rights])),
});

export const sensorsOf = defineFeed({
  topic: "sensors",
  input: under,
  reduce(_: unknown, readings: readonly Reading[], server: string) {
    remember(server, readings);
    return readings;
  },
  staleMs: SENSOR_INTERVAL_MS + GRACE_MS,
});
