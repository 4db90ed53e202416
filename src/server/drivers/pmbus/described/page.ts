/** Describes a selected page, from the part's description and the registers that its conditions test. */
import type { BuswayError } from "../../../../common/errors.js";
import { hex } from "../../../../common/text.js";
import { listOf } from "../../described/description.js";
import type { PartSettings } from "../../described/resolve.js";
import { UNUSED_ADVICE } from "../../unused-readings.js";
import { ALL_ONES, commandNameOf, type Limit, type Quantity, VOUT_MODE } from "../commands.js";
import { type Format, voutFormatName } from "../formats.js";
import { failure, type Link } from "../link.js";
import type { Channel, Objection, Page } from "../part.js";
import { relativeLimit } from "../set-limit.js";
import type { DescribedChannel, FormatDescription, PmbusRule, PmbusSection } from "./section.js";
import { buildFormat, type CommandContents, chooseFormat, governs, holds, rulesFor, testedRegisters } from "./setup.js";

class DescribedPage implements Page {
  constructor(
    private readonly link: Link,
    private readonly section: PmbusSection,
    private readonly settings: PartSettings,
    readonly channels: readonly DescribedChannel[],
    private readonly contents: CommandContents,
  ) {}

  get isLinear(): boolean {
    const { formats, cases = [] } = this.section;
    const all = [formats, ...cases.map((one) => one.formats)].flatMap((some) => Object.entries(some ?? {}));
    return all.every(([quantity, format]) => quantity === "vout" || format === "linear11");
  }

  chosen(quantity: Quantity): FormatDescription | undefined {
    return chooseFormat(this.section, quantity, this.contents, this.settings);
  }

  format(quantity: Quantity): Format | BuswayError {
    const cannot = (why: string): BuswayError =>
      failure(this.link, "UNSUPPORTED", `cannot convert ${quantity}: ${why}`);
    const format = this.chosen(quantity);
    if (!format) return cannot("the part's description gives it no format");
    const ohms = this.settings["shunt-ohms"];
    if (typeof format === "object" && format["per-milliohm"] && ohms === undefined)
      return cannot('declare the sense resistor as "shunt-ohms"');
    if (format !== "linear16") return buildFormat(format, 0, Number(ohms));
    const mode = this.contents.get(VOUT_MODE);
    if (mode === undefined) return cannot("this page has no output");
    if (voutFormatName(mode) === "LINEAR16") return buildFormat(format, mode, 0);
    return failure(this.link, "DEVICE_FAULT", `VOUT_MODE is ${hex(mode)}, which is not LINEAR16; check the part`);
  }

  exclude(channel: Channel): Objection | undefined {
    const own = this.channels.find(({ name }) => name === channel.name);
    const applies = (rule: PmbusRule): boolean =>
      own !== undefined && governs(rule, own) && holds(rule.when, this.contents, this.settings);
    const absence = this.section.absent?.find(applies);
    const rule = absence ?? this.section.faults?.find(applies);
    if (!rule) return undefined;
    const error = failure(this.link, "DEVICE_FAULT", `${channel.name}: ${rule.message}; ${UNUSED_ADVICE}`);
    return { outcome: absence ? "lacked" : "failed", error };
  }

  async screen({ name, quantity }: Channel, word: number): Promise<Objection | undefined> {
    const format = this.chosen(quantity);
    if (typeof format !== "object") return undefined;
    const object = (why: string): Objection => ({
      outcome: "failed",
      error: failure(this.link, "DEVICE_FAULT", `${name} reads ${hex(word, 4)}, ${why}`),
    });
    if (listOf(format["no-reading"]).includes(word)) return object("which means that it has no reading");
    return word >= 2 ** (format.bits ?? Infinity) - 1 ? object("at or past the end of its range") : undefined;
  }

  locate(limit: Limit): number | BuswayError {
    const { moved = {} } = this.section;
    const mode = this.contents.get(VOUT_MODE) ?? 0;
    return relativeLimit(this.link, mode, limit) ?? moved[limit.name] ?? moved[commandNameOf(limit)] ?? limit.command;
  }
}

/** A word of configuration. Scales depend on it, so all ones is not believed. */
export async function readSetup(link: Link, register: number): Promise<number> {
  const word = await link.readWord(register);
  if (word !== ALL_ONES) return word;
  throw failure(link, "DEVICE_FAULT", `its register ${hex(register)} reads 0xffff; check the part`);
}

/** Throws if a fault that names no readings holds, as that spoils the whole page. */
export async function describePage(
  link: Link,
  section: PmbusSection,
  settings: PartSettings,
  channels: readonly DescribedChannel[],
): Promise<Page> {
  const contents = new Map<number, number>();
  for (const [register, bytes] of testedRegisters(section, channels))
    contents.set(register, await (bytes === 1 ? link.readByte(register) : readSetup(link, register)));
  const isWhole = ({ readings, when }: PmbusRule): boolean => !readings && holds(when, contents, settings);
  const fault = rulesFor(section.faults, channels).find(isWhole);
  if (fault) throw failure(link, "DEVICE_FAULT", `on page ${channels[0]?.page}, ${fault.message}`);

  const page = new DescribedPage(link, section, settings, channels, contents);
  const hasOutput = channels.some(({ quantity }) => quantity === "vout");
  if (hasOutput && page.chosen("vout") === "linear16" && !contents.has(VOUT_MODE))
    contents.set(VOUT_MODE, await link.readByte(VOUT_MODE));
  return page;
}
