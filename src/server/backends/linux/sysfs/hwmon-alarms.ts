/** A hwmon channel's alarms. Many drivers have limits and no alarm file, so the value is compared with those too. */
import { limitsFrom } from "../../../../common/readings.js";
import { alarmsOr, alarmsPast } from "../../../drivers/alarms.js";
import type { Alarm, Measurement } from "../../../drivers/driver.js";

/** The ends of the names of the files that have each limit, the first for choice. */
const LIMITS = {
  lowCritical: ["lcrit"],
  lowWarning: ["min"],
  highWarning: ["max"],
  highCritical: ["crit", "emergency"],
} as const;

/** The worst first. Each is the end of a file's name, and then what it means. */
const ALARMS = [
  ["emergency_alarm", "high", "critical"],
  ["crit_alarm", "high", "critical"],
  ["lcrit_alarm", "low", "critical"],
  ["max_alarm", "high", "warning"],
  ["min_alarm", "low", "warning"],
  ["cap_alarm", "cap", "warning"],
  ["alarm", "alarm", "warning"],
] as const;

export interface ChannelFiles {
  /** Its files' names begin with this: `temp1`. */
  readonly channel: string;
  /** How many of hwmon's units make one of ours. */
  readonly scale: number;
  has(ending: string): boolean;
  read(ending: string): Promise<number>;
}

async function pastLimits(measurement: Measurement, files: ChannelFiles): Promise<Alarm[]> {
  const values = new Map<string, number>();
  for (const [key, endings] of Object.entries(LIMITS)) {
    const ending = endings.find((one) => files.has(one));
    if (ending) values.set(key, (await files.read(ending)) / files.scale);
  }
  return alarmsPast(
    measurement,
    limitsFrom(({ key }) => values.get(key)),
  );
}

async function raised({ name: sensor }: Measurement, files: ChannelFiles): Promise<Alarm[]> {
  const alarms: Alarm[] = [];
  for (const [ending, side, state] of ALARMS) {
    if (files.has(ending) && (await files.read(ending)) !== 0)
      alarms.push({ name: `${sensor}-${side}`, state, sensor, message: `hwmon's ${files.channel}_${ending} is set` });
  }
  return alarms;
}

/** One for each side at most, the worst. */
export async function channelAlarms(measurement: Measurement, files: ChannelFiles): Promise<Alarm[]> {
  if ("error" in measurement) return [];
  const { name } = measurement;
  const all = [
    ...(await alarmsOr(`${name}-limits`, `the limits of ${name}`, () => pastLimits(measurement, files))),
    ...(await alarmsOr(`${name}-alarms`, `the alarms of ${name}`, () => raised(measurement, files))),
  ].sort((a, b) => Number(b.state === "critical") - Number(a.state === "critical"));
  const isExplained = all.some((alarm) => alarm.name === `${name}-high` || alarm.name === `${name}-low`);
  return all
    .filter((alarm, index) => all.findIndex((other) => other.name === alarm.name) === index)
    .filter((alarm) => !(isExplained && alarm.name === `${name}-alarm`));
}
