/** A regulator with two rails, each of which has its own input current, input power and temperatures. */
import { hex } from "../../../common/text.js";
import type { DeviceIo } from "../device-io.js";
import { IC_DEVICE_ID, limitsMatching, type Quantity, VOUT_MODE } from "./commands.js";
import { direct, voutFormatName } from "./formats.js";
import { readOptionalBlock, readStrings, valueIfAny } from "./info.js";
import { failure, type Link } from "./link.js";
import { selectPage } from "./paging.js";
import { type Channel, channel, type Page, type Part } from "./part.js";

const DEVICE_ID = "0x49d28100";

/** DIRECT's R. Everywhere, m is 1 and b is 0. */
const DECIMALS: Partial<Record<Quantity, number>> = { vin: 2, iin: 2, vout: 3, iout: 1 };

function rail(page: number): Channel[] {
  return (["iin", "pin", "vout", "iout", "pout"] as const).map((quantity) => channel(`${quantity}${page}`, quantity));
}

const CHANNELS = [
  [channel("vin", "vin"), ...[0, 1, 2].map((index) => channel(`temp${index + 1}`, "temperature", index)), ...rail(0)],
  // READ_TEMPERATURE_2 is the controller's own, and so is not read again.
  [channel("temp4", "temperature", 0), channel("temp5", "temperature", 2), ...rail(1)],
];

async function describe(io: DeviceIo, page: number): Promise<Page> {
  const mode = await io.readByte(VOUT_MODE);
  if (voutFormatName(mode) !== "DIRECT") {
    throw failure(io, "DEVICE_FAULT", `VOUT_MODE is ${hex(mode)} on page ${page}, not DIRECT; check the part`);
  }
  return { channels: CHANNELS[page] ?? [], format: (quantity) => direct({ m: 1, b: 0, R: DECIMALS[quantity] ?? 0 }) };
}

async function readDeviceId(link: Link): Promise<string | undefined> {
  const block = valueIfAny(await link.ask(() => readOptionalBlock(link, IC_DEVICE_ID)));
  return block && `0x${block.reverse().toString("hex")}`;
}

export const isl69260: Part = {
  pages: 2,
  limits: limitsMatching(/^(vout-.*-fault|iout-oc-fault|vin-.*|iin-.*|ot-.*|ut-fault)$/),
  failureName: (page) => channel(`vout${page}`, "vout"),
  select: ({ link }, page) => selectPage(link, page),
  open:
    ({ link }) =>
    (page) =>
      describe(link, page),
  async info(inquiry) {
    const id = await readDeviceId(inquiry.link);
    return {
      ...(await readStrings(inquiry, ["manufacturer", "model", "revision", "date"])),
      ...(id && { "device-id": id }),
    };
  },
  async identify(link) {
    const id = await readDeviceId(link);
    return id === undefined ? undefined : { matches: id === DEVICE_ID, detail: `IC_DEVICE_ID ${id}` };
  },
};
