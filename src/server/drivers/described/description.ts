/**
 * A part as data. Users write this in YAML, where `format.ts` checks it; the built-in parts are values of the same
 * type. `docs/parts.md` says what each key means.
 *
 *     description ── resolve.ts, with one device's settings ──┬── sensors.ts: transfers, and their decoding
 *                                                             └── backends/sim/models/described.ts: the reverse
 */
import type { BitRange } from "../../../common/bits.js";
import type { ByteOrder } from "../../../common/bytes.js";
import type { SensorKind } from "../../../common/names.js";
import type { PmbusSection } from "../pmbus/described/section.js";

export type OneOrMore<T> = T | readonly T[];

export function listOf<T>(value: OneOrMore<T> | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value as T];
}

export type SettingValue = number | boolean;

/** Where a number is. A list of registers gives one byte each, and is read in the order in which it is written. */
export interface RegisterField {
  readonly register?: OneOrMore<number> | undefined;
  readonly bytes?: number | undefined;
  readonly order?: ByteOrder | undefined;
}

/** A test of a setting, or of a register: the sensor's own, unless it names another. */
export interface Condition extends RegisterField {
  readonly setting?: string | undefined;
  readonly given?: boolean | undefined;
  readonly mask?: number | undefined;
  readonly value?: OneOrMore<SettingValue> | undefined;
  readonly not?: OneOrMore<SettingValue> | undefined;
}

/** How a register becomes a value. */
export interface Conversion extends RegisterField {
  readonly bits?: BitRange | readonly BitRange[] | undefined;
  readonly signed?: boolean | undefined;
  readonly scale?: number | undefined;
  readonly offset?: number | undefined;
  readonly "multiply-by"?: OneOrMore<string> | undefined;
  readonly "divide-by"?: OneOrMore<string> | undefined;
  readonly tachometer?: number | undefined;
  readonly stopped?: OneOrMore<number> | undefined;
  readonly "no-reading"?: OneOrMore<number> | undefined;
  readonly valid?: readonly [least: number, most: number] | undefined;
}

export interface Case extends Conversion {
  readonly when: OneOrMore<Condition>;
}

export interface DescribedFault {
  readonly when: OneOrMore<Condition>;
  readonly message: string;
  readonly control?: string | undefined;
}

export interface SensorDescription extends Conversion {
  readonly kind: SensorKind;
  readonly cases?: readonly Case[] | undefined;
  readonly faults?: readonly DescribedFault[] | undefined;
  readonly "only-when"?: OneOrMore<Condition> | undefined;
  readonly product?: readonly string[] | undefined;
}

export interface SettingDescription {
  readonly description?: string | undefined;
  readonly default?: SettingValue | undefined;
  readonly min?: number | undefined;
  readonly max?: number | undefined;
  readonly choices?: readonly number[] | undefined;
}

export interface IdRegister extends RegisterField {
  readonly register: number;
  readonly mask?: number | undefined;
  readonly value: OneOrMore<number>;
}

export interface RegisterWrite extends RegisterField {
  readonly register: number;
  readonly "written-at"?: number | undefined;
  readonly mask?: number | undefined;
  readonly value: number;
  readonly when?: OneOrMore<Condition> | undefined;
}

export interface ControlSteps {
  readonly description?: string | undefined;
  readonly writes: readonly RegisterWrite[];
}

export interface PartDescription {
  readonly description?: string | undefined;
  readonly id?: OneOrMore<IdRegister> | undefined;
  readonly settings?: Readonly<Record<string, SettingDescription>> | undefined;
  readonly sensors?: Readonly<Record<string, SensorDescription>> | undefined;
  readonly faults?: readonly DescribedFault[] | undefined;
  readonly controls?: Readonly<Record<string, ControlSteps>> | undefined;
  readonly pmbus?: PmbusSection | undefined;
  readonly "register-bytes"?: 1 | 2 | undefined;
  readonly increments?: boolean | undefined;
  readonly "join-reads"?: boolean | undefined;
  readonly "delay-ms"?: number | undefined;
  /** For the simulator: bytes in wire order, by register. */
  readonly "power-on"?: Readonly<Record<string, OneOrMore<number>>> | undefined;
}
