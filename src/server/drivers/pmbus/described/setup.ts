/** What a description says of one page, given what its registers hold. The driver and the simulator both use this. */
import { listOf, type OneOrMore } from "../../described/description.js";
import { type PartSettings, settingsAllow } from "../../described/resolve.js";
import type { Quantity } from "../commands.js";
import { direct, type Format, linear11, linear16, vid } from "../formats.js";
import {
  type DescribedChannel,
  type FormatDescription,
  type PmbusCondition,
  type PmbusRule,
  type PmbusSection,
  quantityOf,
} from "./section.js";

/** By command code. */
export type CommandContents = ReadonlyMap<number, number>;

export function governs({ readings }: PmbusRule, { source, name }: DescribedChannel): boolean {
  return readings?.some((one) => one === source || one === name) ?? true;
}

/** The rules that bear on a page with these channels. */
export function rulesFor(rules: readonly PmbusRule[] | undefined, channels: readonly DescribedChannel[]): PmbusRule[] {
  return (rules ?? []).filter((rule) => channels.some((channel) => governs(rule, channel)));
}

/** The registers that a page's conditions test, each with its width. */
export function testedRegisters(section: PmbusSection, channels: readonly DescribedChannel[]): Map<number, number> {
  const { cases = [], absent, faults } = section;
  const conditions = [...cases, ...rulesFor(absent, channels), ...rulesFor(faults, channels)].flatMap(({ when }) =>
    listOf(when),
  );
  return new Map(conditions.flatMap(({ register, bytes = 1 }) => (register === undefined ? [] : [[register, bytes]])));
}

export function holds(when: OneOrMore<PmbusCondition>, contents: CommandContents, settings: PartSettings): boolean {
  const registersAllow = listOf(when).every(
    ({ register, mask = 0xffff, value, not }) =>
      register === undefined ||
      listOf(value ?? not).includes((contents.get(register) ?? 0) & mask) === (not === undefined),
  );
  return registersAllow && settingsAllow(when, settings);
}

/** Undefined if the part has no reading of the quantity, and gives it no format. */
export function chooseFormat(
  { cases = [], formats, pages }: PmbusSection,
  quantity: Quantity,
  contents: CommandContents,
  settings: PartSettings,
): FormatDescription | undefined {
  const chosen = cases.find((one) => one.formats[quantity] && holds(one.when, contents, settings));
  const given = chosen?.formats[quantity] ?? formats?.[quantity];
  if (given) return given;
  const isMeasured = pages.flat().some((one) => quantityOf(typeof one === "string" ? one : one.read) === quantity);
  if (!isMeasured) return undefined;
  return quantity === "vout" ? "linear16" : "linear11";
}

export function buildFormat(format: FormatDescription, voutMode: number, ohms: number): Format {
  if (format === "linear11") return linear11;
  if (format === "linear16") return linear16(voutMode);
  if (typeof format === "string") return vid(format);
  const { m, b, R, bits } = format;
  const slope = format["per-milliohm"] ? m * (ohms * 1000) : m;
  return direct({ m: slope, b, R }, bits === undefined ? undefined : [0, 2 ** bits - 1]);
}
