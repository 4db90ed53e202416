/** STATUS_WORD and the registers that it points to. Bits are named from the highest down; `-` has no name. */
import { hex } from "../../../common/text.js";
import type { ControlValue } from "../driver.js";
import { ALL_ONES, STATUS_BYTE, STATUS_WORD } from "./commands.js";
import { Probe } from "./inquiry.js";
import { failure, type Link } from "./link.js";

const WORD_BITS =
  "vout iout-pout input mfr-specific power-not-good fans other unknown " +
  "busy off vout-ov-fault iout-oc-fault vin-uv-fault temperature cml none-of-the-above";

const DETAILS: readonly (readonly [name: string, command: number, summaryMask: number, bits: string])[] = [
  ["vout", 0x7a, 0x8020, "ov-fault ov-warn uv-warn uv-fault max-min-warn ton-max-fault toff-max-warn tracking-error"],
  ["iout", 0x7b, 0x4010, "oc-fault oc-lv-fault oc-warn uc-fault share-fault power-limiting op-fault op-warn"],
  ["input", 0x7c, 0x2008, "ov-fault ov-warn uv-warn uv-fault off-for-low-vin oc-fault oc-warn op-warn"],
  ["temperature", 0x7d, 0x0004, "ot-fault ot-warn ut-warn ut-fault - - - -"],
  [
    "cml",
    0x7e,
    0x0002,
    "invalid-command invalid-data pec-failed memory-fault processor-fault - other-comms other-logic",
  ],
  ["other", 0x7f, 0x0200, "- - fuse-a fuse-b or-ing-a or-ing-b or-ing-output first-to-alert"],
  ["mfr-specific", 0x80, 0x1000, "- - - - - - - -"],
  [
    "fans-1-2",
    0x81,
    0x0400,
    "fan1-fault fan2-fault fan1-warn fan2-warn fan1-overridden fan2-overridden airflow-fault airflow-warn",
  ],
  ["fans-3-4", 0x82, 0x0400, "fan3-fault fan4-fault fan3-warn fan4-warn fan3-overridden fan4-overridden - -"],
];

/** The bits that are set in a status command's value. */
export function flagsOf(command: number, value: number): string[] {
  if (command === STATUS_BYTE || command === STATUS_WORD) return namesOf(value, WORD_BITS);
  return namesOf(value, DETAILS.find(([, code]) => code === command)?.[3] ?? "");
}

export function namesOf(value: number, bits: string): string[] {
  return bits.split(" ").flatMap((name, index, all) => {
    const bit = all.length - 1 - index;
    if (!(value & (1 << bit))) return [];
    return name === "-" ? `bit${bit}` : name;
  });
}

/** The status of the selected page, under keys that start with `prefix`. */
export async function decodeStatus(link: Link, prefix: string, inverted = 0): Promise<Record<string, ControlValue>> {
  const word = await link.status(STATUS_WORD);
  if (word === ALL_ONES) throw failure(link, "DEVICE_FAULT", "STATUS_WORD reads 0xffff, which is taken for no answer");
  const status: Record<string, ControlValue> = {
    [`${prefix}-word`]: hex(word, 4),
    [`${prefix}-flags`]: namesOf(word ^ inverted, WORD_BITS),
  };
  for (const [name, command, summaryMask, bits] of DETAILS) {
    if (!(word & summaryMask)) continue;
    const byte = await link.ask(() => link.readByte(command));
    const isAnswered = byte.kind === "value" && byte.value !== 0xff;
    status[`${prefix}-${name}`] = isAnswered ? namesOf(byte.value, bits) : "no answer";
  }
  return status;
}

const NONE_OF_THE_ABOVE = 0x0001;

/**
 * What a status word and the registers behind it say, in the most exact words that the part has: `temperature
 * ot-fault` if it has that register, and `temperature` if not. Asking for one that it lacks leaves no fault.
 */
export async function raisedFlags(link: Link, given: number, inverted = 0): Promise<string[]> {
  const word = given ^ inverted;
  const flags: string[] = [];
  let unexplained = word;
  let probe: Probe | undefined;
  for (const [name, command, summaryMask, bits] of DETAILS) {
    if (!(word & summaryMask)) continue;
    probe ??= await Probe.discreetly()(link);
    const byte = await probe.ask(name, () => link.readNumber(command, 1));
    if (byte.kind !== "value" || byte.value === 0xff || byte.value === 0) continue;
    flags.push(...namesOf(byte.value, bits).map((bit) => `${name} ${bit}`));
    unexplained &= ~summaryMask;
  }
  // That bit only points from the low byte to the high one.
  if (word & 0xff00) unexplained &= ~NONE_OF_THE_ABOVE;
  return [...flags, ...namesOf(unexplained, WORD_BITS)];
}
