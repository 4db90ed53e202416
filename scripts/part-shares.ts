/**
 * `npm run part-shares -- LIST` says what share of a list's devices busway can drive. The list is tab-separated, with
 * a heading that has `part`, `devices` and `power` (yes or no). A part counts only if, on the simulator, it is a mux,
 * a memory or an expander, or gives readings of which none is an error.
 */
import { readFileSync } from "node:fs";
import { documentOf } from "../src/common/document.js";
import { loadBoard } from "../src/server/board/load.js";
import { bindingOf } from "../src/server/drivers/driver.js";
import { gpioMux } from "../src/server/drivers/gpio-mux.js";
import { findDriver } from "../src/server/drivers/table.js";
import { serverCaller } from "../src/server/i2c/lock/caller.js";
import { resolveDevice } from "../src/server/i2c/tree/resolve.js";

interface Row {
  readonly part: string;
  readonly devices: number;
  readonly isPower: boolean;
}

/** Any part can have this address. */
const PATH = "i2c1/0/0x50";
/** What a board must say, as busway never guesses it. */
const NEEDED: Readonly<Record<string, number>> = { "shunt-ohms": 0.001, "vref-volts": 2.5 };

function rowsIn(file: string): Row[] {
  const lines = readFileSync(file, "utf8").split(/\r?\n/);
  const [heading = [], ...rows] = lines.filter((line) => line.trim() !== "").map((line) => line.split("\t"));
  return rows.map((cells) => {
    const [part, devices = "", power = ""] = ["part", "devices", "power"].map((name) => cells[heading.indexOf(name)]);
    if (!part || !/^\d+$/.test(devices) || !["yes", "no"].includes(power))
      throw new Error(`${file}: expected a part, a count of devices and yes or no for power, not: ${cells.join(" ")}`);
    return { part, devices: Number(devices), isPower: power === "yes" };
  });
}

/** Why the part does not count, if it does not. */
async function objectionTo(part: string): Promise<string | undefined> {
  const match = findDriver([part.toLowerCase()]);
  if (!match) return "no driver";
  // It has no address, and cannot be declared without its pins.
  if (match.driver === gpioMux) return undefined;
  const keys = match.driver.settings(match.part);
  const declaration = { part, ...Object.fromEntries(Object.entries(NEEDED).filter(([key]) => key in keys)) };
  const file = { version: 1, controllers: { i2c1: { simulated: {} } }, devices: { [PATH]: declaration } };
  const board = await loadBoard(documentOf(part, file), { simulate: true, warn() {} });
  try {
    const device = resolveDevice(board.policy, PATH);
    const { mux, memory, expander } = bindingOf(device);
    if (mux || memory || expander) return undefined;
    const samples = await board.sensorFeed.read(serverCaller("counting"), device.port.controller, [device]);
    const measurements = samples.flatMap((sample) => sample.measurements);
    const [error] = measurements.flatMap((one) => ("error" in one ? one.error : []));
    return measurements.length === 0 ? "no readings" : error?.message;
  } finally {
    await board.close();
  }
}

const [file, ...extra] = process.argv.slice(2);
if (file === undefined || extra.length > 0) {
  console.error("usage: npm run part-shares -- LIST.tsv");
  process.exit(2);
}
const rows = rowsIn(file);
const driven: Row[] = [];
for (const row of rows) {
  const objection = await objectionTo(row.part);
  if (objection) console.log(`${row.part}\t${row.devices}\t${objection}`);
  else driven.push(row);
}

const total = (some: readonly Row[]): number => some.reduce((sum, { devices }) => sum + devices, 0);
for (const [what, counts] of [
  ["devices", () => true],
  ["power parts", ({ isPower }: Row) => isPower],
] as const) {
  const [some, all] = [total(driven.filter(counts)), total(rows.filter(counts))];
  console.log(`${what}: ${some} of ${all} (${all === 0 ? "none listed" : `${((100 * some) / all).toFixed(1)}%`})`);
}
