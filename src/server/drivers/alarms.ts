/** What drivers share in asking a chip what it thinks is wrong. */
import { BuswayError } from "../../common/errors.js";
import { formatValue, SENSOR_LIMITS, type SensorLimits } from "../../common/readings.js";
import { isKeptOut } from "./device-io.js";
import type { Alarm, Measurement } from "./driver.js";

/**
 * The readings stand even if the alarms cannot be read. That failure is then an alarm, so the chip is not called well.
 * @param what As in "its status".
 */
export async function alarmsOr(name: string, what: string, read: () => Promise<Alarm[]>): Promise<Alarm[]> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof BuswayError) || isKeptOut(error)) throw error;
    return [unreadAlarm(name, what, error)];
  }
}

export function unreadAlarm(name: string, what: string, error: BuswayError): Alarm {
  return { name, state: "unknown", message: `${what} cannot be read`, error };
}

/** The worst of a chip's own limits that its measurement is past. Many chips start with limits of zero, which are none. */
export function alarmsPast(measurement: Measurement, limits: SensorLimits): Alarm[] {
  if ("error" in measurement) return [];
  const { name, kind, value } = measurement;
  const past = SENSOR_LIMITS.flatMap(({ key, side, state }): Alarm[] => {
    const limit = limits[key];
    if (!limit || (side === "high" ? value <= limit : value >= limit)) return [];
    const place = `${side === "high" ? "above" : "below"} its own ${state} limit of ${formatValue(limit, kind)}`;
    return [
      { name: `${name}-${side}`, state, sensor: name, message: `the chip reads ${formatValue(value, kind)}, ${place}` },
    ];
  });
  const worst = past.find(({ state }) => state === "critical") ?? past[0];
  return worst ? [worst] : [];
}
