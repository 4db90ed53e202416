/** The SPD EEPROM of a DDR4 module: two pages of 256 bytes. */
import { toAddress } from "../../common/address.js";
import { BuswayError, invalid } from "../../common/errors.js";
import type { Transfer } from "../i2c/protocol/backend.js";
import { smbus } from "../i2c/protocol/smbus.js";
import { reached } from "../i2c/tree/addresses.js";
import { type DeviceIo, wasRefused } from "./device-io.js";
import { defineDriver } from "./driver.js";
import {
  MEMORY_SETTINGS,
  type MemorySettings,
  pageSizeOf,
  readOnlyRefusal,
  riskyRead,
  spares,
} from "./memory-settings.js";

/** A write to one of these selects that page on every such part that hears it. */
const PAGE_ADDRESSES = [toAddress(0x36), toAddress(0x37)] as const;
const select = (page: 0 | 1): Transfer => smbus(PAGE_ADDRESSES[page], "send-byte", { data: Uint8Array.of(0) });
/** Acknowledged on page 0 only. */
const ASK_PAGE = smbus(PAGE_ADDRESSES[0], "receive-byte");

/** On page 0, the byte that says what kind of module this is. On page 1 it is reserved, and zero. */
const MODULE_KIND = 2;
const DDR4 = 0x0c;
/** DDR, DDR2 and DDR3. Their EEPROMs can take a write to 0x36 or 0x37 as the order to protect themselves for good. */
const OLDER_KINDS = [0x07, 0x08, 0x0b];

async function acknowledged(io: DeviceIo, transfer: Transfer): Promise<boolean> {
  try {
    // Each of these names the page outright, or only asks, and a NACK is one of its answers.
    await io.run([transfer], { repeatable: true, mayBeBusy: true });
    return true;
  } catch (error) {
    if (wasRefused(error)) return false;
    throw error;
  }
}

/** Any module that is on page 0 acknowledges the question, so among several, this one's own contents must agree. */
async function isOnFirstPage(io: DeviceIo, kind: number): Promise<boolean> {
  const isAlone = reached(io.device.port, PAGE_ADDRESSES[0]).length === 1;
  return (isAlone || kind === DDR4) && acknowledged(io, ASK_PAGE);
}

async function seekPage(io: DeviceIo, settings: MemorySettings, page: 0 | 1): Promise<void> {
  // In its write cycle a part misses the selection, while its neighbours acknowledge it. So it must answer first.
  const kind = await io.readByte(MODULE_KIND);
  if (page === 0 && (await isOnFirstPage(io, kind))) return;
  if (OLDER_KINDS.includes(kind) && spares(settings))
    throw riskyRead(io, "it looks like a module older than DDR4, which selecting a page could write-protect for good");
  await selectPage(io, page);
}

async function rewind(io: DeviceIo): Promise<void> {
  // As in seekPage, the part must be out of its write cycle.
  await io.readByte(MODULE_KIND);
  await selectPage(io, 0);
}

async function selectPage(io: DeviceIo, page: 0 | 1): Promise<void> {
  if (await acknowledged(io, select(page))) return;
  // Some modules switch but refuse the data byte. Page 1 shows only as silence, so it is reached by way of page 0.
  for (const next of page === 0 ? ([0] as const) : ([0, 1] as const)) {
    await acknowledged(io, select(next));
    if ((await acknowledged(io, ASK_PAGE)) === (next === 0)) continue;
    throw new BuswayError("DEVICE_FAULT", `${io.device.path} did not switch to page ${page}; is it an ee1004?`);
  }
}

export const ee1004 = defineDriver({
  name: "ee1004",
  summary: "SPD EEPROM of a DDR4 module",
  yieldingParts: ["at30tse004a"],
  parts: { ee1004: {}, at30tse004a: {} },
  settings: MEMORY_SETTINGS,
  bind(_, address, settings) {
    const readOnly = settings["read-only"];
    const pageSize = pageSizeOf(settings, 16, 256);
    if (PAGE_ADDRESSES.includes(address))
      throw invalid("an ee1004 uses this address to select its page; its own is from 0x50 to 0x57");
    return {
      claims: PAGE_ADDRESSES.map((shared) => ({ address: shared, source: "shared" as const })),
      writeSpan: pageSize,
      guard: (message) => (readOnly && message.address === address ? readOnlyRefusal() : undefined),
      inventory: { kind: "memory" },
      memory: {
        size: 512,
        pageSize,
        bankSize: 256,
        readOnly,
        async seek(io, offset) {
          await seekPage(io, settings, offset < 256 ? 0 : 1);
          return { address, prefix: Uint8Array.of(offset % 256) };
        },
        rewind,
      },
    };
  },
});
