/** A device's registers and fields, declared once, with names and value types that the compiler checks. */
import { type BitRange, bitMask, getBits, setBits } from "../../common/bits.js";
import { BuswayError, invalid } from "../../common/errors.js";
import { checkLayout, checkRun, type RegisterLayout, type ValueBytes } from "../../common/register-layout.js";
import { list, quote } from "../../common/text.js";
import { type CallOptions, checkObject } from "../transport/call-options.js";
import { checkShape } from "./arguments.js";
import type { PollOptions, Registers, RegisterValue } from "./registers.js";

/** `{ bit }` is a boolean. `{ bits }` is a number or, with `values`, one of their names. */
export type FieldSpec = {
  /** To set it does not compile. */
  readonly readOnly?: boolean;
} & (
  | {
      /** Its number, from 0 for the least significant. */
      readonly bit: number;
    }
  | {
      /** The inclusive range `[high, low]`. */
      readonly bits: BitRange;
      /** The field is in two's complement. */
      readonly signed?: boolean;
      /** A name for each value that it can have. */
      readonly values?: Readonly<Record<string, number>>;
    }
);

/** One register of a map. */
export interface RegisterSpec {
  /** Its address in the device. */
  readonly address: number;
  /** Its width, where that is not the map's. */
  readonly bytes?: ValueBytes;
  /** To write it does not compile. */
  readonly readOnly?: boolean;
  /** Its bit fields, by name. */
  readonly fields?: Readonly<Record<string, FieldSpec>>;
}

/** A device's layout and its named registers, for `defineRegisters`. */
export interface RegisterMapSpec extends RegisterLayout {
  /** By name. */
  readonly registers: Readonly<Record<string, RegisterSpec>>;
}

type Name<Map extends RegisterMapSpec> = keyof Map["registers"] & string;
type Writable<Specs> = { [Key in keyof Specs]: Specs[Key] extends { readOnly: true } ? never : Key }[keyof Specs] &
  string;
type ValueOf<Map extends RegisterMapSpec, Register extends Name<Map>> = Map["registers"][Register] extends {
  bytes: infer Own extends ValueBytes;
}
  ? RegisterValue<Own>
  : Map extends { valueBytes: 8 }
    ? bigint
    : number;
type FieldsOf<Map extends RegisterMapSpec, Register extends Name<Map>> = Map["registers"][Register] extends {
  fields: infer Fields;
}
  ? Fields
  : never;
type FieldValue<Field, Value> = Field extends { bit: number }
  ? boolean
  : Field extends { values: infer Values }
    ? keyof Values
    : Value;
type FieldValues<Map extends RegisterMapSpec, Register extends Name<Map>> = {
  -readonly [Field in keyof FieldsOf<Map, Register>]: FieldValue<
    FieldsOf<Map, Register>[Field],
    ValueOf<Map, Register>
  >;
};
type Changes<Map extends RegisterMapSpec, Register extends Name<Map>> = Partial<
  Pick<FieldValues<Map, Register>, Writable<FieldsOf<Map, Register>>>
>;

function rangeOf(field: FieldSpec): BitRange {
  return "bit" in field ? [field.bit, field.bit] : field.bits;
}

/** Checks the declaration, and keeps its literal types. */
export function defineRegisters<const Map extends RegisterMapSpec>(map: Map): Map {
  for (const [name, register] of Object.entries(checkObject("a map's registers", map?.registers))) {
    const { address, bytes, fields = {} } = checkShape(name, register, { bytes: "number", readOnly: "boolean" });
    const layout = checkLayout({ ...map, valueBytes: bytes ?? map.valueBytes });
    checkRun(layout, address, 1);
    let taken = 0n;
    for (const [field, spec] of Object.entries(fields)) {
      checkShape(`${name}.${field}`, spec, { signed: "boolean", readOnly: "boolean" });
      const mask = bitMask(rangeOf(spec), 8 * layout.valueBytes);
      if (taken & mask) throw invalid(`${name}.${field} overlaps another field`);
      taken |= mask;
    }
  }
  return map;
}

function lookUp<T>(what: string, specs: Readonly<Record<string, T>> = {}, name: string): T {
  const spec = Object.hasOwn(specs, name) ? specs[name] : undefined;
  if (spec === undefined)
    throw invalid(`there is no ${what} ${quote(String(name))}; there are ${list(Object.keys(specs))}`);
  return spec;
}

function decodeField(name: string, field: FieldSpec, register: number | bigint): unknown {
  if ("bit" in field) return getBits(BigInt(register), rangeOf(field)) === 1n;
  const value = getBits(BigInt(register), field.bits, { signed: field.signed });
  if (!field.values) return typeof register === "bigint" ? value : Number(value);
  const named = Object.entries(field.values).find(([, code]) => BigInt(code) === value)?.[0];
  if (named === undefined)
    throw new BuswayError("DEVICE_FAULT", `${name} is ${value}, which has no name`, { wireTouched: true });
  return named;
}

function encodeField(name: string, field: FieldSpec, value: unknown): bigint {
  if ("bit" in field && typeof value === "boolean") return setBits(0n, rangeOf(field), Number(value));
  const code = "values" in field ? lookUp(`value of ${name}`, field.values, String(value)) : value;
  if ("bit" in field || (typeof code !== "number" && typeof code !== "bigint"))
    throw invalid(`${name} cannot be ${quote(String(value))}`);
  return setBits(0n, field.bits, code, { signed: field.signed });
}

/** A device's registers and fields, by the names in its map. */
export class RegisterMap<Map extends RegisterMapSpec> {
  constructor(
    private readonly map: Map,
    private readonly open: (layout: RegisterLayout) => Registers<number | bigint>,
  ) {}

  /** Reads a whole register. */
  async read<Register extends Name<Map>>(name: Register, options?: CallOptions): Promise<ValueOf<Map, Register>> {
    const [registers, { address }] = this.#find(name, false);
    return (await registers.read(address, options)) as ValueOf<Map, Register>;
  }

  /** Writes a whole register. */
  async write<Register extends Writable<Map["registers"]>>(
    name: Register,
    value: ValueOf<Map, Register>,
    options?: CallOptions,
  ): Promise<void> {
    const [registers, { address }] = this.#find(name, true);
    await registers.write(address, value, options);
  }

  /** Reads the register once, and gives all of its fields. */
  async get<Register extends Name<Map>>(name: Register, options?: CallOptions): Promise<FieldValues<Map, Register>> {
    const [registers, { address, fields = {} }] = this.#find(name, false);
    const value = await registers.read(address, options);
    const decoded = Object.entries(fields).map(([field, spec]) => [
      field,
      decodeField(`${name}.${field}`, spec, value),
    ]);
    return Object.fromEntries(decoded);
  }

  /** Changes these fields and no others, indivisibly. */
  async set<Register extends Writable<Map["registers"]>>(
    name: Register,
    changes: Changes<Map, Register>,
    options?: CallOptions,
  ): Promise<void> {
    const [registers, spec] = this.#find(name, true);
    await registers.update(spec.address, ...this.#pack(name, spec, changes, true), options);
  }

  /** Waits, on the server, until these fields have these values. */
  async until<Register extends Name<Map>>(
    name: Register,
    wanted: Partial<FieldValues<Map, Register>>,
    options: PollOptions,
  ): Promise<void> {
    const [registers, spec] = this.#find(name, false);
    await registers.poll(spec.address, ...this.#pack(name, spec, wanted, false), options);
  }

  #find(name: string, writing: boolean): [Registers<number | bigint>, RegisterSpec] {
    const spec = lookUp("register", this.map?.registers, name);
    if (writing && spec.readOnly) throw new BuswayError("READ_ONLY", `${name} is read-only`);
    return [this.open(spec.bytes ? { ...this.map, valueBytes: spec.bytes } : this.map), spec];
  }

  #pack(name: string, { fields }: RegisterSpec, values: object, writing: boolean): [mask: bigint, value: bigint] {
    let [mask, packed] = [0n, 0n];
    for (const [field, value] of Object.entries(checkObject("the fields", values))) {
      const spec = lookUp(`field of ${name}`, fields, field);
      if (writing && spec.readOnly) throw new BuswayError("READ_ONLY", `${name}.${field} is read-only`);
      mask |= bitMask(rangeOf(spec), 64);
      packed |= encodeField(`${name}.${field}`, spec, value);
    }
    return [mask, packed];
  }
}
