/** Where an entry's device is: on a Linux bus, or on a named channel of another entry's mux. */
import { hex, quote } from "../../../common/text.js";
import { advice, type Entry, Inexpressible } from "./entry.js";

/** Where a drive answers the basic management command. */
const NVME_ADDRESS = 0x6a;
const MOST_MUXES = 8;

export interface Place {
  readonly bus: number;
  readonly path: string;
}

function whole(entry: Entry, key: string, most: number): number | undefined {
  const value = entry.number(key);
  if (value === undefined || (Number.isInteger(value) && value >= 0 && value <= most)) return value;
  throw new Inexpressible(`${key} is ${value}, and must be a whole number from 0 to ${most}`);
}

/** D-Bus has an underscore for whatever else is not a letter or a digit, and either spelling may be used. */
function isSameName(a: unknown, b: unknown): boolean {
  return typeof a === "string" && typeof b === "string" && a.replace(/\W/g, "_") === b.replace(/\W/g, "_");
}

function portOf(entry: Entry, all: readonly Entry[], depth: number): Place {
  const channel = entry.mapping("MuxChannel");
  if (!channel) {
    const bus = whole(entry, "Bus", 0xffff);
    if (bus === undefined) throw new Inexpressible("it has no Bus, so it is not an I2C device");
    return { bus, path: `i2c${bus}/0` };
  }
  const [muxName = "", channelName = ""] = ["MuxName", "ChannelName"].map((key) => entry.text(key, channel[key] ?? ""));
  const muxes = all.filter((other) => other.has("ChannelNames") && isSameName(other.text("Name"), muxName));
  const mux = muxes.find(({ board }) => board === entry.board) ?? muxes[0];
  const port = mux?.list("ChannelNames")?.findIndex((name) => name !== "" && isSameName(name, channelName)) ?? -1;
  if (!mux || port < 0) throw new Inexpressible(`no mux ${quote(muxName)} has a channel ${quote(channelName)}`);
  if (depth === MOST_MUXES) throw new Inexpressible(`it is behind more than ${MOST_MUXES} muxes, or they form a loop`);
  const { bus, path } = placeOf(mux, all, depth + 1);
  return { bus, path: `${path}/${port}` };
}

/** @param depth How many muxes have been followed upstream to get here. */
export function placeOf(entry: Entry, all: readonly Entry[], depth = 0): Place {
  const missing = entry.missingFrom("Bus", "Address");
  if (missing.length > 0) throw new Inexpressible(`its bus or address is a template: ${advice(missing)}`);
  const { bus, path } = portOf(entry, all, depth);
  const address = whole(entry, "Address", 0x7f) ?? (/^NVME/i.test(entry.type) ? NVME_ADDRESS : undefined);
  if (address === undefined) throw new Inexpressible("it has no Address");
  return { bus, path: `${path}/${hex(address)}` };
}
