/** Any part that follows the specification. It is asked what it has. */
import { BuswayError } from "../../../common/errors.js";
import { hex } from "../../../common/text.js";
import { FAN_CONFIG_1_2, FAN_CONFIG_3_4, LIMITS, PAGE, QUANTITIES, type Quantity, VOUT_MODE } from "./commands.js";
import { type Coefficients, direct, type Format, linear11, linear16, voutFormatName } from "./formats.js";
import { readStrings } from "./info.js";
import type { Inquiry } from "./inquiry.js";
import { failure, type Link, type PmbusAnswer } from "./link.js";
import { selectPage } from "./paging.js";
import { type Channel, channel, firstPages, type Objection, type Page, type Part } from "./part.js";
import { relativeLimit } from "./set-limit.js";

export interface GenericSettings {
  readonly pages: number;
  readonly coefficients?: { readonly [Q in Quantity]?: Coefficients | undefined } | undefined;
  readonly linear11: boolean;
}

/** What is worth asking for when the part is to show all that it has. */
const USUAL_COMMANDS = [
  ...["OPERATION", "ON_OFF_CONFIG", "WRITE_PROTECT", "CAPABILITY", "VOUT_MODE", "VOUT_COMMAND", "VOUT_MAX"],
  ...["VOUT_MARGIN_HIGH", "VOUT_MARGIN_LOW", "PMBUS_REVISION", "MFR_ID", "MFR_MODEL", "MFR_REVISION", "MFR_SERIAL"],
];

/** In each FAN_CONFIG, the bits that say that its first and its second fan are fitted. */
const FITTED = [0x80, 0x08];

/** Nothing in the protocol says whether these differ by page, so they are read on page 0 alone. */
const OF_NO_RAIL = [
  channel("vin", "vin"),
  channel("iin", "iin"),
  channel("pin", "pin"),
  ...[0, 1, 2].map((index) => channel(`temp${index + 1}`, "temperature", index)),
  ...[0, 1, 2, 3].map((index) => channel(`fan${index + 1}`, "fan", index)),
];

export function channelsOn(page: number): Channel[] {
  const rail = (["vout", "iout", "pout"] as const).map((quantity) => channel(`${quantity}${page}`, quantity));
  return page === 0 ? [...OF_NO_RAIL, ...rail] : rail;
}

/** VOUT_MODE; or undefined if the part has none; or why it could not be read. */
type Mode = number | undefined | BuswayError;

function modeOf(answer: PmbusAnswer<number>): Mode {
  if (answer.kind === "failed") return answer.error;
  return answer.kind === "value" && answer.value !== 0xff ? answer.value : undefined;
}

function cannotConvert(link: Link, quantity: Quantity, why: string): BuswayError {
  return failure(link, "UNSUPPORTED", `cannot convert ${quantity}: ${why}`);
}

const adviceFor = (quantity: Quantity): string => `declare "coefficients.${quantity}" from the data sheet`;

function outputFormat(link: Link, { coefficients }: GenericSettings, mode: Mode): Format | BuswayError {
  if (mode instanceof BuswayError) return mode;
  const declared = coefficients?.vout && direct(coefficients.vout);
  if (mode === undefined) return declared ?? cannotConvert(link, "vout", "the part gives no VOUT_MODE");
  const name = voutFormatName(mode);
  if (name === "LINEAR16") return linear16(mode);
  if (name === "DIRECT") return declared ?? cannotConvert(link, "vout", `it is DIRECT; ${adviceFor("vout")}`);
  return cannotConvert(link, "vout", `VOUT_MODE is ${hex(mode)}, which is ${name}`);
}

function formatOf(link: Link, settings: GenericSettings, quantity: Quantity, mode: Mode): Format | BuswayError {
  if (quantity === "vout") return outputFormat(link, settings, mode);
  const coefficients = settings.coefficients?.[quantity];
  if (coefficients) return direct(coefficients);
  if (settings.linear11 || mode === undefined) return linear11;
  if (mode instanceof BuswayError) return mode;
  // A part that uses one of these for its output mostly uses it throughout, and any word is valid LINEAR11.
  const name = voutFormatName(mode);
  if (name !== "DIRECT" && name !== "IEEE half precision") return linear11;
  return cannotConvert(link, quantity, `VOUT_MODE says ${name}; ${adviceFor(quantity)}, or "linear11: true"`);
}

async function describe(
  inquiry: Inquiry,
  settings: GenericSettings,
  page: number,
  channels: readonly Channel[],
): Promise<Page> {
  const { link } = inquiry;
  const mode = modeOf(await inquiry.ask(`vout-mode${page}`, () => link.readNumber(VOUT_MODE, 1)));
  const fanConfigs = new Map<number, PmbusAnswer<number>>();

  // A part may answer for a fan that is not fitted.
  const excludeFan = async ({ name, command }: Channel): Promise<Objection | undefined> => {
    const index = command - QUANTITIES.fan.command;
    const from = index < 2 ? FAN_CONFIG_1_2 : FAN_CONFIG_3_4;
    const config = fanConfigs.get(from) ?? (await inquiry.ask(`fan-config${from}`, () => link.readNumber(from, 1)));
    fanConfigs.set(from, config);
    if (config.kind === "failed") return { outcome: "failed", error: config.error };
    if (config.kind === "refused" || config.value & (FITTED[index % 2] ?? 0)) return undefined;
    return { outcome: "lacked", error: failure(link, "DEVICE_FAULT", `FAN_CONFIG says that ${name} is not fitted`) };
  };
  return {
    channels,
    format: (quantity) => formatOf(link, settings, quantity, mode),
    exclude: (one) => (one.quantity === "fan" ? excludeFan(one) : undefined),
    locate: (limit) => (typeof mode === "number" && relativeLimit(link, mode, limit)) || limit.command,
    isLinear: !settings.coefficients && formatOf(link, settings, "temperature", mode) === linear11,
  };
}

/** 0xff is the page that means all of them, and also what a part with no pages may answer. Only the first can be left. */
async function readPage(link: Link, pages: number): Promise<number> {
  const page = await link.readNumber(PAGE, 1);
  if (page !== 0xff) return page;
  await link.writeByte(PAGE, 0);
  const after = await link.readNumber(PAGE, 1);
  if (after === 0xff && pages === 1) throw failure(link, "DATA_NACK", "PAGE stays at 0xff");
  if (after !== 0xff) link.firstPage ??= page;
  return after;
}

/** A part that is declared with one page may have more, and have been left on another. */
async function select(inquiry: Inquiry, pages: number, page: number): Promise<void> {
  const { link } = inquiry;
  if (link.page === undefined) {
    const current = await inquiry.ask("page", () => readPage(link, pages));
    if (current.kind === "failed") throw current.error;
    if (current.kind === "value" && current.value !== 0xff) link.page = current.value;
    // A part that reads all ones would take any page without a word, and go on answering for its only one.
    else if (current.kind === "value" && page > 0)
      throw failure(link, "DEVICE_FAULT", "PAGE reads 0xff; check its pages");
  }
  if (link.page !== undefined) return selectPage(link, page);
  if (pages === 1) return;

  // Some parts take PAGE but cannot be asked for it. One that will not take it either has page 0 alone.
  const written = await inquiry.ask(`page${page}`, () => link.writeByte(PAGE, page));
  if (written.kind === "failed") throw written.error;
  if (written.kind === "refused" && page > 0) throw failure(link, "DEVICE_FAULT", `it has no page ${page}`);
}

export function generic(settings: GenericSettings): Part {
  const pages = firstPages(settings.pages);
  const channels = pages.map(channelsOn);
  return {
    pages: settings.pages,
    limits: LIMITS,
    commands: USUAL_COMMANDS,
    isGeneric: true,
    supply: "standard",
    failureName: (page) => ({ name: `vout${page}`, kind: "voltage" }),
    open: (inquiry) => ({
      pages,
      select: (page) => select(inquiry, settings.pages, page),
      describe: (page) => describe(inquiry, settings, page, channels[page] ?? []),
    }),
    info: (inquiry) => readStrings(inquiry),
  };
}
