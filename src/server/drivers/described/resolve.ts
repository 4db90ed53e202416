/** Puts one device's settings into its part's description, so that only the tests of registers are left. */
import type { BitRange } from "../../../common/bits.js";
import type { SensorName } from "../driver.js";
import {
  type Condition,
  type Conversion,
  type DescribedFault,
  listOf,
  type OneOrMore,
  type PartDescription,
  type RegisterField,
  type SensorDescription,
} from "./description.js";
import { fullMask, masked, rangesOf, type Source, sourceAt, widthOf } from "./source.js";

export type PartSettings = Readonly<Record<string, unknown>>;

/** What the registers hold just now. */
export type Contents = (source: Source) => number;

export interface Test {
  readonly source: Source;
  readonly mask: number;
  readonly values: readonly unknown[];
  readonly isNegated: boolean;
}

export function hold(tests: readonly Test[], contents: Contents): boolean {
  return tests.every(
    ({ source, mask, values, isNegated }) => values.includes(masked(contents(source), mask)) !== isNegated,
  );
}

export interface Formula {
  readonly when: readonly Test[];
  readonly source: Source;
  readonly ranges: readonly BitRange[];
  /** How many values the field can have. */
  readonly size: number;
  readonly signed: boolean;
  /** The scale, as a fraction. */
  readonly numerator: number;
  readonly denominator: number;
  readonly offset: number;
  readonly tachometer: number | undefined;
  readonly stopped: readonly number[];
  readonly noReading: readonly number[];
  readonly valid: readonly [number, number] | undefined;
  /** Why the device's settings leave its scale unknown. */
  readonly obstacle: string | undefined;
}

export interface ResolvedFault {
  readonly when: readonly Test[];
  readonly message: string;
}

export interface ResolvedSensor extends SensorName {
  readonly onlyWhen: readonly Test[];
  /** The part's, and then its own. */
  readonly faults: readonly ResolvedFault[];
  /** The first whose tests hold is used. The last has none. A product has no formula. */
  readonly formulas: readonly Formula[];
  readonly product: readonly string[];
  /** Why the device's settings do not say which formula to use. */
  readonly obstacle: string | undefined;
}

/** 0.00125 is 125 / 100000. Dividing last gives 12.005 V, where multiplying by the scale gives 12.005000000000001. */
function asFraction(scale: number): [numerator: number, denominator: number] {
  for (let denominator = 1; denominator <= 1e15; denominator *= 10) {
    const numerator = Math.round(scale * denominator);
    if (numerator / denominator === scale) return [numerator, denominator];
  }
  return [scale, 1];
}

/** Whether its tests of settings hold. A comparison with a setting that is not given never does. */
export function settingsAllow(conditions: OneOrMore<Condition> | undefined, settings: PartSettings): boolean {
  return listOf(conditions).every(({ setting, given, value, not }) => {
    if (setting === undefined) return true;
    const actual = settings[setting];
    if (given !== undefined) return given === (actual !== undefined);
    return actual !== undefined && listOf<unknown>(value ?? not).includes(actual) === (not === undefined);
  });
}

/** The settings whose values are compared. */
function settingsIn(conditions: OneOrMore<Condition> | undefined): string[] {
  return listOf(conditions).flatMap(({ setting, given }) => (given === undefined ? (setting ?? []) : []));
}

class Resolver {
  /** One object for each source, so that it is read once however many use it. */
  readonly #sources = new Map<string, Source>();

  constructor(
    private readonly part: PartDescription,
    private readonly settings: PartSettings,
  ) {}

  sensor(name: string, sensor: SensorDescription): ResolvedSensor[] {
    const { kind, cases = [], faults = [], product = [], "only-when": onlyWhen } = sensor;
    const isUndecided = settingsIn(onlyWhen).some((key) => this.settings[key] === undefined);
    if (!isUndecided && !settingsAllow(onlyWhen, this.settings)) return [];

    const possible = [...cases, { when: [] }].filter(({ when }) => settingsAllow(when, this.settings));
    const certain = possible.findIndex(({ when }) => this.#tests(when, sensor).length === 0);
    const conversions = product.length > 0 ? [] : possible.slice(0, certain + 1).map((one) => ({ ...sensor, ...one }));
    const deciding = [onlyWhen, ...cases.map(({ when }) => when)].flatMap(settingsIn);
    const [first = sensor] = conversions;
    return [
      {
        name,
        kind,
        product,
        onlyWhen: this.#tests(onlyWhen, first),
        formulas: conversions.map((conversion) => this.#formula(conversion, this.#tests(conversion.when, sensor))),
        faults: [...(this.part.faults ?? []), ...faults].flatMap((fault) => this.#fault(fault, first)),
        obstacle: this.#missing(deciding),
      },
    ];
  }

  #missing(keys: readonly string[]): string | undefined {
    const missing = keys.find((key) => this.settings[key] === undefined);
    return missing && `it needs a value that cannot be guessed: declare it with ${missing}`;
  }

  #obstacle(conversion: Conversion): string | undefined {
    const divisors = listOf(conversion["divide-by"]);
    const zero = divisors.find((key) => this.settings[key] === 0);
    if (zero) return `it is divided by ${zero}, which is 0`;
    return this.#missing([...listOf(conversion["multiply-by"]), ...divisors]);
  }

  #source(place: RegisterField): Source {
    const source = sourceAt(place);
    const key = JSON.stringify(source);
    const known = this.#sources.get(key) ?? source;
    this.#sources.set(key, known);
    return known;
  }

  #tests(conditions: OneOrMore<Condition> | undefined, own: RegisterField): Test[] {
    return listOf(conditions).flatMap((condition) => {
      if (condition.setting !== undefined) return [];
      const source = this.#source(condition.register === undefined ? own : condition);
      const { mask = fullMask(source), value, not } = condition;
      return { source, mask, values: listOf(value ?? not), isNegated: not !== undefined };
    });
  }

  #fault({ when, message, control }: DescribedFault, own: RegisterField): ResolvedFault[] {
    if (!settingsAllow(when, this.settings)) return [];
    const remedy = control === undefined ? "" : `; its control "${control}" sets it up`;
    return [{ when: this.#tests(when, own), message: message + remedy }];
  }

  /** The simulator still needs a formula where a setting is missing, so that counts as 1. */
  #product(keys: OneOrMore<string> | undefined): number {
    return listOf(keys).reduce((all, key) => all * Number(this.settings[key] ?? 1), 1);
  }

  #formula(conversion: Conversion, when: readonly Test[]): Formula {
    const { scale = 1, offset = 0, signed = false, tachometer, valid } = conversion;
    const source = this.#source(conversion);
    const ranges = rangesOf(conversion.bits, source);
    const [numerator, denominator] = asFraction(scale);
    return {
      when,
      source,
      ranges,
      size: 2 ** widthOf(ranges),
      signed,
      numerator: numerator * this.#product(conversion["multiply-by"]),
      denominator: denominator * this.#product(conversion["divide-by"]),
      offset,
      tachometer,
      stopped: listOf(conversion.stopped),
      noReading: listOf(conversion["no-reading"]),
      valid,
      obstacle: this.#obstacle(conversion),
    };
  }
}

export function resolveSensors(part: PartDescription, settings: PartSettings): ResolvedSensor[] {
  const resolver = new Resolver(part, settings);
  return Object.entries(part.sensors ?? {}).flatMap(([name, sensor]) => resolver.sensor(name, sensor));
}
