/** What a device says of itself. */
import { BuswayError } from "../../../common/errors.js";
import { hex, printable } from "../../../common/text.js";
import { IC_DEVICE_ID, MFR_ID, MFR_MODEL, MFR_REVISION, MFR_SERIAL, PMBUS_REVISION } from "./commands.js";
import type { Inquiry } from "./inquiry.js";
import type { Link, PmbusAnswer } from "./link.js";

const STRINGS = {
  manufacturer: MFR_ID,
  model: MFR_MODEL,
  revision: MFR_REVISION,
  location: 0x9c,
  date: 0x9d,
  serial: MFR_SERIAL,
} as const;

export type StringName = keyof typeof STRINGS;

/** By the low half of PMBUS_REVISION. */
const REVISIONS = ["1.0", "1.1", "1.2", "1.3", "1.3.1", "1.4"];

/** Undefined if the part lacks the command. A failure is thrown, so that it is not taken for that. */
export function valueIfAny<T>(answer: PmbusAnswer<T>): T | undefined {
  if (answer.kind === "failed") throw answer.error;
  return answer.kind === "value" ? answer.value : undefined;
}

/** Undefined if nothing was ever stored there, in which case the bytes are all ones, and perhaps their count too. */
export async function readOptionalBlock(link: Link, command: number): Promise<Buffer | undefined> {
  try {
    const block = await link.readBlock(command);
    return block.every((byte) => byte === 0xff) ? undefined : Buffer.from(block);
  } catch (error) {
    if (error instanceof BuswayError && error.reason === "PROTOCOL_ERROR") return undefined;
    throw error;
  }
}

export async function readStrings(
  inquiry: Inquiry,
  names: readonly StringName[] = ["manufacturer", "model", "revision", "location", "date", "serial"],
): Promise<Partial<Record<StringName, string>>> {
  const strings: Partial<Record<StringName, string>> = {};
  for (const name of names) {
    const block = valueIfAny(await inquiry.ask(name, () => readOptionalBlock(inquiry.link, STRINGS[name])));
    const text = block?.toString("latin1").replace(/[\0 ]+$/, "");
    if (text) strings[name] = printable(text);
  }
  return strings;
}

export function revisionName(byte: number): string {
  return REVISIONS[byte & 0xf] ?? `unknown (${hex(byte)})`;
}

/** IC_DEVICE_ID as a number, whose low byte is sent first. */
export async function readDeviceId(link: Link): Promise<string | undefined> {
  const block = valueIfAny(await link.ask(() => readOptionalBlock(link, IC_DEVICE_ID)));
  return block && `0x${block.reverse().toString("hex")}`;
}

/** The revision of the command language, which is Part II. */
export async function readPmbusRevision(inquiry: Inquiry): Promise<Record<string, string>> {
  const byte = valueIfAny(await inquiry.ask("pmbus-revision", () => inquiry.link.readNumber(PMBUS_REVISION, 1)));
  if (byte === undefined || byte === 0xff) return {};
  return { "pmbus-revision": revisionName(byte) };
}
