/** What one look at a device found. */
import type { BuswayError } from "../../common/errors.js";
import type { HealthState } from "../../common/names.js";
import { isKeptOut } from "../drivers/device-io.js";
import type { Alarm } from "../drivers/driver.js";
import type { Device } from "../i2c/tree/tree.js";
import type { Judged } from "./gauges.js";

/** `absent` is for a device that may be missing. `unchecked` is for one that the kernel has, with nothing to read. */
export type Presence = "present" | "missing" | "absent" | "off" | "unknown" | "unchecked";

export interface Sample {
  readonly device: Device;
  readonly presence: Presence;
  /** Why nothing could be read, if nothing could. */
  readonly failure: BuswayError | undefined;
  readonly measurements: readonly Judged[];
  /** Undefined if it was not asked for them. */
  readonly alarms: readonly Alarm[] | undefined;
  /** As `Date.now()`. */
  readonly time: number;
}

export function stateOf(measurement: Judged): HealthState {
  return "error" in measurement ? "unknown" : (measurement.breach?.state ?? "ok");
}

export function wasKeptOut({ failure }: Sample): boolean {
  return failure !== undefined && isKeptOut(failure);
}
