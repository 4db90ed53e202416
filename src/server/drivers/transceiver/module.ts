/** What is in a cage just now: which standard it follows, its pages, and who made it. Nothing is remembered. */
import type { Address } from "../../../common/address.js";
import { concat } from "../../../common/bytes.js";
import { BuswayError } from "../../../common/errors.js";
import { hex } from "../../../common/text.js";
import { writeRead } from "../../i2c/protocol/smbus.js";
import { largest } from "../../i2c/protocol/translate.js";
import type { DeviceIo } from "../device-io.js";
import { offsetAddress } from "../driver.js";
import { chipText } from "../identification.js";
import { afterWriteCycle } from "../write-cycle.js";

export type Standard = "SFF-8472" | "SFF-8636" | "CMIS";

/** By the identifier in byte 0, as SFF-8024 assigns them. */
const TYPES: Readonly<Record<number, readonly [name: string, standard: Standard]>> = {
  2: ["soldered module", "SFF-8472"],
  3: ["SFP", "SFF-8472"],
  11: ["DWDM SFP", "SFF-8472"],
  12: ["QSFP", "SFF-8636"],
  13: ["QSFP+", "SFF-8636"],
  17: ["QSFP28", "SFF-8636"],
  24: ["QSFP-DD", "CMIS"],
  25: ["OSFP", "CMIS"],
  27: ["DSFP", "CMIS"],
  30: ["QSFP+", "CMIS"],
  31: ["SFP-DD", "CMIS"],
  32: ["SFP+", "CMIS"],
};

/** Where the fields of its identity begin. Those from 128 up are on page 0. */
const IDENTITY = {
  "SFF-8472": { vendor: 20, part: 40, revision: 56, revisionLength: 4, serial: 68, date: 84 },
  "SFF-8636": { vendor: 148, part: 168, revision: 184, revisionLength: 2, serial: 196, date: 212 },
  CMIS: { vendor: 129, part: 148, revision: 164, revisionLength: 2, serial: 166, date: 182 },
} as const;

/** The runs of bytes that hold those fields. The last byte of each is the low byte of the sum of the others. */
const CHECKED = {
  "SFF-8472": [
    { first: 0, last: 63 },
    { first: 64, last: 95 },
  ],
  "SFF-8636": [
    { first: 128, last: 191 },
    { first: 192, last: 223 },
  ],
  CMIS: [{ first: 128, last: 222 }],
} as const;

export const BANK_SELECT = 126;
export const PAGE_SELECT = 127;

/** An SFP's bytes 64 and 92. */
const SFP_OPTIONS = { at: 64, paged: 0x10 };
const SFP_DIAGNOSTICS = { at: 92, present: 0x40, needsAddressChange: 0x04 };

function fault({ device: { path } }: DeviceIo, why: string): BuswayError {
  return new BuswayError("DEVICE_FAULT", `${path}: ${why}`, { wireTouched: true });
}

/** In pieces of an even length, since a monitor's two bytes belong together only within one transfer. */
export async function readBytes(io: DeviceIo, address: Address, offset: number, length: number): Promise<Buffer> {
  const most = Math.min(32, largest(io.capabilities).read & ~1) || 1;
  const starts = Array.from({ length: Math.ceil(length / most) }, (_, index) => index * most);
  const reads = starts.map((start) =>
    writeRead(address, Uint8Array.of(offset + start), Math.min(most, length - start)),
  );
  return Buffer.from(concat(await io.run(reads)));
}

export function describeType(identifier: number): string | undefined {
  const type = TYPES[identifier];
  return type && `${type[0]} (${type[1]})`;
}

export class Module {
  /** Where its monitors and pages are. An SFP has them at its second address. */
  readonly address: Address;

  /** @param head Bytes 0 to 2: its identifier, its revision and its status. */
  private constructor(
    readonly io: DeviceIo,
    readonly standard: Standard,
    readonly head: Buffer,
  ) {
    this.address = standard === "SFF-8472" ? offsetAddress(io.address, 1) : io.address;
  }

  /** @param hasSecondAddress The device has claimed the address after its own. */
  static async open(io: DeviceIo, hasSecondAddress: boolean): Promise<Module> {
    // No further: from byte 3 on, a read can clear flags that another owner is waiting for.
    const head = await readBytes(io, io.address, 0, 3);
    const [, standard] = TYPES[head.readUInt8(0)] ?? [];
    if (!standard) throw fault(io, `its identifier, ${hex(head.readUInt8(0))}, is not that of a known module`);
    if (standard === "SFF-8472" && !hasSecondAddress) throw fault(io, "it is an SFP module; declare it as sfp");
    return new Module(io, standard, head);
  }

  read(offset: number, length: number): Promise<Buffer> {
    return readBytes(this.io, this.address, offset, length);
  }

  /** From the device's own address, which for an SFP is not where its monitors are. */
  readBase(offset: number, length: number): Promise<Buffer> {
    return readBytes(this.io, this.io.address, offset, length);
  }

  /** An SFP's diagnostic type, or undefined if nothing can be read at its second address. */
  async diagnostics(): Promise<number | undefined> {
    const type = (await this.readBase(SFP_DIAGNOSTICS.at, 1)).readUInt8();
    if (!(type & SFP_DIAGNOSTICS.present)) return undefined;
    if (type & SFP_DIAGNOSTICS.needsAddressChange)
      throw fault(this.io, "its second address needs a change of mode by general call, which is not supported");
    return type;
  }

  /** In a module with no pages, the selector's place may be ordinary memory, so it must not be written. */
  async isPaged(): Promise<boolean> {
    if (this.standard === "SFF-8472")
      return ((await this.readBase(SFP_OPTIONS.at, 1)).readUInt8() & SFP_OPTIONS.paged) !== 0;
    return !(this.head.readUInt8(2) & (this.standard === "CMIS" ? 0x80 : 0x04));
  }

  /** Writes the selector only if it must change. Only a CMIS module has banks. */
  async select(page: number, bank = 0): Promise<void> {
    const { io } = this;
    if (!(await this.isPaged())) {
      if (page === 0) return;
      throw fault(io, `the module has no pages, so page ${page} cannot be read`);
    }
    const wanted = this.standard === "CMIS" ? Buffer.of(bank, page) : Buffer.of(page);
    const first = PAGE_SELECT + 1 - wanted.length;
    const isSelected = async (): Promise<boolean> =>
      wanted.equals(await readBytes(io, this.address, first, wanted.length));
    if (await isSelected()) return;
    await io.run([writeRead(this.address, concat([Uint8Array.of(first), wanted]))]);
    // A module may not answer while it changes page, and goes to page 0 if it lacks the one that was asked for.
    const wasBusy = io.mayBeBusy;
    const attempt = (mayBeBusy: boolean): Promise<boolean> => {
      io.mayBeBusy = mayBeBusy;
      return isSelected().finally(() => (io.mayBeBusy = wasBusy));
    };
    if (!(await afterWriteCycle(io.wire.caller.lifetime, attempt, true)))
      throw fault(io, `the module has no page ${page}`);
  }

  /** Runs work that may select pages, and then puts the module back on the page and the bank that it was on. */
  async keepingPage<T>(work: () => Promise<T>): Promise<T> {
    // An SFP's monitors and thresholds are on no page.
    if (this.standard === "SFF-8472" || !(await this.isPaged())) return work();
    const [bank, page] = await this.read(BANK_SELECT, 2);
    return this.paging(work, page, bank);
  }

  /** Runs work that selects pages, and then leaves the module on this page, however the work ended. */
  async paging<T>(work: () => Promise<T>, page = 0, bank = 0): Promise<T> {
    const rewind = (): Promise<void> => new Module(this.io.toTheEnd(), this.standard, this.head).select(page, bank);
    const result = await work().catch(async (error: unknown) => {
      // The first failure is the news, and most often the cause of a second.
      await rewind().catch(() => {});
      throw error;
    });
    await rewind();
    return result;
  }

  /** Whatever its fields hold, sound or not. */
  async identity(): Promise<Record<string, string>> {
    const { vendor, date } = IDENTITY[this.standard];
    return this.#identityIn(await this.#readIdentity(vendor, date + 6));
  }

  /** As `identity`, but it fails if a checksum is wrong. */
  async verifiedIdentity(): Promise<Record<string, string>> {
    const runs = CHECKED[this.standard];
    const bytes = await this.#readIdentity(runs[0].first, Math.max(...runs.map(({ last }) => last)) + 1);
    for (const { first, last } of runs) {
      const sum = bytes.subarray(first, last).reduce((total, byte) => total + byte, 0);
      if ((sum & 0xff) !== bytes[last])
        throw fault(this.io, `its data is corrupt (the checksum of bytes ${first} to ${last - 1} is wrong)`);
    }
    return this.#identityIn(bytes);
  }

  /** Each byte is at its own offset, and those before `start` are zero. */
  async #readIdentity(start: number, end: number): Promise<Buffer> {
    if (this.standard !== "SFF-8472") await this.select(0);
    return Buffer.concat([Buffer.alloc(start), await this.readBase(start, end - start)]);
  }

  #identityIn(bytes: Buffer): Record<string, string> {
    const { vendor, part, revision, revisionLength, serial, date } = IDENTITY[this.standard];
    const text = (at: number, length: number): string => chipText(bytes.subarray(at, at + length));
    return {
      type: describeType(this.head.readUInt8(0)) ?? "",
      vendor: text(vendor, 16),
      part: text(part, 16),
      revision: text(revision, revisionLength),
      serial: text(serial, 16),
      date: text(date, 6).replace(/^(\d\d)(\d\d)(\d\d)$/, "20$1-$2-$3"),
    };
  }
}
