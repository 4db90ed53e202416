/** Reads commands by name, and converts them in the formats of the page that they are on. */
import { NO_BYTES, toBytes, toNumber } from "../../../../common/bytes.js";
import { BuswayError } from "../../../../common/errors.js";
import { printable } from "../../../../common/text.js";
import type { DeviceIo } from "../../device-io.js";
import { ALL_ONES, commandNameOf, FAN_CONFIG_1_2, FAN_CONFIG_3_4, QUANTITIES, STATUS_WORD } from "../commands.js";
import { type Format, linear11 } from "../formats.js";
import { readOptionalBlock } from "../info.js";
import { type Inquiry, Probe, plainInquiry } from "../inquiry.js";
import { converse, failure, type Link } from "../link.js";
import { confirmPage } from "../paging.js";
import { type Channel, type Page, type Part, type PmbusLayout, pagesMeant, type Unit } from "../part.js";
import { readChannels } from "../readings.js";
import { type Meaning, meaningOf } from "./meaning.js";
import { bytesOf, COMMANDS, type Command } from "./table.js";

export interface Value extends Meaning {
  readonly command: string;
  readonly page: number;
  readonly data: Uint8Array;
  readonly number?: number;
  readonly unit?: string;
  readonly error?: BuswayError;
}

type Content = Omit<Value, "command" | "page">;

/** The part does not have the command, or is not set up to measure it. */
class Lacked {
  constructor(readonly error: BuswayError) {}
}

const UNITS = { voltage: "V", current: "A", power: "W", temperature: "°C", fan: "RPM" } as const;

/** For each FAN_COMMAND, its FAN_CONFIG and the bit there that makes it a speed. */
const FAN_MODES: Readonly<Record<string, readonly [command: number, rpmBit: number]>> = {
  FAN_COMMAND_1: [FAN_CONFIG_1_2, 0x40],
  FAN_COMMAND_2: [FAN_CONFIG_1_2, 0x04],
  FAN_COMMAND_3: [FAN_CONFIG_3_4, 0x40],
  FAN_COMMAND_4: [FAN_CONFIG_3_4, 0x04],
};

function isListed({ commands, limits }: Part, { name, code }: Command): boolean {
  return code === STATUS_WORD || commands.includes(name) || limits.some((limit) => commandNameOf(limit) === name);
}

/** Whether the command says the same on every page. */
function isOfWholePart({ name, data }: Command): boolean {
  if (data.kind === "block") return !data.isBinary;
  return ["WRITE_PROTECT", "CAPABILITY", "PMBUS_REVISION"].includes(name);
}

/** A command that the part is not known to have may be acknowledged and answered all the same, so CML is watched. */
export function inquirerFor(part: Part, command: Command | undefined): (link: Link) => Inquiry | Promise<Inquiry> {
  const isKnown = !command || command.data.kind === "reading" || isListed(part, command);
  return isKnown && !part.isGeneric ? plainInquiry : Probe.discreetly();
}

/** A fault that spoils a page's conversions must not keep anybody from seeing its status, or switching it off. */
export async function describeFor(layout: PmbusLayout, number: number, command: Command | undefined): Promise<Page> {
  try {
    return await layout.describe(number);
  } catch (error) {
    const isNeeded = !command || command.data.kind === "reading" || command.data.kind === "quantity";
    if (isNeeded || !(error instanceof BuswayError) || error.reason !== "DEVICE_FAULT") throw error;
    return { channels: [], format: () => error };
  }
}

/** One page, which has been selected. */
export class SelectedPage {
  readonly #link: Link;

  constructor(
    private readonly inquiry: Inquiry,
    private readonly unit: Unit,
    readonly number: number,
    private readonly page: Page,
  ) {
    this.#link = inquiry.link;
  }

  /** Whether the command has anything to do with what this page measures. */
  concerns(command: Command): boolean {
    const { data } = command;
    if (data.kind === "reading") return this.page.channels.some(({ standard }) => standard === command.code);
    const quantity = command.name === "VOUT_MODE" ? "vout" : data.kind === "quantity" && data.quantity;
    return !quantity || this.page.channels.some((channel) => channel.quantity === quantity);
  }

  /** Where the part has the command. */
  codeOf(command: Command): number {
    const code = this.#locate(command);
    return typeof code === "number" ? code : command.code;
  }

  /** Undefined if the command is no number, or is known not to have a standard format. */
  formatOf(command: Command): Format | BuswayError | undefined {
    const { name, data } = command;
    if (this.unit.part.raw?.includes(name)) return undefined;
    if (data.kind === "linear") return this.page.isLinear ? linear11 : undefined;
    if (data.kind !== "quantity") return undefined;
    const code = this.#locate(command);
    return code instanceof BuswayError ? code : this.page.format(data.quantity);
  }

  /** Undefined if the part turns out to lack it, and `mayLack`. */
  async read(command: Command, mayLack: boolean): Promise<Value | undefined> {
    const content = await this.#content(command);
    const where = { command: command.name, page: this.number };
    if (!(content instanceof Lacked)) return { ...where, ...content };
    return mayLack ? undefined : { ...where, data: NO_BYTES, error: content.error };
  }

  #locate({ name, code, data }: Command): number | BuswayError | undefined {
    return data.kind === "quantity" ? this.page.locate?.({ name, quantity: data.quantity, command: code }) : undefined;
  }

  #channel({ name, code, data }: Command): Channel | undefined {
    return this.page.channels.find(({ standard }) => standard === code) ?? this.#guess(name, code, data);
  }

  /** Nothing says which readings a generic part has on its later pages, so one that is asked for by page is tried. */
  #guess(name: string, code: number, data: Command["data"]): Channel | undefined {
    if (!this.unit.part.isGeneric || data.kind !== "reading") return undefined;
    return { name, kind: QUANTITIES[data.quantity].kind, quantity: data.quantity, command: code, standard: code };
  }

  #lacks({ name }: Command, why: string): Lacked {
    return new Lacked(failure(this.#link, "UNSUPPORTED", `it has no ${name} on page ${this.number}: ${why}`));
  }

  async #content(command: Command): Promise<Content | Lacked> {
    if (command.data.kind === "reading") return this.#reading(command);
    const answer = await this.inquiry.ask(command.name, () => this.#bytes(command));
    if (answer.kind === "failed") return { data: NO_BYTES, error: answer.error };
    if (answer.kind === "refused") return this.#lacks(command, "it refuses the command");
    const data = answer.value;
    if (command.data.kind !== "block") return this.#decode(command, data ?? NO_BYTES);
    if (!data) return { data: NO_BYTES, text: "" };
    return command.data.isBinary ? { data } : { data, ...textIn(data) };
  }

  async #bytes(command: Command): Promise<Uint8Array | undefined> {
    if (command.data.kind === "block") return readOptionalBlock(this.#link, command.code);
    const bytes = bytesOf(command);
    return toBytes(await this.#link.readNumber(this.codeOf(command), bytes), bytes, "little");
  }

  async #decode(command: Command, data: Uint8Array): Promise<Content | Lacked> {
    const raw = toNumber(data, "little");
    const doubt = this.#doubt(command, raw);
    if (doubt) return { data, error: failure(this.#link, "DEVICE_FAULT", `${command.name} reads ${doubt}`) };
    const format = this.formatOf(command);
    if (format instanceof BuswayError) return { data, error: format };
    if (format) return { data, number: format.decode(raw), unit: await this.#unitOf(command) };
    const inverted = command.code === STATUS_WORD ? (this.unit.part.invertedStatus ?? 0) : 0;
    return { data, ...meaningOf(command, raw ^ inverted) };
  }

  /** All ones and zero are what parts send for a command that they lack. */
  #doubt(command: Command, raw: number): string | undefined {
    const { inquiry } = this;
    const isAllOnes = raw === (bytesOf(command) === 1 ? 0xff : ALL_ONES);
    if (isAllOnes && command.code === STATUS_WORD) return "0xffff, which is taken for no answer";
    if (!(inquiry instanceof Probe) || command.data.kind === "status") return undefined;
    if (isAllOnes && !command.name.endsWith("_RESPONSE")) return "all ones, which is taken for no answer";
    return raw === 0 && inquiry.doubtsZero ? "zero, which may be no answer until the CML fault is cleared" : undefined;
  }

  async #unitOf({ name, data }: Command): Promise<string> {
    if (data.kind === "quantity") return UNITS[QUANTITIES[data.quantity].kind];
    const fanMode = FAN_MODES[name];
    if (fanMode) return (await this.#link.readByte(fanMode[0])) & fanMode[1] ? "RPM" : "%";
    return data.kind === "linear" ? data.unit : "";
  }

  async #reading(command: Command): Promise<Content | Lacked> {
    const { inquiry, unit, page } = this;
    const channel = this.#channel(command);
    if (!channel) return this.#lacks(command, "that page has no such reading");
    const sweep = {
      link: this.#link,
      ask: inquiry.ask.bind(inquiry),
      doubtsZero: () => inquiry instanceof Probe && inquiry.doubtsZero,
    };
    const [found] = await readChannels(sweep, { ...unit, unused: [] }, this.number, page, [channel]);
    if (found?.outcome === "value")
      return { data: toBytes(found.word, 2, "little"), number: found.value, unit: UNITS[found.kind] };
    if (found?.outcome === "failed") return { data: NO_BYTES, error: found.error };
    const wasDisowned = inquiry instanceof Probe && inquiry.missing.has(channel.name);
    if (found?.error.reason === "DEVICE_FAULT" && !wasDisowned) return new Lacked(found.error);
    return this.#lacks(command, "it refuses the command");
  }

  /** Whether a listing of the page has the command. */
  lists(command: Command, isFirst: boolean): boolean {
    const { part, unused } = this.unit;
    if (command.data.kind !== "reading")
      return isListed(part, command) && this.concerns(command) && (isFirst || !isOfWholePart(command));
    return this.page.channels.some(({ standard, name }) => standard === command.code && !unused.includes(name));
  }
}

function textIn(block: Uint8Array): Meaning {
  const text = Buffer.from(block)
    .toString("latin1")
    .replace(/[\0 ]+$/, "");
  return /^[ -~]*$/.test(text) ? { text: printable(text) } : {};
}

async function listPage(page: SelectedPage, { isGeneric }: Part, isFirst: boolean): Promise<Value[]> {
  const values: Value[] = [];
  for (const command of COMMANDS.filter((one) => page.lists(one, isFirst))) {
    const value = await page.read(command, isGeneric === true || command.data.kind === "reading");
    // A generic part that answers all ones for a setting does not have it.
    const isUnanswered =
      isGeneric && value?.error && value.data.length > 0 && value.data.every((byte) => byte === 0xff);
    if (value && (!isUnanswered || command.code === STATUS_WORD)) values.push(value);
  }
  return values;
}

async function readOn(page: SelectedPage, command: Command, isChosen: boolean): Promise<Value[]> {
  const value = isChosen || page.concerns(command) ? await page.read(command, false) : undefined;
  return value ? [value] : [];
}

/** @param command Undefined for all that the part is known to have. */
export function readByName(io: DeviceIo, unit: Unit, command?: Command, only?: number): Promise<Value[]> {
  const { part, habits } = unit;
  const inquire = inquirerFor(part, command);
  return converse(io, habits, async (link) => {
    const inquiry = await inquire(link);
    const layout = await part.open(inquiry);
    const meant = pagesMeant(link, layout, only);
    const pages = command && isOfWholePart(command) ? meant.slice(0, 1) : meant;
    const values: Value[] = [];
    for (const number of pages) {
      await layout.select(number);
      const failuresBefore = link.failures;
      const page = new SelectedPage(inquiry, unit, number, await describeFor(layout, number, command));
      values.push(
        ...(await (command ? readOn(page, command, pages.length === 1) : listPage(page, part, number === pages[0]))),
      );
      if (link.failures > failuresBefore) await confirmPage(link);
    }
    if (values.length === 0) throw failure(link, "UNSUPPORTED", `none of its pages has ${command?.name ?? "anything"}`);
    return values;
  });
}
