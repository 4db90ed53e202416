/** busway's drivers against what Linux's reported for the same registers. See `test/rigs/hwmon/README.md`. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { toAddress } from "../../src/common/address.js";
import type { SensorKind } from "../../src/common/names.js";
import { hex } from "../../src/common/text.js";
import type { Measurement } from "../../src/server/drivers/driver.js";
import { resolveDevice } from "../../src/server/i2c/tree/resolve.js";
import { skipRests } from "../drivers/pmbus-device.js";
import { banksOf, tableModel } from "../rigs/hwmon/chip.js";
import { callerOf, coreOf } from "../support/core.js";
import {
  allSubjects,
  type Case,
  casesOf,
  digestOf,
  type Expectation,
  questionOf,
  type Subject,
  type Vector,
  vectorsOf,
} from "./subject.js";

/** One of hwmon's units, in ours. Other kinds are in thousandths. */
const STEPS: Partial<Record<SensorKind, number>> = { power: 1e-6, fan: 1 };
/** busway keeps seven digits of some results. */
const OUR_ROUNDING = 1e-6;

async function sweep(subject: Subject, one: Case, { changes = [] }: Vector) {
  const { address } = questionOf(subject, one);
  const path = `i2c1/0/${hex(address)}`;
  const { board, simulator } = await coreOf({ [path]: { part: subject.part, "delay-ms": 0, ...one.keys } });
  const banks = banksOf(one.chip);
  for (const [page, command, bytes] of changes) banks.get(page)?.set(command, [...Buffer.from(bytes, "hex")]);
  const model = tableModel(toAddress(address), one.chip, banks);
  simulator.plug(path, { model, present: true, fault: undefined });
  const device = resolveDevice(board.policy, path);
  const samples = await board.sensorFeed.read(callerOf(), device.port.controller, [device]);
  return { model, measurements: samples.flatMap((sample) => sample.measurements) };
}

function wantedOf(expectation: Expectation, kind: SensorKind, { linux }: Vector) {
  const given = typeof expectation === "string" ? { linux: expectation } : expectation;
  if ("error" in given) return undefined;
  if ("value" in given) return { value: given.value, slack: Math.abs(given.value) * OUR_ROUNDING };
  const step = STEPS[kind] ?? 1e-3;
  const value = (linux[given.linux] ?? Number.NaN) * step;
  return { value, slack: (given.within ?? step) + Math.abs(value) * ((given.fraction ?? 0) + OUR_ROUNDING) };
}

function disagreement(measurement: Measurement, expectation: Expectation, vector: Vector): string | undefined {
  const wanted = wantedOf(expectation, measurement.kind, vector);
  if ("error" in measurement) return wanted && `"${measurement.error.message}", not ${wanted.value}`;
  if (!wanted) return `${measurement.value}, not an error`;
  const agrees = Math.abs(measurement.value - wanted.value) <= wanted.slack;
  return agrees ? undefined : `${measurement.value}, not ${wanted.value}`;
}

async function faultsOf(subject: Subject, one: Case, vector: Vector): Promise<string[]> {
  const { model, measurements } = await sweep(subject, one, vector);
  const missing = Object.keys(one.readings).filter((name) => !measurements.some((given) => given.name === name));
  return [
    ...missing.map((name) => `${name} is missing`),
    ...measurements.flatMap((measurement) => {
      const expectation = one.readings[measurement.name];
      const fault = expectation ? disagreement(measurement, expectation, vector) : "not expected";
      return fault ? `${measurement.name} is ${fault}` : [];
    }),
    ...[...model.written].filter((code) => !subject.selectors?.includes(code)).map((code) => `wrote ${hex(code)}`),
    ...[...model.refused].filter((code) => !one.probes?.includes(code)).map((code) => `asked for ${hex(code)}`),
  ];
}

test.for(await allSubjects())("$part reads as it does in Linux", async (subject) => {
  skipRests();
  const lines = readFileSync(vectorsOf(subject), "utf8").trimEnd().split("\n");
  const vectors: Vector[] = lines.map((line) => JSON.parse(line));
  const cases = casesOf(subject);
  expect(
    vectors.map(({ asked }) => asked),
    `its cases have changed; run npm run record:hwmon -- ${subject.part}`,
  ).toEqual(cases.map((one) => digestOf(questionOf(subject, one))));

  const faults: string[] = [];
  for (const [index, one] of cases.entries())
    for (const fault of await faultsOf(subject, one, vectors[index] as Vector)) faults.push(`case ${index}: ${fault}`);
  expect(faults).toEqual([]);
  expect(vectors.filter(({ linux }) => Object.keys(linux).length > 0).length).toBeGreaterThan(cases.length / 3);
});
