/** Turning a sensor's registers into measurements. */
import { BuswayError } from "../../common/errors.js";
import type { Measurement, SensorName } from "./driver.js";

/** The low `bits` of a number, in two's complement. */
export function signed(value: number, bits: number): number {
  return (value << (32 - bits)) >> (32 - bits);
}

export const TEMP: SensorName = { name: "temp", kind: "temperature" };

export function measured({ name, kind }: SensorName, value: number): Measurement {
  return { name, kind, value };
}

export function faulty(sensor: SensorName, why: string): Measurement {
  return { ...sensor, error: new BuswayError("DEVICE_FAULT", why, { wireTouched: true }) };
}

export const SHUT_DOWN = "it is not converting, so its register holds an old value";
