/** What is wrong in a sample, how bad that is, and how to say so. */
import type { BuswayError } from "../../common/errors.js";
import type { DeviceState, ProblemKind } from "../../common/health-names.js";
import type { HealthState } from "../../common/names.js";
import { formatValue } from "../../common/readings.js";
import type { Alarm } from "../drivers/driver.js";
import type { Judged } from "./gauges.js";
import { type Sample, stateOf } from "./sample.js";

export interface HealthProblem {
  readonly kind: ProblemKind;
  readonly state: Exclude<HealthState, "ok">;
  readonly measurement?: Judged | undefined;
  readonly alarm?: Alarm;
  readonly error?: BuswayError | undefined;
}

/** What is known to be wrong comes before what may be. */
export const WORST_FIRST = ["critical", "warning", "unknown"] as const;

export function worstOf(problems: readonly Pick<HealthProblem, "state">[]): HealthState {
  return WORST_FIRST.find((state) => problems.some((problem) => problem.state === state)) ?? "ok";
}

export function problemsOf({ presence, failure, measurements, alarms = [] }: Sample): HealthProblem[] {
  if (presence === "missing") return [{ kind: "missing", state: "critical", error: failure }];
  if (presence === "unknown") return [{ kind: "unreadable", state: "unknown", error: failure }];
  if (presence !== "present") return [];
  const problems: HealthProblem[] = [];
  for (const measurement of measurements) {
    const state = stateOf(measurement);
    if ("error" in measurement)
      problems.push({ kind: "unreadable", state: "unknown", measurement, error: measurement.error });
    else if (state !== "ok") problems.push({ kind: "limit", state, measurement });
  }
  for (const alarm of alarms) {
    const { state, error, sensor } = alarm;
    const measurement = measurements.find(({ name }) => name === sensor);
    problems.push({ kind: error ? "unreadable" : "alarm", state, alarm, measurement, error });
  }
  return problems;
}

export function deviceStateOf({ presence }: Sample, problems: readonly HealthProblem[]): DeviceState {
  return presence === "present" ? worstOf(problems) : presence;
}

function nameOf({ name, gauge }: Judged): string {
  const alias = gauge?.settings.alias;
  return alias === undefined ? name : `${alias} (${name})`;
}

/** @param explain Gives as much of an error as the reader may know. */
export function describeReading(measurement: Judged, explain: (error: BuswayError) => string): string {
  const name = nameOf(measurement);
  if ("error" in measurement) return `${name} cannot be read: ${explain(measurement.error)}`;
  const { value, kind, breach, gauge } = measurement;
  const limit = breach && gauge?.settings.limits?.[breach.key];
  const said = `${name} is ${formatValue(value, kind)}`;
  if (!breach || limit === undefined) return said;
  const beyond = breach.side === "high" ? value - limit : limit - value;
  const place = ["within the hysteresis of", "at", breach.side === "high" ? "above" : "below"][Math.sign(beyond) + 1];
  return `${said}, ${place} its ${breach.name} limit of ${formatValue(limit, kind)}`;
}

export function describeAlarm(
  { message, error }: Alarm,
  measurement: Judged | undefined,
  explain: (error: BuswayError) => string,
): string {
  return [measurement && nameOf(measurement), message, error && explain(error)].filter(Boolean).join(": ");
}
