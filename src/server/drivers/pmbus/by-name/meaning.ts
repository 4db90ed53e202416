/** What the bytes of commands that are no numbers mean, and what a caller's value asks for. */
import { invalid } from "../../../../common/errors.js";
import { hex, shown } from "../../../../common/text.js";
import { signed } from "../../sensor-registers.js";
import { voutFormatName } from "../formats.js";
import { revisionName } from "../info.js";
import { flagsOf, namesOf } from "../status.js";
import { bytesOf, type Command } from "./table.js";

export interface Meaning {
  readonly text?: string;
  readonly flags?: readonly string[];
}

/** Each state's byte, and the bits of a byte that must match it. */
type States = Readonly<Record<string, readonly [byte: number, mask: number]>>;

const STATES: Readonly<Record<string, States>> = {
  OPERATION: {
    on: [0x80, 0xb0],
    off: [0x00, 0xc0],
    "soft-off": [0x40, 0xc0],
    "margin-low": [0x98, 0xbc],
    "margin-high": [0xa8, 0xbc],
    "margin-low-ignore-faults": [0x94, 0xbc],
    "margin-high-ignore-faults": [0xa4, 0xbc],
    avs: [0xb0, 0xb0],
  },
  WRITE_PROTECT: {
    none: [0x00, 0xff],
    "all-but-voltage": [0x20, 0xff],
    "all-but-operation": [0x40, 0xff],
    all: [0x80, 0xff],
  },
};

const BITS: Readonly<Record<string, string>> = {
  ON_OFF_CONFIG: "- - - waits-to-be-enabled obeys-operation obeys-pin pin-active-high turns-off-at-once",
  CAPABILITY: "pec 1-mhz 400-khz smbalert ieee-format avs - -",
};

function voutMode(byte: number): string {
  const name = voutFormatName(byte);
  const parameters = { LINEAR16: `, exponent ${signed(byte, 5)}`, VID: `, type ${byte & 0x1f}` };
  return `${name}${name === "LINEAR16" || name === "VID" ? parameters[name] : ""}${byte & 0x80 ? ", relative" : ""}`;
}

export function meaningOf({ name, code, data }: Command, raw: number): Meaning {
  if (data.kind === "status") return { flags: flagsOf(code, raw) };
  if (name === "VOUT_MODE") return { text: voutMode(raw) };
  if (name === "PMBUS_REVISION") return { text: revisionName(raw) };
  const bits = BITS[name];
  if (bits) return { flags: namesOf(raw, bits) };
  const [text] = Object.entries(STATES[name] ?? {}).find(([, [byte, mask]]) => (raw & mask) === byte) ?? [];
  return text ? { text } : {};
}

/** A number in the command's unit, or its byte or word. */
export type Setting = { readonly number: number } | { readonly raw: number };

/** With no leading zero, as `010` is 8 to i2c-tools and 10 to others. */
const DECIMAL = /^[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)$/;
const HEX = /^0x[\da-f]+$/i;

function numberIn(given: number | string): number {
  return typeof given === "number" || DECIMAL.test(given) || HEX.test(given) ? Number(given) : Number.NaN;
}

/** Undefined for a command with no data. */
export function parseSetting(command: Command, given: number | string | undefined): Setting | undefined {
  const { name, data } = command;
  if (data.kind === "none") {
    if (given === undefined) return undefined;
    throw invalid(`${name} takes no value`);
  }
  if (given === undefined) throw invalid(`${name} needs a value`);
  const states = Object.entries(STATES[name] ?? {});
  const state = states.find(([text]) => text === String(given).toLowerCase());
  if (state) return { raw: state[1][0] };

  const number = numberIn(given);
  const hasUnit = data.kind === "quantity" || data.kind === "linear";
  if (hasUnit && Number.isFinite(number) && !HEX.test(String(given))) return { number };
  // `OPERATION 1` looks like "on", and is the byte for "off".
  const isAmbiguous = states.length > 0 && !HEX.test(String(given));
  const most = 256 ** bytesOf(command) - 1;
  if (Number.isInteger(number) && number >= 0 && number <= most && !isAmbiguous) return { raw: number };
  const others = hasUnit ? ["a decimal number with no unit"] : states.map(([text]) => text);
  const raw = `its raw value as text from 0x0 to ${hex(most)}`;
  throw invalid(`${name} takes ${others.length > 0 ? `${others.join(", ")}, or ${raw}` : raw}, not ${shown(given)}`);
}
