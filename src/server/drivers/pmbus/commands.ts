/** The standard commands, from Part II of the PMBus specification. */
import type { SensorKind } from "../../../common/names.js";

export const PAGE = 0x00;
export const CLEAR_FAULTS = 0x03;
export const VOUT_MODE = 0x20;
export const FAN_CONFIG_1_2 = 0x3a;
export const FAN_CONFIG_3_4 = 0x3d;
export const STATUS_BYTE = 0x78;
export const STATUS_WORD = 0x79;
export const STATUS_CML = 0x7e;
export const PMBUS_REVISION = 0x98;
export const MFR_ID = 0x99;
export const MFR_MODEL = 0x9a;
export const MFR_REVISION = 0x9b;
export const MFR_SERIAL = 0x9e;
export const IC_DEVICE_ID = 0xad;

/** The bit of STATUS_BYTE and STATUS_WORD which says that STATUS_CML holds a fault. */
export const CML_FAULT = 0x02;

/** What is read when nothing drives the bus. Some parts answer so to a command that they lack. */
export const ALL_ONES = 0xffff;

/** Each has one format on a page. Further temperatures and fans follow the first one's command. */
export const QUANTITIES = {
  vin: { kind: "voltage", command: 0x88, signed: false },
  iin: { kind: "current", command: 0x89, signed: true },
  pin: { kind: "power", command: 0x97, signed: false },
  vout: { kind: "voltage", command: 0x8b, signed: false },
  iout: { kind: "current", command: 0x8c, signed: true },
  pout: { kind: "power", command: 0x96, signed: false },
  temperature: { kind: "temperature", command: 0x8d, signed: true },
  fan: { kind: "fan", command: 0x90, signed: false },
  /** A further voltage, which each maker has at a command of its own. */
  vmon: { kind: "voltage", signed: false },
} as const satisfies Record<string, { kind: SensorKind; command?: number; signed: boolean }>;

export type Quantity = keyof typeof QUANTITIES;
export type StandardQuantity = Exclude<Quantity, "vmon">;

export interface Limit {
  readonly name: string;
  readonly quantity: StandardQuantity;
  readonly command: number;
}

export const LIMITS: readonly Limit[] = [
  { name: "vout-ov-fault", quantity: "vout", command: 0x40 },
  { name: "vout-ov-warn", quantity: "vout", command: 0x42 },
  { name: "vout-uv-warn", quantity: "vout", command: 0x43 },
  { name: "vout-uv-fault", quantity: "vout", command: 0x44 },
  { name: "iout-oc-fault", quantity: "iout", command: 0x46 },
  { name: "iout-oc-warn", quantity: "iout", command: 0x4a },
  { name: "ot-fault", quantity: "temperature", command: 0x4f },
  { name: "ot-warn", quantity: "temperature", command: 0x51 },
  { name: "ut-warn", quantity: "temperature", command: 0x52 },
  { name: "ut-fault", quantity: "temperature", command: 0x53 },
  { name: "vin-ov-fault", quantity: "vin", command: 0x55 },
  { name: "vin-ov-warn", quantity: "vin", command: 0x57 },
  { name: "vin-uv-warn", quantity: "vin", command: 0x58 },
  { name: "vin-uv-fault", quantity: "vin", command: 0x59 },
  { name: "iin-oc-fault", quantity: "iin", command: 0x5b },
  { name: "iin-oc-warn", quantity: "iin", command: 0x5d },
  { name: "pout-op-fault", quantity: "pout", command: 0x68 },
  { name: "pout-op-warn", quantity: "pout", command: 0x6a },
  { name: "pin-op-warn", quantity: "pin", command: 0x6b },
];

/** `vout-ov-warn` is VOUT_OV_WARN_LIMIT. */
export function commandNameOf({ name }: Limit): string {
  return `${name.toUpperCase().replaceAll("-", "_")}_LIMIT`;
}

export function limitsMatching(pattern: RegExp): Limit[] {
  return LIMITS.filter(({ name }) => pattern.test(name));
}
