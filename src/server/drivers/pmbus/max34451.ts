/** A monitor and sequencer. Pages 0 to 15 are each set up for a voltage or a current; 16 to 20 are temperatures. */
import type { BuswayError } from "../../../common/errors.js";
import { hex } from "../../../common/text.js";
import type { DeviceIo } from "../device-io.js";
import { UNUSED_ADVICE } from "../unused-readings.js";
import { ALL_ONES, limitsMatching, MFR_ID, MFR_MODEL, MFR_REVISION, type Quantity } from "./commands.js";
import { direct, type Format } from "./formats.js";
import { failure } from "./link.js";
import { selectPage } from "./paging.js";
import { type Channel, channel, firstPages, type Page, type Part } from "./part.js";

const MFR_CHANNEL_CONFIG = 0xe4;
const MFR_TEMP_SENSOR_CONFIG = 0xf0;
const SENSOR_ENABLED = 0x8000;
const SENSOR_FAULTY = 0x7fff;
const FIRST_TEMPERATURE_PAGE = 16;
const PAGES = 21;

/** By the low six bits of MFR_CHANNEL_CONFIG. The rest are logic inputs, or disabled. */
const SELECTIONS = new Map<number, "vout" | "iout">([
  [0x10, "vout"],
  [0x20, "vout"],
  [0x21, "vout"],
  [0x22, "iout"],
  [0x23, "iout"],
]);

/** Before this revision, the two overcurrent limits have each other's commands. */
const ETNA6 = 0x12;
const SWAPPED = new Map([
  [0x4a, 0x46],
  [0x46, 0x4a],
]);

/** From this revision, a step is 8 mV or 40 mA in place of 1 mV or 10 mA. */
const ETNA8 = 0x14;

/** Later parts give a small number. Those that give anything else, such as two characters, count as 0. */
async function readRevision(io: DeviceIo): Promise<number> {
  const first = await io.readWord(MFR_REVISION);
  // The scale depends on this, so one empty answer is not believed.
  const word = first === ALL_ONES ? await io.readWord(MFR_REVISION) : first;
  return word > 0xff ? 0 : word;
}

function formatOf(quantity: Quantity, revision: number): Format {
  if (quantity === "temperature") return direct({ m: 1, b: 0, R: 2 });
  const stepsPer = revision >= ETNA8 ? { volt: 125, amp: 25 } : { volt: 1000, amp: 100 };
  return direct({ m: quantity === "vout" ? stepsPer.volt : stepsPer.amp, b: 0, R: 0 });
}

function temperatureOn(page: number): Channel {
  return channel(`temp${page - FIRST_TEMPERATURE_PAGE + 1}`, "temperature");
}

/** Each input is set up for one of its two. */
export function max34451Readings(): Channel[] {
  const either = (page: number): Channel[] => [channel(`vout${page}`, "vout"), channel(`iout${page}`, "iout")];
  return firstPages(PAGES).flatMap((page) => (page < FIRST_TEMPERATURE_PAGE ? either(page) : temperatureOn(page)));
}

async function channelOn(io: DeviceIo, page: number): Promise<Channel | undefined> {
  if (page >= FIRST_TEMPERATURE_PAGE) return temperatureOn(page);
  const config = await io.readWord(MFR_CHANNEL_CONFIG);
  if (config === ALL_ONES) throw failure(io, "DEVICE_FAULT", `MFR_CHANNEL_CONFIG reads 0xffff on page ${page}`);
  const quantity = SELECTIONS.get(config & 0x3f);
  return quantity && channel(`${quantity}${page}`, quantity);
}

async function describe(io: DeviceIo, page: number, revision: number): Promise<Page> {
  const only = await channelOn(io, page);
  return {
    channels: only ? [only] : [],
    format: (quantity) =>
      quantity === only?.quantity
        ? formatOf(quantity, revision)
        : failure(io, "UNSUPPORTED", `page ${page} is not set up to measure ${quantity}`),
    async screen({ name, quantity }, word) {
      if (quantity !== "temperature") return undefined;
      const fault = (why: string): BuswayError => failure(io, "DEVICE_FAULT", `the sensor for ${name} ${why}`);
      if (word === SENSOR_FAULTY) return { outcome: "failed", error: fault("does not answer the part") };
      // A sensor that is disabled reads as 0 °C.
      if (word !== 0 || (await io.readWord(MFR_TEMP_SENSOR_CONFIG)) & SENSOR_ENABLED) return undefined;
      return { outcome: "lacked", error: fault(`has been disabled; ${UNUSED_ADVICE}`) };
    },
    locate: ({ command }) => (revision < ETNA6 ? SWAPPED.get(command) : undefined) ?? command,
  };
}

export const max34451: Part = {
  pages: PAGES,
  commands: ["PMBUS_REVISION"],
  limits: limitsMatching(/^(vout|iout|ot)-/),
  failureName: (page) => (page >= FIRST_TEMPERATURE_PAGE ? temperatureOn(page) : channel(`vout${page}`, "vout")),
  async open({ link: io }) {
    const revision = await readRevision(io);
    return {
      pages: firstPages(PAGES),
      select: (page) => selectPage(io, page),
      describe: (page) => describe(io, page, revision),
    };
  },
  // Its IDs are bytes and a word, where the specification has blocks of text.
  async info({ link: io }) {
    const ids = { manufacturer: hex(await io.readByte(MFR_ID)), model: hex(await io.readByte(MFR_MODEL)) };
    const revision = await io.readWord(MFR_REVISION);
    return revision === ALL_ONES ? ids : { ...ids, revision: hex(revision, 4) };
  },
  async identify(io) {
    const [maker, model] = [await io.readByte(MFR_ID), await io.readByte(MFR_MODEL)];
    return { matches: maker === 0x4d && model === 0x59, detail: `MFR_ID ${hex(maker)}, MFR_MODEL ${hex(model)}` };
  },
};
