/**
 * Pluggable optical modules and cables. The part names the cage; the module's identifier says, at every use, which
 * standard it follows. Its memory is laid out as one run: the lower 128 bytes, and then each page's upper 128.
 */
import * as v from "valibot";
import type { Address } from "../../../common/address.js";
import { BuswayError } from "../../../common/errors.js";
import { type Nameplate, nameplate } from "../../../common/inventory.js";
import { described, type Fields, integer } from "../../../common/schema.js";
import { hex } from "../../../common/text.js";
import { alarmsOr } from "../alarms.js";
import type { DeviceIo } from "../device-io.js";
import { type Binding, defineDriver, type Location, type Measurement, type Memory, offsetAddress } from "../driver.js";
import type { Identification } from "../identification.js";
import { MEMORY_SETTINGS, readOnlyRefusal } from "../memory-settings.js";
import { TEMP } from "../sensor-registers.js";
import { unusedReadings } from "../unused-readings.js";
import { BANK_SELECT, describeType, Module, PAGE_SELECT } from "./module.js";
import { monitorNames, readMonitors } from "./monitors.js";
import { readAlarms } from "./thresholds.js";

const HALF = 128;
/** An SFP's first address has so many bytes, which come before those of its second. */
const SFP_BASE = 256;
const MOST_LANES = 8;

interface Cage {
  readonly isSfp: boolean;
  /** How many pages a usual module has, from page 0 up. */
  readonly pages: number;
}

async function seek(io: DeviceIo, { isSfp }: Cage, offset: number): Promise<Location> {
  if (offset < HALF) return { address: io.address, prefix: Uint8Array.of(offset) };
  const module = await Module.open(io, isSfp);
  let rest = offset;
  if (module.standard === "SFF-8472") {
    if (offset < SFP_BASE) return { address: io.address, prefix: Uint8Array.of(offset) };
    if ((await module.diagnostics()) === undefined)
      throw new BuswayError("DEVICE_FAULT", `${io.device.path}: the module has only ${SFP_BASE} bytes`);
    rest -= SFP_BASE;
  }
  if (rest < HALF) return { address: module.address, prefix: Uint8Array.of(rest) };
  await module.select(Math.floor(rest / HALF) - 1);
  return { address: module.address, prefix: Uint8Array.of(HALF + (rest % HALF)) };
}

function memoryOf(cage: Cage, pages: number, readOnly: boolean): Memory {
  return {
    size: (cage.isSfp ? SFP_BASE : 0) + HALF * (1 + pages),
    // Every standard allows a write of one byte, and modules differ in how many more they take.
    pageSize: 1,
    bankSize: HALF,
    readOnly,
    seek: (io, offset) => seek(io, cage, offset),
    async rewind(io) {
      await (await Module.open(io, cage.isSfp)).select(0);
    },
  };
}

async function identify(io: DeviceIo, { isSfp }: Cage): Promise<Identification> {
  const identifier = await io.readByte(0);
  if (!describeType(identifier))
    return { matches: false, detail: `identifier ${hex(identifier)}, which is no module's` };
  const { type, vendor, part } = await (await Module.open(io, isSfp)).identity();
  return { matches: true, detail: `${type} ${vendor} ${part}`.trim() };
}

async function readNameplate(io: DeviceIo, { isSfp }: Cage): Promise<Nameplate> {
  const { type, vendor, part, serial, revision } = await (await Module.open(io, isSfp)).verifiedIdentity();
  return nameplate({ maker: vendor, model: type, partNumber: part, serial, revision });
}

function settings({ pages }: Cage): Fields {
  return {
    "read-only": MEMORY_SETTINGS["read-only"],
    pages: described("How many pages of its memory can be reached, from page 0.", v.optional(integer(1, 256), pages)),
    unused: unusedReadings(v.picklist(monitorNames(MOST_LANES).map(({ name }) => name))),
  };
}

function bind(cage: Cage, address: Address, values: Readonly<Record<string, unknown>>): Binding {
  const [readOnly, unused] = [values["read-only"] === true, [values["unused"]].flat()];
  const measure = async (module: Module): Promise<Measurement[]> =>
    (await readMonitors(module)).filter(({ name }) => !unused.includes(name));
  const onlySelects = ([first = 0, ...data]: Uint8Array): boolean =>
    first >= BANK_SELECT && first + data.length <= PAGE_SELECT + 1;
  return {
    claims: cage.isSfp ? [{ address: offsetAddress(address, 1), source: "claimed" }] : [],
    writeSpan: HALF,
    // In an SFP, the same bytes may be ordinary memory.
    guard: ({ data }) => (readOnly && (cage.isSfp || !onlySelects(data)) ? readOnlyRefusal() : undefined),
    memory: memoryOf(cage, Number(values["pages"] ?? cage.pages), readOnly),
    sensors: {
      failureName: TEMP,
      read: async (io) => measure(await Module.open(io, cage.isSfp)),
      async inspect(io) {
        const module = await Module.open(io, cage.isSfp);
        return module.keepingPage(async () => {
          const measurements = await measure(module);
          const alarms = await alarmsOr("limits", "its own limits", () => readAlarms(module, measurements));
          return { measurements, alarms };
        });
      },
    },
    controls: [
      {
        name: "info",
        description: "Show the module's type, maker, part number, serial number and date",
        writes: false,
        arguments: [],
        run: async (io) => (await Module.open(io, cage.isSfp)).identity(),
      },
    ],
    inventory: { kind: "transceiver", read: (io) => readNameplate(io, cage) },
    // A read with no offset could land on a flag, and clear it.
    probe: (io) => io.readByte(0),
    identify: (io) => identify(io, cage),
  };
}

export const transceiver = defineDriver<Cage, Fields>({
  name: "transceiver",
  summary: "Optical module or cable",
  parts: { sfp: { isSfp: true, pages: 1 }, qsfp: { isSfp: false, pages: 4 }, cmis: { isSfp: false, pages: 3 } },
  yieldingParts: ["sfp"],
  readings: ({ isSfp }) => monitorNames(isSfp ? 1 : MOST_LANES),
  settings,
  bind,
});
