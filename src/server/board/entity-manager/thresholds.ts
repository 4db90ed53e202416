/** An entry's `Thresholds`, as limits. */
import { isMapping } from "../../../common/schema.js";
import { type Entry, Inexpressible, type Mapping, shownValue } from "./entry.js";
import { numberOf } from "./template.js";

/** By their numbers. A file may have either. */
const SEVERITIES = ["Warning", "Critical", "PerformanceLoss", "SoftShutdown", "HardShutdown"] as const;
type Severity = (typeof SEVERITIES)[number];

type Side = "low" | "high";
const SIDES = new Map<unknown, Side>([
  ["less than", "low"],
  ["greater than", "high"],
]);

export interface Threshold {
  /** What hwmon calls its reading. */
  readonly channel: string;
  readonly side: Side;
  readonly severity: Severity;
  readonly value: number;
  readonly hysteresis: number | undefined;
}

/** Each limit comes from the first of its severities that the reading has. Where a machine shuts down is critical. */
const WARNING: readonly Severity[] = ["Warning"];
const CRITICAL: readonly Severity[] = ["Critical", "SoftShutdown", "HardShutdown"];
const LIMITS = [
  ["low-critical", "low", CRITICAL],
  ["low-warning", "low", WARNING],
  ["high-warning", "high", WARNING],
  ["high-critical", "high", CRITICAL],
] as const;

function parse(entry: Entry, keys: unknown, channelOf: (keys: Mapping) => string): Threshold {
  if (!isMapping(keys)) throw new Inexpressible("it is not an object");
  const { Direction, Severity, Value, Hysteresis } = keys;
  const side = SIDES.get(Direction);
  if (!side) throw new Inexpressible(`Direction is ${shownValue(Direction)}, not "less than" or "greater than"`);
  const severity = SEVERITIES.find((name, number) => name === Severity || number === numberOf(Severity));
  if (!severity) throw new Inexpressible(`Severity is ${shownValue(Severity)}, not 0 to 4 or the name of one`);
  const value = entry.asNumber("Value", Value);
  if (value === undefined) throw new Inexpressible("it has no Value");
  return { channel: channelOf(keys), side, severity, value, hysteresis: entry.asNumber("Hysteresis", Hysteresis) };
}

/** @param channelOf Says which reading a threshold is for, or throws. */
export function thresholdsOf(entry: Entry, channelOf: (keys: Mapping) => string): Threshold[] {
  return (entry.list("Thresholds") ?? []).flatMap(
    (keys, index) => entry.attempt(`threshold ${index + 1}`, () => parse(entry, keys, channelOf)) ?? [],
  );
}

/** dbus-sensors acts on each of several that are alike, and so first on the strictest. */
function choose(own: readonly Threshold[], side: Side, severities: readonly Severity[]): Threshold | undefined {
  const rank = ({ severity }: Threshold): number => severities.indexOf(severity);
  return own
    .filter((one) => one.side === side && rank(one) >= 0)
    .sort((a, b) => rank(a) - rank(b) || (side === "high" ? a.value - b.value : b.value - a.value))[0];
}

/** A reading would be critical before it came to such a warning, and a board file cannot have one. */
function isPastCritical(own: readonly Threshold[], { side, severity, value }: Threshold): boolean {
  const critical = choose(own, side, CRITICAL);
  if (severity !== "Warning" || !critical) return false;
  return side === "high" ? value > critical.value : value < critical.value;
}

/** The keys of one reading's limits. */
export function limitsOf(entry: Entry, channel: string, all: readonly Threshold[]): Record<string, number> {
  const own = all.filter((threshold) => threshold.channel === channel);
  const kept = new Map<Threshold, string>();
  for (const [limit, side, severities] of LIMITS) {
    const threshold = choose(own, side, severities);
    if (threshold && !isPastCritical(own, threshold)) kept.set(threshold, limit);
  }
  for (const threshold of own) {
    const { side, severity, value } = threshold;
    const what = `the ${side} ${severity} threshold of ${channel}, ${value},`;
    if (isPastCritical(own, threshold)) entry.warn(`${what} is not imported: the critical limit comes before it`);
    else if (!kept.has(threshold)) entry.warn(`${what} is not imported: a side has one warning and one critical limit`);
    else if (severity.endsWith("Shutdown"))
      entry.warn(`${what} becomes ${kept.get(threshold)}, and shuts nothing down`);
  }
  const given = new Set([...kept.keys()].flatMap(({ hysteresis }) => hysteresis ?? []));
  const [hysteresis] = [...given].sort((a, b) => a - b);
  if (given.size > 1) entry.warn(`${channel} can have only one hysteresis, so the least, ${hysteresis}, is kept`);
  const limits = Object.fromEntries([...kept].map(([{ value }, limit]) => [limit, value]));
  return { ...limits, ...(hysteresis && { hysteresis }) };
}
