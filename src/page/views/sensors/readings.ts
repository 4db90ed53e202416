/** How readings are judged and named on the page. */
import { SENSOR_INTERVAL_MS } from "../../../cli/web/protocol.js";
import { SENSOR_LIMITS, type SensorLimit, type SensorLimits } from "../../../common/readings.js";
import { serverTime } from "../../data/clock.js";
import type { Feed } from "../../data/feed.js";
import type { Reading } from "../../data/types.js";
import { decimal } from "../../format.js";

/** A server repeats its last sample of a device whose controller is slow. */
const STALE_MS = 5 * SENSOR_INTERVAL_MS;

const WORST_FIRST = ["critical", "warning", "unknown", "stale", "ok", "off"] as const;

export interface Judged {
  readonly reading: Reading;
  readonly state: (typeof WORST_FIRST)[number];
}

/** The worst come first, and then those that have limits. Equals stay in the order of the tree. */
export function judge(server: string, { state: readings = [], isStale, at }: Feed<readonly Reading[]>): Judged[] {
  const oldest = new Date(serverTime(server, at?.getTime()) - STALE_MS).toISOString();
  const stateOf = ({ state, error, time }: Reading): Judged["state"] => {
    if (time < oldest) return "stale";
    return error?.reason === "POWERED_OFF" ? "off" : state;
  };
  const judged = readings.map((reading) => ({ reading, state: stateOf(reading) }));
  const rank = ({ state, reading }: Judged): number => 2 * WORST_FIRST.indexOf(state) + (reading.limits ? 0 : 1);
  judged.sort((a, b) => rank(a) - rank(b));
  // The rows keep their places when the whole feed goes stale.
  return isStale ? judged.map(({ reading }) => ({ reading, state: "stale" })) : judged;
}

export function sensorName({ alias, name }: Reading): string {
  return alias ?? name;
}

export function valueText({ value, unit }: Reading): string {
  return value === undefined ? "–" : `${decimal(value)} ${unit}`;
}

export type LimitLine = SensorLimit & {
  readonly value: number;
  /** Such as `≥ 85`. */
  readonly bound: string;
};

export function limitLines(limits: SensorLimits = {}): LimitLine[] {
  return SENSOR_LIMITS.flatMap((limit) => {
    const value = limits[limit.key];
    return value === undefined
      ? []
      : { ...limit, value, bound: `${limit.side === "high" ? "≥" : "≤"} ${decimal(value)}` };
  });
}
