/** A module's monitors. All three standards use the same units, in different places. */
import { BuswayError } from "../../../common/errors.js";
import type { Measurement, SensorName } from "../driver.js";
import { faulty, measured, TEMP } from "../sensor-registers.js";
import { UNUSED_ADVICE } from "../unused-readings.js";
import type { Module } from "./module.js";

type Monitor = "temp" | "vcc" | "tx-bias" | "tx-power" | "rx-power";

/** Each one's kind, and how many counts make a °C, V, A or W. */
const UNITS = {
  temp: ["temperature", 256],
  vcc: ["voltage", 1e4],
  "tx-bias": ["current", 5e5],
  "tx-power": ["power", 1e7],
  "rx-power": ["power", 1e7],
} as const;

/** Lanes count from 1, as in the standards. */
function nameOf(monitor: Monitor, lane?: number): SensorName {
  return { name: `${monitor}${lane ?? ""}`, kind: UNITS[monitor][0] };
}

export function monitorNames(lanes: number): SensorName[] {
  const ofLanes = (monitor: Monitor): SensorName[] =>
    Array.from({ length: lanes }, (_, lane) => nameOf(monitor, lane + 1));
  return [nameOf("temp"), nameOf("vcc"), ...ofLanes("tx-bias"), ...ofLanes("tx-power"), ...ofLanes("rx-power")];
}

function reading(monitor: Monitor, counts: number, lane?: number): Measurement {
  return measured(nameOf(monitor, lane), counts / UNITS[monitor][1]);
}

function lanesOf(monitor: Monitor, words: Buffer, factor = 1): Measurement[] {
  return Array.from({ length: words.length / 2 }, (_, lane) =>
    reading(monitor, words.readUInt16BE(2 * lane) * factor, lane + 1),
  );
}

function notReady(): Measurement[] {
  return [{ ...TEMP, error: new BuswayError("NOT_READY", "the module has no values yet", { wireTouched: true }) }];
}

/** In an SFP's diagnostic type. */
export const EXTERNALLY_CALIBRATED = 0x10;

/** @param at Where its slope is. Its offset follows. */
export function calibratedLine(constants: Buffer, counts: number, at: number): number {
  return (counts * constants.readUInt16BE(at - 56)) / 256 + constants.readInt16BE(at - 54);
}

/** An externally calibrated SFP gives raw counts, with its constants in bytes 56 to 91. */
function calibrated(raw: readonly number[], constants: Buffer): number[] {
  const [temp = 0, vcc = 0, bias = 0, tx = 0, rx = 0] = raw;
  const line = (counts: number, at: number): number => calibratedLine(constants, counts, at);
  // A polynomial of the fourth degree, with the highest power first.
  const received = [0, 4, 8, 12, 16].reduce((sum, at) => sum * rx + constants.readFloatBE(at), 0);
  return [line(temp, 84), line(vcc, 88), line(bias, 76), line(tx, 80), received];
}

async function sff8472(module: Module): Promise<Measurement[]> {
  const type = await module.diagnostics();
  if (type === undefined) return [];
  const bytes = await module.read(96, 15);
  if (bytes.readUInt8(110 - 96) & 0x01) return notReady();
  const raw = [bytes.readInt16BE(0), ...[2, 4, 6, 8].map((at) => bytes.readUInt16BE(at))];
  const [temp = 0, vcc = 0, bias = 0, tx = 0, rx = 0] =
    type & EXTERNALLY_CALIBRATED ? calibrated(raw, await module.read(56, 36)) : raw;
  return [
    reading("temp", temp),
    reading("vcc", vcc),
    reading("tx-bias", bias, 1),
    reading("tx-power", tx, 1),
    Number.isFinite(rx) ? reading("rx-power", rx, 1) : faulty(nameOf("rx-power", 1), "its calibration is not a number"),
  ];
}

async function sff8636(module: Module): Promise<Measurement[]> {
  const [, revision = 0, status = 0] = module.head;
  if (status & 0x01) return notReady();
  await module.select(0);
  const isCopper = (await module.read(147, 1)).readUInt8() >= 0xa0;
  const type = (await module.read(220, 1)).readUInt8();
  // Only from revision 2.8 does a module say whether it measures these two.
  const has = (bit: number): boolean => (revision >= 8 ? (type & bit) !== 0 : !isCopper);
  const bytes = await module.read(22, 36);
  const lanes = (monitor: Monitor, at: number): Measurement[] =>
    isCopper ? [] : lanesOf(monitor, bytes.subarray(at - 22, at - 14));
  return [
    ...(has(0x20) ? [reading("temp", bytes.readInt16BE(0))] : []),
    ...(has(0x10) ? [reading("vcc", bytes.readUInt16BE(26 - 22))] : []),
    ...lanes("tx-bias", 42),
    ...(type & 0x04 ? lanes("tx-power", 50) : []),
    ...lanes("rx-power", 34),
  ];
}

/** The first bank of page 0x11, which has eight lanes. */
async function cmisLanes(module: Module, supported: number): Promise<Measurement[]> {
  await module.select(0x11);
  const bytes = await module.read(154, 48);
  const biasFactor = [1, 2, 4][(supported >> 3) & 3];
  const bias = lanesOf("tx-bias", bytes.subarray(16, 32), biasFactor).map((one) =>
    biasFactor ? one : faulty({ name: one.name, kind: one.kind }, "its bias multiplier is a reserved value"),
  );
  return [
    ...(supported & 0x01 ? bias : []),
    ...(supported & 0x02 ? lanesOf("tx-power", bytes.subarray(0, 16)) : []),
    ...(supported & 0x04 ? lanesOf("rx-power", bytes.subarray(32, 48)) : []),
  ];
}

async function cmis(module: Module): Promise<Measurement[]> {
  if (!(await module.isPaged())) return [];
  const bytes = await module.read(14, 4);
  return module.paging(async () => {
    await module.select(0x01);
    const [ofModule = 0, ofLanes = 0] = await module.read(159, 2);
    return [
      ...(ofModule & 0x01 ? [reading("temp", bytes.readInt16BE(0))] : []),
      ...(ofModule & 0x02 ? [reading("vcc", bytes.readUInt16BE(2))] : []),
      ...(ofLanes & 0x07 ? await cmisLanes(module, ofLanes) : []),
    ];
  });
}

/** Those that the module says that it has. */
export async function readMonitors(module: Module): Promise<Measurement[]> {
  const all = await { "SFF-8472": sff8472, "SFF-8636": sff8636, CMIS: cmis }[module.standard](module);
  return all.length > 0
    ? all
    : [faulty(TEMP, `the module has no monitors, as a copper cable has none; ${UNUSED_ADVICE}`)];
}
