/** Reads the sensors of a described part, with the same transfers every time. */
import type { Address } from "../../../common/address.js";
import { hex } from "../../../common/text.js";
import type { Measurement, Sensors } from "../driver.js";
import { faulty, measured } from "../sensor-registers.js";
import type { PartDescription } from "./description.js";
import {
  type Contents,
  type Formula,
  hold,
  type PartSettings,
  type ResolvedSensor,
  resolveSensors,
} from "./resolve.js";
import { fieldOf, numberIn, readsOf, type Source } from "./source.js";

/** What says how to take the values is read first, and then the values from the lowest register up. */
function readingOrder(sensors: readonly ResolvedSensor[]): Source[] {
  const values = new Set(sensors.flatMap(({ formulas }) => formulas.map(({ source }) => source)));
  const tested = sensors
    .flatMap(({ onlyWhen, formulas, faults }) => [onlyWhen, ...[...formulas, ...faults].map(({ when }) => when)].flat())
    .map(({ source }) => source)
    .filter((source) => !values.has(source));
  return [...new Set(tested), ...[...values].sort((a, b) => (a.registers[0] ?? 0) - (b.registers[0] ?? 0))];
}

function convert(sensor: ResolvedSensor, formula: Formula, contents: Contents): Measurement {
  const { size, tachometer, valid } = formula;
  const field = fieldOf(contents(formula.source), formula.ranges);
  const counts = formula.signed && field >= size / 2 ? field - size : field;
  const isAmong = (values: readonly number[]): boolean => values.includes(field) || values.includes(counts);
  const name = { name: sensor.name, kind: sensor.kind };
  if (isAmong(formula.stopped)) return measured(name, 0);
  if (isAmong(formula.noReading) || (tachometer !== undefined && counts === 0))
    return faulty(name, `it gives ${hex(field)}, which means that it has no reading`);
  if (valid && (counts < valid[0] || counts > valid[1])) return faulty(name, "its input is beyond its range");
  const amount = tachometer === undefined ? counts : tachometer / counts;
  return measured(name, (amount * formula.numerator) / formula.denominator + formula.offset);
}

function multiply({ name, kind, product }: ResolvedSensor, earlier: readonly Measurement[]): Measurement {
  let value = 1;
  for (const factorName of product) {
    const factor = earlier.find((one) => one.name === factorName);
    if (!factor) return faulty({ name, kind }, `it needs ${factorName}, which the chip is not set up to measure`);
    if ("error" in factor) return { name, kind, error: factor.error };
    value *= factor.value;
  }
  return { name, kind, value };
}

function measure(sensor: ResolvedSensor, contents: Contents, earlier: readonly Measurement[]): Measurement {
  const formula = sensor.formulas.find(({ when }) => hold(when, contents));
  const why = sensor.obstacle ?? formula?.obstacle ?? sensor.faults.find(({ when }) => hold(when, contents))?.message;
  if (why !== undefined) return faulty({ name: sensor.name, kind: sensor.kind }, why);
  return formula ? convert(sensor, formula, contents) : multiply(sensor, earlier);
}

/** All that is the same for the devices of one part that have the same settings. */
export class SensorPlan {
  readonly #sensors: readonly ResolvedSensor[];
  readonly #unused: readonly unknown[];
  /** Where each source's replies begin. */
  readonly #positions = new Map<Source, number>();

  constructor(
    private readonly part: PartDescription,
    settings: PartSettings,
  ) {
    this.#sensors = resolveSensors(part, settings);
    this.#unused = [settings["unused"]].flat();
    let position = 0;
    for (const source of readingOrder(this.#sensors)) {
      this.#positions.set(source, position);
      position += source.registers.length;
    }
  }

  /** Undefined if the settings leave it no sensor. */
  at(address: Address, inspect?: Sensors["inspect"]): Sensors | undefined {
    const [first] = this.#sensors;
    if (!first) return undefined;
    return {
      failureName: { name: first.name, kind: first.kind },
      transfers: [...this.#positions.keys()].flatMap((source) => readsOf(this.part, address, source)),
      needsStops: !this.part["join-reads"],
      decode: this.#decode,
      inspect,
    };
  }

  readonly #decode = (replies: readonly Uint8Array[]): Measurement[] => {
    const contents: Contents = (source) => numberIn(source, replies, this.#positions.get(source));
    const all: Measurement[] = [];
    for (const sensor of this.#sensors) if (hold(sensor.onlyWhen, contents)) all.push(measure(sensor, contents, all));
    return all.filter(({ name }) => !this.#unused.includes(name));
  };
}
