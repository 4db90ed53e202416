/** A pluggable module: 128 bytes of lower memory, and a window on one of its pages. */
import * as v from "valibot";
import { described, flag, mapping, matching, number } from "../../../../common/schema.js";
import { defineModel } from "../model.js";

const PAGE_SELECT = 127;

/** One address's memory. Each page has room for 256 bytes, and uses the upper half. */
class Paged {
  readonly lower = Buffer.alloc(128);
  readonly #pages = new Map<number, Buffer>([[0, Buffer.alloc(256)]]);
  offset = 0;

  constructor(private readonly hasPages: boolean) {}

  /** The bytes in which an offset lies. A page comes to exist by being asked for here. */
  holding(offset: number, page = 0): Buffer {
    if (offset < 128) return this.lower;
    const bytes = this.#pages.get(page) ?? Buffer.alloc(256);
    this.#pages.set(page, bytes);
    return bytes;
  }

  words(offset: number, page: number, values: readonly number[]): void {
    for (const [index, value] of values.entries())
      this.holding(offset, page).writeUInt16BE(Math.round(value) & 0xffff, offset + 2 * index);
  }

  /** The vendor, part number, revision, serial number and date, each at its offset. */
  identity(offsets: readonly number[], isCopper: boolean): void {
    const texts = [
      "BUSWAY".padEnd(16),
      (isCopper ? "SIM-CABLE" : "SIM-OPTIC").padEnd(16),
      "A0",
      "SIM00001".padEnd(16),
      "260101",
    ];
    for (const [index, offset] of offsets.entries()) this.holding(offset).write(texts[index] ?? "", offset, "latin1");
  }

  /** Puts the checksum of the bytes from `first` on in the byte at `last`. */
  seal(first: number, last: number): void {
    const bytes = this.holding(first);
    bytes[last] = bytes.subarray(first, last).reduce((sum, byte) => sum + byte, 0) & 0xff;
  }

  read(): number {
    return this.#selected()[this.#advance()] ?? 0;
  }

  write(byte: number): void {
    const isMissingPage = this.hasPages && this.offset === PAGE_SELECT && !this.#pages.has(byte);
    this.#selected()[this.#advance()] = isMissingPage ? 0 : byte;
  }

  #selected(): Buffer {
    return this.holding(this.offset, this.hasPages ? this.lower[PAGE_SELECT] : 0);
  }

  /** An access wraps within its half. */
  #advance(): number {
    const { offset } = this;
    this.offset = (offset & 0x80) | ((offset + 1) & 0x7f);
    return offset;
  }
}

/** The counts of a monitor, or of each of its lanes. */
type Counts = (monitor: "temp" | "vcc" | "tx-bias" | "tx-power" | "rx-power", lanes?: number) => number[];

function sfp(counts: Counts, isCopper: boolean): Paged[] {
  const [base, diagnostics] = [new Paged(false), new Paged(false)];
  base.lower[0] = 0x03;
  base.identity([20, 40, 56, 68, 84], isCopper);
  // An optic has monitors, and calibrates them itself.
  base.lower[92] = isCopper ? 0x00 : 0x68;
  base.seal(0, 63);
  base.seal(64, 95);
  if (isCopper) return [base];
  const lane = (["tx-bias", "tx-power", "rx-power"] as const).flatMap((monitor) => counts(monitor, 1));
  diagnostics.words(96, 0, [...counts("temp"), ...counts("vcc"), ...lane]);
  return [base, diagnostics];
}

function qsfp(counts: Counts, isCopper: boolean): Paged[] {
  const memory = new Paged(!isCopper);
  memory.lower.set([0x11, 0x08, isCopper ? 0x04 : 0x00]);
  memory.identity([148, 168, 184, 196, 212], isCopper);
  memory.holding(147)[147] = isCopper ? 0xa0 : 0x00;
  memory.holding(220)[220] = isCopper ? 0x00 : 0x3c;
  memory.seal(128, 191);
  memory.seal(192, 223);
  if (isCopper) return [memory];
  for (const page of [1, 2, 3]) memory.holding(128, page);
  memory.words(22, 0, [...counts("temp"), 0, ...counts("vcc")]);
  memory.words(34, 0, [...counts("rx-power", 4), ...counts("tx-bias", 4), ...counts("tx-power", 4)]);
  return [memory];
}

function cmis(counts: Counts, isCopper: boolean): Paged[] {
  const memory = new Paged(!isCopper);
  memory.lower.set([0x18, 0x50, isCopper ? 0x80 : 0x00, 0x07]);
  memory.identity([129, 148, 164, 166, 182], isCopper);
  memory.seal(128, 222);
  if (isCopper) return [memory];
  memory.holding(159, 1).set([0x03, 0x07], 159);
  for (const page of [2, 0x10]) memory.holding(128, page);
  memory.words(14, 0, [...counts("temp"), ...counts("vcc")]);
  memory.words(154, 0x11, [...counts("tx-power", 8), ...counts("tx-bias", 8), ...counts("rx-power", 8)]);
  return [memory];
}

function countsOf(given: ReadonlyMap<string, number> | undefined): Counts {
  // Each one's usual value, and how many counts make its unit.
  const units = {
    temp: [35, 256],
    vcc: [3.3, 1e4],
    "tx-bias": [0.007, 5e5],
    "tx-power": [0.001, 1e7],
    "rx-power": [0.0005, 1e7],
  } as const;
  return (monitor, lanes) => {
    const [usual, perUnit] = units[monitor];
    const [least, most] = monitor === "temp" ? [-0x8000, 0x7fff] : [0, 0xffff];
    const names = lanes ? Array.from({ length: lanes }, (_, lane) => `${monitor}${lane + 1}`) : [monitor];
    return names.map((name) => Math.max(least, Math.min(most, (given?.get(name) ?? usual) * perUnit)));
  };
}

export const transceiver = defineModel({
  parts: { sfp, qsfp, cmis },
  get state() {
    const monitor = matching(/^(temp|vcc|(tx-bias|tx-power|rx-power)[1-8])$/, "a reading such as temp or rx-power1");
    return {
      sensors: described("Each reading's value.", v.optional(mapping(monitor, number(-1000, 1000)))),
      copper: flag("It is a passive cable, with no pages and no monitors."),
    };
  },
  make(build, { address }, state) {
    const memories = build(countsOf(state.sensors), state.copper);
    let [memory, awaitsOffset] = [memories[0], false];
    return {
      start(heard, reading) {
        memory = memories[heard - address];
        awaitsOffset = !reading;
        return memory !== undefined;
      },
      write(byte) {
        if (awaitsOffset && memory) memory.offset = byte;
        else memory?.write(byte);
        awaitsOffset = false;
        return true;
      },
      read: () => memory?.read() ?? 0xff,
      stop() {},
    };
  },
});
