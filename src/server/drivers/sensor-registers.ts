/** Reading a sensor's registers, and turning their contents into measurements. */
import type { Address } from "../../common/address.js";
import { NO_BYTES, toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import type { Transfer } from "../i2c/protocol/backend.js";
import { smbus } from "../i2c/protocol/smbus.js";
import type { Measurement, SensorName, Sensors } from "./driver.js";

export function readByte(address: Address, command: number): Transfer {
  return smbus(address, "read-byte", { command });
}

export function readWord(address: Address, command: number): Transfer {
  return smbus(address, "read-word", { command });
}

/** A reply as a number, high byte first. */
export function bigEndian(reply: Uint8Array = NO_BYTES): number {
  return toNumber(reply, "big");
}

/** The low `bits` of a number, in two's complement. */
export function signed(value: number, bits: number): number {
  return (value << (32 - bits)) >> (32 - bits);
}

export const TEMP: SensorName = { name: "temp", kind: "temperature" };

/** For a chip with one temperature in one 16-bit register. */
export function oneTemperature(address: Address, register: number, convert: (reply: Uint8Array) => number): Sensors {
  return {
    failureName: TEMP,
    transfers: [readWord(address, register)],
    decode: (replies) => [measured(TEMP, convert(replies[0] ?? NO_BYTES))],
  };
}

export function measured({ name, kind }: SensorName, value: number): Measurement {
  return { name, kind, value };
}

export function faulty(sensor: SensorName, why: string): Measurement {
  return { ...sensor, error: new BuswayError("DEVICE_FAULT", why, { wireTouched: true }) };
}

export const SHUT_DOWN = "it is not converting, so its register holds an old value";
