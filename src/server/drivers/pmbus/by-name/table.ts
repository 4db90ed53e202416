/** The standard commands that can be named, from Part II of the PMBus specification. */
import { invalid } from "../../../../common/errors.js";
import { BARE_COMMANDS, pmbusName } from "../../../../common/pmbus.js";
import { hex, quote, suggestion } from "../../../../common/text.js";
import { commandNameOf, LIMITS, QUANTITIES, type StandardQuantity } from "../commands.js";

export type Data =
  | { readonly kind: "none" }
  /** Separate bits or states, or a number whose format differs from part to part. */
  | { readonly kind: "bits"; readonly bytes: 1 | 2 }
  /** A write clears the bits that are set in it. */
  | { readonly kind: "status"; readonly bytes: 1 | 2 }
  /** A measurement, which is judged as it is in a sweep. */
  | { readonly kind: "reading"; readonly quantity: StandardQuantity }
  /** A limit or a setting, in the format of that quantity's readings. */
  | { readonly kind: "quantity"; readonly quantity: StandardQuantity }
  /** A number that is converted only on a part which is LINEAR11 throughout. */
  | { readonly kind: "linear"; readonly unit: string }
  /** One that `isBinary` is never text, and may differ from page to page. */
  | { readonly kind: "block"; readonly isBinary?: true };

/** A write that `can` do harm must be confirmed. */
export type WriteRisk = "read-only" | "harmless" | { readonly can: string };

export interface Command {
  readonly name: string;
  readonly code: number;
  readonly data: Data;
  readonly access: WriteRisk;
}

const SWITCHES = { can: "switch a rail" };
const MOVES = { can: "change a rail's voltage" };
const TRIPS = { can: "turn a rail off" };
const STORES = { can: "store to flash" };
const RESTORES = { can: "switch rails and change their voltages" };

const BYTE: Data = { kind: "bits", bytes: 1 };
const WORD: Data = { kind: "bits", bytes: 2 };
const BINARY: Data = { kind: "block", isBinary: true };
const like = (quantity: StandardQuantity): Data => ({ kind: "quantity", quantity });
const linear = (unit: string): Data => ({ kind: "linear", unit });

function group(data: Data, access: WriteRisk, codes: Readonly<Record<string, number>>): Command[] {
  return Object.entries(codes).map(([name, code]) => ({ name, code, data, access }));
}

function readings(quantity: StandardQuantity, name: string, count = 1): Command[] {
  return Array.from({ length: count }, (_, index) => ({
    name: count > 1 ? `${name}_${index + 1}` : name,
    code: QUANTITIES[quantity].command + index,
    data: { kind: "reading", quantity },
    access: "read-only",
  }));
}

function accessOfBare(name: string): WriteRisk {
  if (name === "CLEAR_FAULTS") return "harmless";
  return name.startsWith("STORE") ? STORES : RESTORES;
}

export const COMMANDS: readonly Command[] = [
  ...[...BARE_COMMANDS].flatMap(([name, code]) => group({ kind: "none" }, accessOfBare(name), { [name]: code })),
  ...group(BYTE, SWITCHES, { OPERATION: 0x01, ON_OFF_CONFIG: 0x02 }),
  ...group(BYTE, "harmless", { WRITE_PROTECT: 0x10, FAN_CONFIG_1_2: 0x3a, FAN_CONFIG_3_4: 0x3d }),
  ...group(BYTE, "read-only", { CAPABILITY: 0x19, PMBUS_REVISION: 0x98 }),

  ...group(BYTE, MOVES, { VOUT_MODE: 0x20 }),
  ...group(like("vout"), MOVES, { VOUT_COMMAND: 0x21, VOUT_MAX: 0x24, VOUT_MIN: 0x2b }),
  ...group(like("vout"), MOVES, { VOUT_MARGIN_HIGH: 0x25, VOUT_MARGIN_LOW: 0x26 }),
  ...group(WORD, MOVES, { VOUT_TRIM: 0x22, VOUT_CAL_OFFSET: 0x23, VOUT_SCALE_LOOP: 0x29, VOUT_SCALE_MONITOR: 0x2a }),
  ...group(linear("mV/µs"), MOVES, { VOUT_TRANSITION_RATE: 0x27 }),
  ...group(linear("mV/A"), MOVES, { VOUT_DROOP: 0x28 }),
  ...group(like("pout"), MOVES, { POUT_MAX: 0x31 }),
  ...group(linear("%"), MOVES, { MAX_DUTY: 0x32 }),
  ...group(linear("kHz"), TRIPS, { FREQUENCY_SWITCH: 0x33 }),
  ...group(BYTE, TRIPS, { POWER_MODE: 0x34 }),
  ...group(WORD, TRIPS, { INTERLEAVE: 0x37 }),
  ...group(WORD, SWITCHES, { ZONE_CONFIG: 0x07 }),
  ...group(like("vin"), SWITCHES, { VIN_ON: 0x35, VIN_OFF: 0x36 }),
  ...group(linear("mΩ"), TRIPS, { IOUT_CAL_GAIN: 0x38 }),
  ...group(linear("A"), TRIPS, { IOUT_CAL_OFFSET: 0x39 }),
  // FAN_CONFIG says whether these are in RPM or in percent.
  ...group(linear(""), "harmless", { FAN_COMMAND_1: 0x3b, FAN_COMMAND_2: 0x3c }),
  ...group(linear(""), "harmless", { FAN_COMMAND_3: 0x3e, FAN_COMMAND_4: 0x3f }),

  ...LIMITS.flatMap((limit) =>
    group(like(limit.quantity), limit.name.endsWith("warn") ? "harmless" : TRIPS, {
      [commandNameOf(limit)]: limit.command,
    }),
  ),
  ...group(like("vout"), TRIPS, { IOUT_OC_LV_FAULT_LIMIT: 0x48, POWER_GOOD_ON: 0x5e, POWER_GOOD_OFF: 0x5f }),
  ...group(like("iout"), TRIPS, { IOUT_UC_FAULT_LIMIT: 0x4b }),
  ...group(BYTE, TRIPS, {
    VOUT_OV_FAULT_RESPONSE: 0x41,
    VOUT_UV_FAULT_RESPONSE: 0x45,
    IOUT_OC_FAULT_RESPONSE: 0x47,
    IOUT_OC_LV_FAULT_RESPONSE: 0x49,
    IOUT_UC_FAULT_RESPONSE: 0x4c,
    OT_FAULT_RESPONSE: 0x50,
    UT_FAULT_RESPONSE: 0x54,
    VIN_OV_FAULT_RESPONSE: 0x56,
    VIN_UV_FAULT_RESPONSE: 0x5a,
    IIN_OC_FAULT_RESPONSE: 0x5c,
    TON_MAX_FAULT_RESPONSE: 0x63,
    POUT_OP_FAULT_RESPONSE: 0x69,
  }),
  ...group(linear("ms"), "harmless", { TON_DELAY: 0x60, TON_RISE: 0x61, TOFF_DELAY: 0x64, TOFF_FALL: 0x65 }),
  ...group(linear("ms"), "harmless", { TOFF_MAX_WARN_LIMIT: 0x66 }),
  ...group(linear("ms"), TRIPS, { TON_MAX_FAULT_LIMIT: 0x62 }),

  ...group({ kind: "status", bytes: 1 }, "read-only", { STATUS_BYTE: 0x78 }),
  ...group({ kind: "status", bytes: 2 }, "read-only", { STATUS_WORD: 0x79 }),
  ...group({ kind: "status", bytes: 1 }, "harmless", {
    STATUS_VOUT: 0x7a,
    STATUS_IOUT: 0x7b,
    STATUS_INPUT: 0x7c,
    STATUS_TEMPERATURE: 0x7d,
    STATUS_CML: 0x7e,
    STATUS_OTHER: 0x7f,
    STATUS_MFR_SPECIFIC: 0x80,
    STATUS_FANS_1_2: 0x81,
    STATUS_FANS_3_4: 0x82,
  }),

  ...(["vin", "iin", "pin", "vout", "iout", "pout"] as const).flatMap((one) => readings(one, pmbusName(`read-${one}`))),
  ...readings("temperature", "READ_TEMPERATURE", 3),
  ...readings("fan", "READ_FAN_SPEED", 4),
  ...group(linear("V"), "read-only", { READ_VCAP: 0x8a }),
  ...group(linear("%"), "read-only", { READ_DUTY_CYCLE: 0x94 }),
  ...group(linear("kHz"), "read-only", { READ_FREQUENCY: 0x95 }),

  ...group({ kind: "block" }, "read-only", { MFR_ID: 0x99, MFR_MODEL: 0x9a, MFR_REVISION: 0x9b, MFR_LOCATION: 0x9c }),
  ...group({ kind: "block" }, "read-only", {
    MFR_DATE: 0x9d,
    MFR_SERIAL: 0x9e,
    IC_DEVICE_ID: 0xad,
    IC_DEVICE_REV: 0xae,
  }),
  ...group(like("vin"), "read-only", { MFR_VIN_MIN: 0xa0, MFR_VIN_MAX: 0xa1 }),
  ...group(like("iin"), "read-only", { MFR_IIN_MAX: 0xa2 }),
  ...group(like("pin"), "read-only", { MFR_PIN_MAX: 0xa3 }),
  ...group(like("vout"), "read-only", { MFR_VOUT_MIN: 0xa4, MFR_VOUT_MAX: 0xa5 }),
  ...group(like("iout"), "read-only", { MFR_IOUT_MAX: 0xa6 }),
  ...group(like("pout"), "read-only", { MFR_POUT_MAX: 0xa7 }),
  ...group(like("temperature"), "read-only", { MFR_TAMBIENT_MAX: 0xa8, MFR_TAMBIENT_MIN: 0xa9 }),
  ...group(like("temperature"), "read-only", { MFR_MAX_TEMP_1: 0xc0, MFR_MAX_TEMP_2: 0xc1, MFR_MAX_TEMP_3: 0xc2 }),
  ...group(BYTE, "read-only", { MFR_PIN_ACCURACY: 0xac }),
  ...group(WORD, "harmless", { READ_KWH_CONFIG: 0x85 }),
  ...group(BINARY, "read-only", { READ_EIN: 0x86, READ_EOUT: 0x87, APP_PROFILE_SUPPORT: 0x9f }),
  ...group(BINARY, "read-only", { MFR_EFFICIENCY_LL: 0xaa, MFR_EFFICIENCY_HL: 0xab }),
  ...Array.from({ length: 16 }).flatMap((_, index) =>
    group(BINARY, "read-only", { [`USER_DATA_${String(index).padStart(2, "0")}`]: 0xb0 + index }),
  ),
].sort((a, b) => a.code - b.code);

/** The other standard commands. They redirect later commands, or are not a byte, word or block that can be read back. */
export const UNNAMED_COMMANDS: ReadonlyMap<string, number> = new Map(
  Object.entries({
    ...{ PAGE: 0x00, PHASE: 0x04, PAGE_PLUS_WRITE: 0x05, PAGE_PLUS_READ: 0x06, ZONE_ACTIVE: 0x08 },
    ...{ STORE_DEFAULT_CODE: 0x13, RESTORE_DEFAULT_CODE: 0x14, STORE_USER_CODE: 0x17, RESTORE_USER_CODE: 0x18 },
    ...{ QUERY: 0x1a, SMBALERT_MASK: 0x1b, COEFFICIENTS: 0x30, READ_KWH_IN: 0x83, READ_KWH_OUT: 0x84 },
    ...{ MFR_SPECIFIC_COMMAND_EXT: 0xfe, PMBUS_COMMAND_EXT: 0xff },
  }),
);

export function findCommand(given: string): Command {
  const name = pmbusName(given);
  const command = COMMANDS.find((candidate) => candidate.name === name);
  if (command) return command;
  if (name === "PAGE") throw invalid('PAGE is selected for each command: give --page (in the SDK, "page")');
  const code = UNNAMED_COMMANDS.get(name);
  if (code !== undefined)
    throw invalid(
      `${name} is a standard PMBus command that cannot be used by name: use its code, ${hex(code)}, in a raw transfer`,
    );
  const names = COMMANDS.map((candidate) => candidate.name);
  throw invalid(`${quote(given)} is not a PMBus command that busway knows by name${suggestion(name, names)}`);
}

/**
 * Why a write must be confirmed, if it must. Where a part has `moved` commands, a code has two meanings, the standard's
 * and the description's, and either may be the true one.
 */
export function hazardOf(command: Command, moved: Readonly<Record<string, number>> = {}): string | undefined {
  const code = moved[command.name] ?? command.code;
  const sharers = COMMANDS.filter((other) => other.code === code || moved[other.name] === code);
  for (const { name, access } of [command, ...sharers]) {
    if (typeof access === "string") continue;
    const subject = name === command.name ? name : `${command.name} is at ${hex(code)}, as is ${name}, which`;
    return `${subject} can ${access.can}`;
  }
  return undefined;
}

export function bytesOf({ data }: Command): 1 | 2 {
  return "bytes" in data ? data.bytes : 2;
}
