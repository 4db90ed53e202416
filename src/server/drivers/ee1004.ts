/** The SPD EEPROM of a DDR4 module: two pages of 256 bytes. */
import { toAddress } from "../../common/address.js";
import { BuswayError, invalid } from "../../common/errors.js";
import type { Transfer } from "../i2c/protocol/backend.js";
import { smbus } from "../i2c/protocol/smbus.js";
import { type DeviceIo, wasRefused } from "./device-io.js";
import { defineDriver } from "./driver.js";
import { MEMORY_SETTINGS, readOnlyRefusal } from "./read-only.js";

/** A write to one of these selects that page on every such part that hears it. */
const PAGE_ADDRESSES = [toAddress(0x36), toAddress(0x37)] as const;
const select = (page: 0 | 1): Transfer => smbus(PAGE_ADDRESSES[page], "send-byte", { data: Uint8Array.of(0) });
/** Acknowledged on page 0 only. */
const ASK_PAGE = smbus(PAGE_ADDRESSES[0], "receive-byte");

async function acknowledged(io: DeviceIo, transfer: Transfer): Promise<boolean> {
  try {
    await io.run([transfer]);
    return true;
  } catch (error) {
    if (wasRefused(error)) return false;
    throw error;
  }
}

async function selectPage(io: DeviceIo, page: 0 | 1): Promise<void> {
  // In its write cycle a part misses the selection, while its neighbours acknowledge it. So it must answer first.
  await io.smbus("receive-byte");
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
  parts: { ee1004: {} },
  settings: MEMORY_SETTINGS,
  bind(_, address, { "read-only": readOnly }) {
    if (PAGE_ADDRESSES.includes(address))
      throw invalid("an ee1004 uses this address to select its page; its own is from 0x50 to 0x57");
    return {
      claims: PAGE_ADDRESSES.map((shared) => ({ address: shared, source: "shared" as const })),
      writeSpan: 16,
      guard: (message) => (readOnly && message.address === address ? readOnlyRefusal() : undefined),
      memory: {
        size: 512,
        pageSize: 16,
        bankSize: 256,
        readOnly,
        async seek(io, offset) {
          await selectPage(io, offset < 256 ? 0 : 1);
          return { address, prefix: Uint8Array.of(offset % 256) };
        },
      },
    };
  },
});
