/**
 * Makes a board file of entity-manager's configurations: read the entries, plan the devices, and try each on a
 * simulated board. An entry ends up in the file or in a warning, and the file loads.
 */
import { documentOf } from "../../../common/document.js";
import { invalid } from "../../../common/errors.js";
import { list, quote, suggestion } from "../../../common/text.js";
import { serverCaller } from "../../i2c/lock/caller.js";
import type { Board } from "../board.js";
import { refusalOf } from "../devicetree/fit.js";
import { loadBoard } from "../load.js";
import type { Entry, Warning } from "./entry.js";
import { type Planned, type PlannedSensor, planDevices } from "./plan.js";
import { readConfigurations, type Setting } from "./read.js";

export interface Imported {
  readonly board: {
    readonly version: 1;
    readonly controllers: Record<string, object>;
    readonly devices: Record<string, object>;
  };
  readonly warnings: readonly Warning[];
}

export interface ConfigurationFile {
  /** What to call it in errors. */
  readonly name: string;
  readonly bytes: Buffer;
}

/** Each device is simulated, so this bounds the time and memory of an import. */
const MOST_ENTRIES = 2048;

/** The keys that a sensor can go without, from the smallest loss to the greatest. */
const CONCESSIONS = [
  ["its hysteresis", /^hysteresis$/],
  ["its warning limits", /-warning$/],
  ["its warning limits and hysteresis", /-warning$|^hysteresis$/],
  ["limits", /-warning$|-critical$|^hysteresis$/],
] as const;

function controllersOf(devices: readonly Planned[]): Record<string, object> {
  const buses = devices.map(({ bus }) => bus).sort((a, b) => a - b);
  return Object.fromEntries(buses.map((bus) => [`i2c${bus}`, { linux: bus }]));
}

/** Where the loader refuses a sensor's keys, it goes without as few as will do, since one with no limits is always ok. */
async function fitSensor(
  board: Board,
  { path, keys: own }: Planned,
  sensor: PlannedSensor,
): Promise<object | undefined> {
  const { entry, reading, keys } = sensor;
  const faultOf = (tried: object) =>
    refusalOf(() => board.requested(board.policy, path, { ...own, sensors: { [reading]: tried } }));
  const fault = await faultOf(keys);
  if (!fault) return keys;
  for (const [what, dropped] of CONCESSIONS) {
    const rest = Object.fromEntries(Object.entries(keys).filter(([key]) => !dropped.test(key)));
    if (await faultOf(rest)) continue;
    entry.warn(`${reading} is imported without ${what}: ${fault}`);
    return rest;
  }
  return entry.warn(`${reading} is not imported: ${fault}`);
}

/** The declaration, if the loader's own rules let the board have it. */
async function fitDevice(board: Board, device: Planned): Promise<object | undefined> {
  const { path, entries } = device;
  const sensors: Record<string, object> = {};
  let refusal = await refusalOf(() => board.requested(board.policy, path, device.keys));
  for (const sensor of refusal ? [] : device.sensors) {
    const keys = await fitSensor(board, device, sensor);
    if (keys) sensors[sensor.reading] = keys;
  }
  const keys = { ...device.keys, ...(Object.keys(sensors).length > 0 && { sensors }) };
  refusal ??= await refusalOf(() => board.addDevice(serverCaller("importing"), board.policy, path, keys));
  if (!refusal) return keys;
  for (const entry of entries) entry.leaveOut(refusal);
  return undefined;
}

async function fitAll(planned: readonly Planned[]): Promise<Map<Planned, object | undefined>> {
  const fitted = new Map<Planned, object | undefined>();
  if (planned.length === 0) return fitted;
  const empty = documentOf("the imported board", { version: 1, controllers: controllersOf(planned) });
  const board = await loadBoard(empty, { simulate: true, warn() {} });
  try {
    // A mux comes before what is behind it.
    const depth = ({ path }: Planned): number => path.split("/").length;
    for (const device of [...planned].sort((a, b) => depth(a) - depth(b)))
      fitted.set(device, await fitDevice(board, device));
    return fitted;
  } finally {
    await board.close();
  }
}

function readEntries(files: readonly ConfigurationFile[], settings: readonly Setting[]): Entry[] {
  const configurations = files.flatMap(({ name, bytes }) => readConfigurations(name, bytes, settings));
  const names = configurations.map(({ name }) => name);
  for (const { board } of settings) {
    if (board !== undefined && !names.includes(board))
      throw invalid(`no board is named ${quote(board)} (boards: ${list(names.map(quote))})${suggestion(board, names)}`);
  }
  const entries = configurations.flatMap((configuration) => configuration.entries);
  if (entries.length > MOST_ENTRIES) throw invalid(`there are more than ${MOST_ENTRIES} entries`);
  return entries;
}

export async function importConfigurations(
  files: readonly ConfigurationFile[],
  settings: readonly Setting[],
): Promise<Imported> {
  const entries = readEntries(files, settings);
  const planned = planDevices(entries);
  const fitted = await fitAll(planned);
  const kept = planned.filter((device) => fitted.get(device));
  const warnings = entries.flatMap((entry) => entry.warnings);
  if (kept.length === 0) {
    const reasons = warnings.map(({ text }) => `  ${text}`);
    throw invalid([`no I2C device can be imported from ${list(files.map(({ name }) => name))}`, ...reasons].join("\n"));
  }
  const devices = Object.fromEntries(kept.map((device) => [device.path, fitted.get(device) ?? {}]));
  return { board: { version: 1, controllers: controllersOf(kept), devices }, warnings };
}
