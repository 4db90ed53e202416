/** The model of a part that is data: its conversions, run backwards. */
import * as v from "valibot";
import type { Address } from "../../../../common/address.js";
import { toBytes } from "../../../../common/bytes.js";
import type { SensorKind } from "../../../../common/names.js";
import { described, type Fields, fields } from "../../../../common/schema.js";
import { listOf, type PartDescription } from "../../../drivers/described/description.js";
import {
  type Contents,
  type Formula,
  hold,
  type ResolvedSensor,
  resolveSensors,
  type Test,
} from "../../../drivers/described/resolve.js";
import { anyFigure } from "../../../drivers/described/settings.js";
import {
  fullMask,
  masked,
  numberIn,
  type Source,
  sourceAt,
  withBits,
  withField,
} from "../../../drivers/described/source.js";
import { type Drift, STILL } from "../drift.js";
import { commandModel, defineModel, type Model, type ModelFamily } from "../model.js";
import { registerContents } from "./generic.js";

/** What a sensor reads unless `sim` says otherwise, as far as its range allows. */
const USUAL: Readonly<Record<SensorKind, number>> = { temperature: 25, voltage: 1, current: 1, power: 10, fan: 3000 };

class Registers {
  readonly #contents = new Map<number, number[]>();

  /** @param increments Each register is one byte, and an access runs on into the next. */
  constructor(private readonly increments: boolean) {}

  read(register: number): number[] {
    if (!this.increments) return this.#contents.get(register) ?? [0, 0];
    return Array.from({ length: 32 }, (_, index) => this.#contents.get(register + index)?.[0] ?? 0);
  }

  write(register: number, bytes: readonly number[]): void {
    if (this.increments) for (const [index, byte] of bytes.entries()) this.#contents.set(register + index, [byte]);
    else this.#contents.set(register, [...bytes, ...(this.#contents.get(register) ?? []).slice(bytes.length)]);
  }

  readonly get: Contents = (source) =>
    numberIn(
      source,
      source.registers.map((register) =>
        Uint8Array.from({ length: source.bytes }, (_, at) => this.read(register)[at] ?? 0),
      ),
    );

  set({ registers, bytes, order }: Source, value: number): void {
    const all = [...toBytes(value, registers.length * bytes, order)];
    for (const register of registers) this.write(register, all.splice(0, bytes));
  }

  /** Changes the bits that the test looks at, so that it comes out as wanted. */
  force({ source, mask, values, isNegated }: Test, shouldHold: boolean): void {
    let bits = Number(values[0]);
    if (shouldHold === isNegated) {
      // Counts up within the mask. If the test lists every value, it ends where it began.
      bits = 0;
      for (let tried = 0; tried < values.length && values.includes(bits); tried++) bits = masked(bits - mask, mask);
    }
    this.set(source, withBits(this.get(source), mask, bits));
  }
}

/** The nearest count, or the end of the range, as a real converter saturates. */
function fieldFor(formula: Formula, value: number, isGiven: boolean): number {
  const { size, tachometer, stopped, valid } = formula;
  if (value === 0 && stopped[0] !== undefined) return (stopped[0] + size) % size;
  const amount = ((value - formula.offset) * formula.denominator) / formula.numerator || 0;
  const lowest = formula.signed ? -size / 2 : 0;
  const [least, most] = (!isGiven && valid) || [lowest, lowest + size - 1];
  const counts = Math.round(tachometer === undefined ? amount : tachometer / amount);
  return (Math.max(least, Math.min(most, counts)) + size) % size;
}

/** @param value Null for no reading, and undefined for the usual one. */
function convert(
  registers: Registers,
  sensor: ResolvedSensor,
  value: number | null | undefined,
  drift: Drift = STILL,
): void {
  const formula = sensor.formulas.find(({ when }) => hold(when, registers.get));
  if (!formula || !hold(sensor.onlyWhen, registers.get)) return;
  const { source, ranges, size, noReading } = formula;
  const store = (field: number): void => registers.set(source, withField(registers.get(source), ranges, field));
  if (value !== null) store(fieldFor(formula, drift(sensor.kind, value ?? USUAL[sensor.kind]), value !== undefined));
  else if (noReading[0] !== undefined) store((noReading[0] + size) % size);
  else for (const test of sensor.faults.at(-1)?.when ?? []) registers.force(test, true);
}

/** A chip that is fitted, identifies itself and has no fault. */
function powerOn(part: PartDescription, sensors: readonly ResolvedSensor[]): Registers {
  const registers = new Registers(part.increments ?? false);
  const given = Object.entries(part["power-on"] ?? {});
  for (const [register, bytes] of given) registers.write(Number(register), listOf(bytes));
  for (const id of listOf(part.id)) {
    const source = sourceAt(id);
    registers.set(source, withBits(registers.get(source), id.mask ?? fullMask(source), listOf(id.value)[0] ?? 0));
  }
  for (const { when } of sensors.flatMap(({ faults }) => faults)) {
    const [test] = when;
    if (test && hold(when, registers.get)) registers.force(test, false);
  }
  return registers;
}

/** For registers that are picked by two bytes. Such a chip is no SMBus device, and has no PEC. */
function wideModel(
  address: Address,
  read: (register: number) => number[],
  write: (register: number, data: readonly number[]) => void,
): Model {
  let [register, written, reply] = [0, [] as number[], [] as number[]];
  const finishWrite = (): void => {
    const [high, low, ...data] = written;
    if (high !== undefined && low !== undefined) register = (high << 8) | low;
    if (data.length > 0) write(register, data);
    written = [];
  };
  return {
    start(heard, reading) {
      if (heard !== address) return false;
      finishWrite();
      if (reading) reply = [...read(register)];
      return true;
    },
    write: (byte) => written.push(byte) > 0,
    read: () => reply.shift() ?? 0xff,
    stop: finishWrite,
  };
}

/** A reading may span registers that are read one by one, so it must not change between them. */
const IDLE_MS = 20;

function convertingWhenIdle(model: Model, own: Address, convertAll: () => void): Model {
  let heardAt = Number.NEGATIVE_INFINITY;
  return {
    ...model,
    start(address, reading) {
      if (address !== own) return false;
      if (performance.now() - heardAt >= IDLE_MS) convertAll();
      heardAt = performance.now();
      return model.start(address, reading);
    },
  };
}

function sensorFields(part: PartDescription): Fields {
  const value = anyFigure();
  const measured = Object.entries(part.sensors ?? {}).filter(([, { product }]) => !product);
  return Object.fromEntries(
    measured.map(([name, sensor]) => {
      const canFail = (sensor["no-reading"] ?? sensor.faults ?? part.faults) !== undefined;
      return [name, canFail ? v.nullish(value) : v.optional(value)];
    }),
  );
}

/** How many bytes come before the PEC, by register. */
function widthsOf(part: PartDescription, sensors: readonly ResolvedSensor[]): Map<number, number> {
  const tests = sensors.flatMap(({ onlyWhen, formulas, faults }) => [
    ...onlyWhen,
    ...formulas,
    ...[...formulas, ...faults].flatMap(({ when }) => when),
  ]);
  const writes = Object.values(part.controls ?? {}).flatMap((control) => control.writes);
  const sources = [...tests.map(({ source }) => source), ...[...listOf(part.id), ...writes].map(sourceAt)];
  return new Map(sources.flatMap(({ registers, bytes }) => registers.map((register) => [register, bytes] as const)));
}

export function describedModel(name: string, part: PartDescription): ModelFamily {
  const writes = Object.values(part.controls ?? {}).flatMap((control) => control.writes);
  const readAt = new Map(writes.map((write) => [write["written-at"] ?? write.register, write.register]));
  return defineModel({
    parts: { [name]: part },
    state: {
      sensors: described("Each reading's value, or null for none.", v.optional(fields(sensorFields(part)))),
      registers: registerContents(256 ** (part["register-bytes"] ?? 1)),
    },
    make(_, { address, pec, settings, drift }, state) {
      const values = (state.sensors ?? {}) as Readonly<Record<string, number | null | undefined>>;
      const sensors = resolveSensors(part, settings);
      const registers = powerOn(part, sensors);
      const widths = widthsOf(part, sensors);
      const pinned = [...(state.registers ?? [])].map(
        ([register, bytes]) => [Number(register), listOf(bytes)] as const,
      );
      const pin = (): void => {
        for (const [register, bytes] of pinned) registers.write(register, bytes);
      };
      // Registers that `sim` gives take the place of the usual values, and the values that it gives come last.
      pin();
      for (const sensor of sensors) convert(registers, sensor, undefined);
      pin();
      const live = sensors.filter((sensor) => pinned.length === 0 || values[sensor.name] !== undefined);
      const convertAll = (): void => {
        for (const sensor of live) convert(registers, sensor, values[sensor.name], drift);
      };
      convertAll();

      const read = (register: number): number[] => registers.read(register).slice(0, pec ? widths.get(register) : 256);
      const write = (register: number, data: readonly number[]): void => {
        registers.write(readAt.get(register) ?? register, data);
        // The write may have changed a range, or been aimed at a result.
        convertAll();
      };
      const model =
        part["register-bytes"] === 2
          ? wideModel(address, (register) => registers.read(register), write)
          : commandModel(address, {
              pec,
              read,
              write(register, data, pecIsRight) {
                if (!pec || pecIsRight) write(register, pec ? data.slice(0, -1) : data);
              },
            });
      return drift ? convertingWhenIdle(model, address, convertAll) : model;
    },
  });
}
