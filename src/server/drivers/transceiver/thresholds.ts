/**
 * The limits that a module gives for its temperature and its supply. Its flags are left alone, as reading them clears
 * them. The lanes are not judged: one that is dark is a link that is down, and no fault of the board.
 */
import type { SensorLimits } from "../../../common/readings.js";
import { alarmsPast } from "../alarms.js";
import type { Alarm, Measurement } from "../driver.js";
import type { Module } from "./module.js";
import { calibratedLine, EXTERNALLY_CALIBRATED } from "./monitors.js";

/** Each monitor has four words: the high alarm, the low alarm, the high warning and the low warning. */
const PLACES = {
  "SFF-8472": { page: undefined, temp: 0, vcc: 8 },
  "SFF-8636": { page: 3, temp: 128, vcc: 144 },
  CMIS: { page: 2, temp: 128, vcc: 136 },
} as const;

function limitsOf(value: (index: number) => number): SensorLimits {
  return { highCritical: value(0), lowCritical: value(2), highWarning: value(4), lowWarning: value(6) };
}

async function readLimits(module: Module): Promise<Readonly<Record<string, SensorLimits>>> {
  const { page, temp, vcc } = PLACES[module.standard];
  if (page !== undefined && !(await module.isPaged())) return {};
  const read = (): Promise<Buffer> => module.read(temp, vcc + 8 - temp);
  const bytes = await (page === undefined ? read() : module.paging(() => module.select(page).then(read)));
  const isRaw = page === undefined && ((await module.diagnostics()) ?? 0) & EXTERNALLY_CALIBRATED;
  const constants = isRaw ? await module.read(56, 36) : undefined;
  const counts = (raw: number, at: number): number =>
    constants && raw !== 0 ? calibratedLine(constants, raw, at) : raw;
  return {
    temp: limitsOf((at) => counts(bytes.readInt16BE(at), 84) / 256),
    vcc: limitsOf((at) => counts(bytes.readUInt16BE(vcc - temp + at), 88) / 1e4),
  };
}

export async function readAlarms(module: Module, measurements: readonly Measurement[]): Promise<Alarm[]> {
  if (!measurements.some((one) => "value" in one)) return [];
  const limits = await readLimits(module);
  return measurements.flatMap((one) => alarmsPast(one, limits[one.name] ?? {}));
}
