/** Finds what a declaration's `powered-by` names. It may be declared after the device, so this comes last. */
import { BuswayError, invalid } from "../../common/errors.js";
import { list, quote, suggestion } from "../../common/text.js";
import { DPIO_PREFIX, type Policy } from "../access/policy.js";
import { type Gauge, gaugesOf } from "../devices/gauges.js";
import { Power, type Source } from "../devices/power.js";
import { readingsOf } from "../drivers/about.js";
import { bindingOf } from "../drivers/driver.js";
import { resolveDevice } from "../i2c/tree/resolve.js";
import { Device, devicesUnder } from "../i2c/tree/tree.js";
import type { Board } from "./board.js";
import type { Candidate } from "./candidate.js";
import type { SourceKeys } from "./health-keys.js";
import { placeAt } from "./load-order.js";
import type { StoredSource } from "./state-format.js";

interface Sensor {
  readonly device: Device;
  readonly sensor: string;
  readonly gauge: Gauge | undefined;
}

function dpioSource(
  { gpio }: Board,
  policy: Policy,
  name: string,
  { level = "high", above }: SourceKeys,
): StoredSource {
  if (above !== undefined) throw invalid("above is for a reading; a DPIO takes a level");
  const dpio = gpio.findDpio(policy, name);
  policy.require("read", dpio);
  const { read, internal } = dpio.definition;
  if (!read && !internal) throw invalid(`the DPIO ${quote(name)} cannot be read: define it with read`);
  return { dpio: name, level };
}

function aliased({ aliases, gpio }: Board, policy: Policy, name: string): Sensor {
  const found = aliases.get(name);
  if (found && policy.sees(found.device)) return { ...found, sensor: found.gauge.settings.key };
  const names = [
    ...[...gpio.dpios.values()].filter((dpio) => policy.seesDpio(dpio)).map((dpio) => dpio.name),
    ...[...aliases.all].filter(([, { device }]) => policy.sees(device)).map(([alias]) => alias),
  ];
  const message = `no DPIO or sensor's alias is called ${quote(name)} (names: ${list(names)})${suggestion(name, names)}`;
  throw policy.hidden("path", name) ?? new BuswayError("NOT_FOUND", message);
}

function findSensor(board: Board, policy: Policy, name: string): Sensor {
  const slash = name.lastIndexOf("/");
  if (slash < 0) return aliased(board, policy, name);
  const [device, sensor] = [resolveDevice(policy, name.slice(0, slash)), name.slice(slash + 1)];
  const gauge = gaugesOf(device).find(({ settings: { key, alias } }) => key === sensor || alias === sensor);
  if (gauge) return { device, sensor: gauge.settings.key, gauge };
  const { match, settings } = board.installed(device)?.declaration ?? {};
  const names = match ? readingsOf(match, settings).map((one) => one.name) : [];
  if (names.includes(sensor) || bindingOf(device).kernelDriver) return { device, sensor, gauge };
  throw invalid(`${device.path} has no sensor ${quote(sensor)} (sensors: ${list(names)})${suggestion(sensor, names)}`);
}

function readingSource(board: Board, policy: Policy, name: string, keys: SourceKeys): StoredSource {
  if (keys.level !== undefined) throw invalid("level is for a DPIO; a reading takes above");
  const { device, sensor, gauge } = findSensor(board, policy, name);
  policy.require("read", device);
  const { lowCritical, lowWarning } = gauge?.settings.limits ?? {};
  const lowest = lowCritical ?? lowWarning ?? 0;
  const above = keys.above ?? (lowest > 0 ? lowest / 2 : undefined);
  if (above === undefined)
    throw invalid(`${quote(name)} has no low limit that says when it is off: write { reading: ${name}, above: VALUE }`);
  const { path } = device;
  return { path, sensor, above, name: gauge?.settings.alias ?? `${path}/${sensor}` };
}

function resolveSource(board: Board, policy: Policy, given: string | SourceKeys): StoredSource {
  if (typeof given === "string") {
    const dpio = board.gpio.dpios.get(given);
    if (!dpio || !policy.seesDpio(dpio)) return readingSource(board, policy, given, {});
    if (!board.aliases.get(given)) return dpioSource(board, policy, given, {});
    throw invalid(`${quote(given)} is both a DPIO and an alias: write { dpio: ${given} } or { reading: ${given} }`);
  }
  const { dpio, reading } = given;
  if (dpio !== undefined && reading === undefined) return dpioSource(board, policy, dpio, given);
  if (reading !== undefined && dpio === undefined) return readingSource(board, policy, reading, given);
  throw invalid("give either dpio or reading");
}

function sourceOf(board: Board, stored: StoredSource): Source {
  if ("dpio" in stored) {
    const { dpio: name, level } = stored;
    return { kind: "dpio", name, place: `${DPIO_PREFIX}${name}`, level, find: () => board.gpio.dpios.get(name) };
  }
  const { path, sensor, above, name } = stored;
  const find = (): Device | undefined => {
    const place = placeAt(board, path);
    return place instanceof Device ? place : undefined;
  };
  return { kind: "reading", name, place: path, sensor, above, find };
}

export function storedSourceOf({ spec: { supply } }: Device): StoredSource | undefined {
  const source = supply instanceof Power ? supply.source : undefined;
  if (!source) return undefined;
  if (source.kind === "dpio") return { dpio: source.name, level: source.level };
  return { path: source.place, sensor: source.sensor, above: source.above, name: source.name };
}

export function restorePower(board: Board, { spec: { supply } }: Device, stored: StoredSource): void {
  if (supply instanceof Power) supply.source = sourceOf(board, stored);
}

/** Throws if its source is wrong, or the tenant may not read it. */
export function linkPower(board: Board, policy: Policy, { device, declaration: { poweredBy } }: Candidate): void {
  const { supply } = device.spec;
  if (!(supply instanceof Power) || poweredBy === undefined) return;
  supply.source = sourceOf(board, resolveSource(board, policy, poweredBy));
  if (supply.needsItself)
    throw invalid(`${supply.source.name} cannot be read while this device is off, so it would never be found on again`);
}

/** Links each device that is not linked yet. A stored source that has gone is a fault too. */
export function linkAllPower(board: Board, onFault: (candidate: Candidate, error: BuswayError) => void): void {
  if (!board.tree.hasSupplies) return;
  for (const device of [...board.tree.controllers.values()].flatMap(devicesUnder)) {
    const [{ supply }, candidate] = [device.spec, board.installed(device)];
    if (!(supply instanceof Power) || !candidate) continue;
    try {
      if (!supply.source) linkPower(board, board.policy, candidate);
      else if (!supply.source.find())
        throw invalid(`${quote(supply.source.name)} is no longer at ${supply.source.place}`);
    } catch (error) {
      if (!(error instanceof BuswayError)) throw error;
      onFault(candidate, error);
    }
  }
}
