/** Finds where the keys of a description, each of which is well formed, contradict each other. */
import { check, type KeyPath, type Problem } from "../../../common/schema.js";
import { count, hex, list, quote, suggestion } from "../../../common/text.js";
import { verifyPmbus } from "../pmbus/described/format.js";
import type { PmbusSection } from "../pmbus/described/section.js";
import {
  type Condition,
  type Conversion,
  type DescribedFault,
  listOf,
  type OneOrMore,
  type PartDescription,
  type RegisterField,
  type RegisterWrite,
  type SensorDescription,
  type SettingDescription,
} from "./description.js";
import { valuesOf } from "./settings.js";
import { bitsIn, fullMask, masked, rangesOf, sourceAt, widthOf } from "./source.js";

/** Each item with its own path, which has no index if it was written alone. */
function itemsOf<T>(value: OneOrMore<T> | undefined, at: KeyPath): [T, KeyPath][] {
  return listOf(value).map((item, index) => [item, Array.isArray(value) ? [...at, index] : at]);
}

function entriesOf<T>(section: Readonly<Record<string, T>> | undefined, at: KeyPath): [string, T, KeyPath][] {
  return Object.entries(section ?? {}).map(([name, value]) => [name, value, [...at, name]]);
}

class Verifier {
  constructor(
    private readonly part: PartDescription,
    private readonly problems: Problem[],
  ) {}

  all(root: KeyPath, deviceKeys: readonly string[]): void {
    const { id, settings, sensors, faults, controls } = this.part;
    for (const [one, at] of itemsOf(id, [...root, "id"])) {
      this.#place(one, at);
      this.#masked(one, one.mask, listOf(one.value), at);
    }
    for (const [name, setting, at] of entriesOf(settings, [...root, "settings"])) {
      if ([...deviceKeys, "unused"].includes(name)) this.#report(at, "every device has this key already");
      this.#setting(setting, at);
    }
    this.#faults(faults, undefined, root);
    for (const [name, sensor, at] of entriesOf(sensors, [...root, "sensors"])) this.#sensor(name, sensor, at);
    for (const [, { writes }, control] of entriesOf(controls, [...root, "controls"]))
      for (const [write, at] of itemsOf(writes, [...control, "writes"])) this.#write(write, at);
    for (const [register, , at] of entriesOf(this.part["power-on"], [...root, "power-on"]))
      this.#register(Number(register), at);
    if (this.part.pmbus) this.#pmbus(this.part.pmbus, root);
  }

  #pmbus(section: PmbusSection, root: KeyPath): void {
    verifyPmbus(this.part, section, root, this.problems);
    for (const kind of ["cases", "absent", "faults"] as const)
      for (const [index, { when }] of (section[kind] ?? []).entries())
        this.#conditions(when, undefined, [...root, "pmbus", kind, index, "when"]);
  }

  #report(at: KeyPath, message: string): void {
    this.problems.push({ at, message });
  }

  #name(name: string, what: string, known: readonly string[], at: KeyPath): void {
    if (known.includes(name)) return;
    this.#report(at, `there is no ${what} ${quote(name)}${suggestion(name, known) || ` (there are: ${list(known)})`}`);
  }

  #register(register: number, at: KeyPath): void {
    if (register >= 256 ** (this.part["register-bytes"] ?? 1))
      this.#report(at, `${hex(register)} is too large: a register above 0xff needs "register-bytes: 2" on the part`);
  }

  #place({ register, bytes }: RegisterField, at: KeyPath): void {
    const registers = listOf(register);
    for (const one of registers) this.#register(one, [...at, "register"]);
    if (registers.length > 1 && (bytes ?? registers.length) !== registers.length)
      this.#report([...at, "bytes"], `${registers.length} registers give ${registers.length} bytes, not ${bytes}`);
  }

  #masked(place: RegisterField, given: number | undefined, values: readonly unknown[], at: KeyPath): void {
    const source = sourceAt(place);
    const tooWide = `does not fit in ${count(bitsIn(source) / 8, "byte")}; say how many there are with "bytes"`;
    const mask = given ?? fullMask(source);
    if (mask > fullMask(source)) this.#report([...at, "mask"], `${hex(mask)} ${tooWide}`);
    for (const value of values) {
      if (typeof value !== "number" || !Number.isInteger(value) || value < 0)
        this.#report(at, `a register holds a whole number from 0 up, not ${value}`);
      else if (masked(value, mask) !== value)
        this.#report(at, `${hex(value)} ${given ? `has bits outside the mask, ${hex(mask)}` : tooWide}`);
    }
  }

  #setting(setting: SettingDescription, at: KeyPath): void {
    const { min, max, choices } = setting;
    const hasRange = (min ?? max) !== undefined;
    if (min !== undefined && max !== undefined && min > max) this.#report(at, "min is more than max");
    else if (choices && hasRange) this.#report(at, "give choices, or min and max, but not both");
    else if (typeof setting.default === "boolean" && (choices || hasRange))
      this.#report(at, "a setting that is true or false has no choices, min or max");
    else if (setting.default !== undefined)
      check(valuesOf(setting), setting.default, [...at, "default"], this.problems);
  }

  #settingTest(name: string, condition: Condition, at: KeyPath): void {
    const { register, bytes, order, mask, value, not } = condition;
    const { settings = {} } = this.part;
    this.#name(name, "setting", Object.keys(settings), [...at, "setting"]);
    if ((register ?? bytes ?? order ?? mask) !== undefined)
      this.#report(at, "a condition tests a setting or a register, not both; give a list of two");
    const setting = settings[name];
    if (setting) for (const one of listOf(value ?? not)) check(valuesOf(setting), one, at, this.problems);
  }

  /** @param own What a condition that names no register tests. */
  #conditions(conditions: OneOrMore<Condition> | undefined, own: RegisterField | undefined, root: KeyPath): void {
    for (const [condition, at] of itemsOf(conditions, root)) this.#condition(condition, own, at);
  }

  #condition(condition: Condition, own: RegisterField | undefined, at: KeyPath): void {
    const { setting, given, register, bytes, order, mask, value, not } = condition;
    const place = register === undefined ? own : condition;
    if ([value, not, given].filter((key) => key !== undefined).length !== 1)
      this.#report(at, 'a condition needs one of "value", "not" and "given"');
    else if (setting !== undefined) this.#settingTest(setting, condition, at);
    else if (given !== undefined) this.#report(at, '"given" is a test of a "setting"');
    else if (place?.register === undefined || (place === own && (bytes ?? order) !== undefined))
      this.#report(at, 'this condition needs a "register" or a "setting"');
    else {
      this.#place(condition, at);
      this.#masked(place, mask, listOf(value ?? not), at);
    }
  }

  #faults(faults: readonly DescribedFault[] | undefined, own: RegisterField | undefined, root: KeyPath): void {
    for (const [{ when, control }, at] of itemsOf(faults, [...root, "faults"])) {
      this.#conditions(when, own, [...at, "when"]);
      if (control) this.#name(control, "control", Object.keys(this.part.controls ?? {}), [...at, "control"]);
    }
  }

  #sensor(name: string, sensor: SensorDescription, at: KeyPath): void {
    const { kind: _, faults, "only-when": onlyWhen, product, ...conversion } = sensor;
    this.#faults(faults, sensor, at);
    this.#conditions(onlyWhen, sensor, [...at, "only-when"]);
    if (product) {
      const names = Object.keys(this.part.sensors ?? {});
      const earlier = names.slice(0, names.indexOf(name));
      for (const factor of product) this.#name(factor, "earlier sensor", earlier, [...at, "product"]);
      for (const key of Object.keys(conversion)) this.#report([...at, key], "a product has no use for this key");
    } else if (sensor.register === undefined) this.#report(at, 'a sensor needs a "register", or a "product"');
    else this.#conversions(sensor, at);
  }

  #conversions(sensor: SensorDescription, root: KeyPath): void {
    const known = this.problems.length;
    this.#conversion(sensor, root);
    // Each case inherits the sensor's faults, which are reported once.
    const isSound = this.problems.length === known;
    for (const [one, at] of itemsOf(sensor.cases, [...root, "cases"])) {
      this.#conditions(one.when, sensor, [...at, "when"]);
      if (isSound) this.#conversion({ ...sensor, ...one }, at);
    }
  }

  #conversion(conversion: Conversion, at: KeyPath): void {
    const { settings = {} } = this.part;
    const numeric = Object.keys(settings).filter((name) => typeof settings[name]?.default !== "boolean");
    this.#place(conversion, at);
    if (conversion.scale === 0) this.#report([...at, "scale"], "a scale cannot be 0");
    for (const key of ["multiply-by", "divide-by"] as const)
      for (const name of listOf(conversion[key])) this.#name(name, "numeric setting", numeric, [...at, key]);
    const fault = faultInBits(conversion);
    if (fault) this.#report([...at, "bits"], fault);
    else this.#counts(conversion, at);
  }

  #counts(conversion: Conversion, at: KeyPath): void {
    const { signed, valid } = conversion;
    const width = widthOf(rangesOf(conversion.bits, sourceAt(conversion)));
    const least = signed ? -(2 ** (width - 1)) : 0;
    for (const key of ["no-reading", "stopped", "valid"] as const) {
      // A signed field's special values may be given as the data sheet's hex, but a range is in counts.
      const most = key === "valid" ? least + 2 ** width - 1 : 2 ** width - 1;
      const stray = listOf<number>(conversion[key]).find((value) => value < least || value > most);
      if (stray !== undefined)
        this.#report([...at, key], `its field of ${width} bits holds ${least} to ${most}, and never ${stray}`);
    }
    if (valid && valid[0] > valid[1]) this.#report([...at, "valid"], "the least comes first");
  }

  #write(write: RegisterWrite, at: KeyPath): void {
    this.#place(write, at);
    this.#register(write["written-at"] ?? 0, [...at, "written-at"]);
    this.#masked(write, write.mask, [write.value], at);
    if (listOf(write.when).some(({ setting }) => setting === undefined))
      this.#report([...at, "when"], "a write can depend only on settings");
    else this.#conditions(write.when, undefined, [...at, "when"]);
  }
}

function faultInBits(conversion: Conversion): string | undefined {
  const source = sourceAt(conversion);
  let taken = 0;
  for (const [high, low] of rangesOf(conversion.bits, source)) {
    if (high < low) return `the high bit comes first: [${low}, ${high}]`;
    if (high >= bitsIn(source))
      return `there is no bit ${high} in ${count(bitsIn(source) / 8, "byte")}; say how many there are with "bytes"`;
    const mask = 2 ** (high + 1) - 2 ** low;
    if (taken & mask) return "its pieces overlap";
    taken |= mask;
  }
  return undefined;
}

/** @param deviceKeys The keys that every device has, which no setting may be named. */
export function verifyPart(
  part: PartDescription,
  deviceKeys: readonly string[],
  at: KeyPath,
  problems: Problem[],
): void {
  new Verifier(part, problems).all(at, deviceKeys);
}
