/** The units and limits of readings, and how they are written for people. */
import type { SensorKind } from "./names.js";

export const UNITS = {
  temperature: "°C",
  voltage: "V",
  current: "A",
  power: "W",
  fan: "RPM",
} as const satisfies Record<SensorKind, string>;

/** A sensor's limits, in its unit. A value that is at one counts as past it. */
export interface SensorLimits {
  /** At or below this, it is critical. */
  readonly lowCritical?: number;
  /** At or below this, it is a warning. */
  readonly lowWarning?: number;
  /** At or above this, it is a warning. */
  readonly highWarning?: number;
  /** At or above this, it is critical. */
  readonly highCritical?: number;
}

/** From the lowest up. `name` is how board files, messages and metrics spell it. */
export const SENSOR_LIMITS = [
  { key: "lowCritical", name: "low-critical", side: "low", state: "critical" },
  { key: "lowWarning", name: "low-warning", side: "low", state: "warning" },
  { key: "highWarning", name: "high-warning", side: "high", state: "warning" },
  { key: "highCritical", name: "high-critical", side: "high", state: "critical" },
] as const;

export type SensorLimit = (typeof SENSOR_LIMITS)[number];

/** The limits that have a value. */
export function limitsFrom(valueFor: (limit: SensorLimit) => number | undefined): SensorLimits {
  const entries = SENSOR_LIMITS.map((limit) => [limit.key, valueFor(limit)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** Optical power is in microwatts, which four places would show as nothing. */
export function formatValue(value: number, kind: SensorKind): string {
  return `${Number(value.toFixed(kind === "power" && Math.abs(value) < 0.01 ? 7 : 4))} ${UNITS[kind]}`;
}
