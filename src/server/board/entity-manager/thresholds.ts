/** An entry's `Thresholds`, as limits. */
import { isMapping } from "../../../common/schema.js";
import { type Entry, Inexpressible, type Mapping, shownValue } from "./entry.js";

export interface Threshold {
  /** What hwmon calls its reading. */
  readonly channel: string;
  /** Such as `high-warning`. */
  readonly limit: string;
  readonly value: number;
  readonly hysteresis: number | undefined;
}

const SIDES = new Map<unknown, string>([
  ["less than", "low"],
  ["greater than", "high"],
]);
/** By `Severity`. From 2 on, they are a loss of performance, a soft shutdown and a hard one. */
const STATES = ["warning", "critical"];
const IN_ORDER = ["low-critical", "low-warning", "high-warning", "high-critical"];

function parse(entry: Entry, keys: unknown, channelOf: (keys: Mapping) => string): Threshold {
  if (!isMapping(keys)) throw new Inexpressible("it is not an object");
  const number = (key: string): number | undefined =>
    keys[key] === undefined ? undefined : entry.number(key, keys[key]);
  const [side, severity, value] = [SIDES.get(keys["Direction"]), number("Severity"), number("Value")];
  if (!side)
    throw new Inexpressible(`Direction is ${shownValue(keys["Direction"])}, not "less than" or "greater than"`);
  if (severity === undefined || value === undefined) throw new Inexpressible("it needs a Severity and a Value");
  const state = STATES[severity];
  if (!state) throw new Inexpressible(`its Severity is ${severity}, and only 0 (warning) and 1 (critical) have limits`);
  return { channel: channelOf(keys), limit: `${side}-${state}`, value, hysteresis: number("Hysteresis") };
}

/** @param channelOf Says which reading a threshold is for, or throws. */
export function thresholdsOf(entry: Entry, channelOf: (keys: Mapping) => string): Threshold[] {
  return (entry.list("Thresholds") ?? []).flatMap(
    (keys, index) => entry.attempt(`threshold ${index + 1}`, () => parse(entry, keys, channelOf)) ?? [],
  );
}

/** The keys of one reading's limits. */
export function limitsOf(entry: Entry, channel: string, all: readonly Threshold[]): Record<string, number> {
  const own = all.filter((threshold) => threshold.channel === channel);
  const limits: Record<string, number> = {};
  for (const limit of IN_ORDER) {
    const values = [...new Set(own.filter((threshold) => threshold.limit === limit).map(({ value }) => value))];
    // dbus-sensors acts on each of them, and so first on the strictest.
    const [strictest] = values.sort((a, b) => (limit.startsWith("high") ? a - b : b - a));
    if (strictest === undefined) continue;
    if (values.length > 1) entry.warn(`${channel} has several values for ${limit}, of which ${strictest} is kept`);
    limits[limit] = strictest;
  }
  const [hysteresis, ...larger] = [...new Set(own.flatMap((threshold) => threshold.hysteresis ?? []))].sort(
    (a, b) => a - b,
  );
  if (larger.length > 0) entry.warn(`${channel} can have only one hysteresis, so the least, ${hysteresis}, is kept`);
  return { ...limits, ...(hysteresis && { hysteresis }) };
}
