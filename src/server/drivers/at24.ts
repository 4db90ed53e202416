/** AT24C serial EEPROMs. The offset's width is known from the part, as probing for it can write. */
import { addressValue, formatAddress } from "../../common/address.js";
import { toBytes } from "../../common/bytes.js";
import { invalid } from "../../common/errors.js";
import { defineDriver, offsetAddress } from "./driver.js";
import { MEMORY_SETTINGS, pageSizeOf, readOnlyRefusal, riskyRead, spares } from "./memory-settings.js";

const PARTS = {
  at24c01: { size: 128, page: 8, offsetBytes: 1 },
  at24c02: { size: 256, page: 8, offsetBytes: 1 },
  at24c04: { size: 512, page: 16, offsetBytes: 1 },
  at24c08: { size: 1024, page: 16, offsetBytes: 1 },
  at24c16: { size: 2048, page: 16, offsetBytes: 1 },
  at24c32: { size: 4096, page: 32, offsetBytes: 2 },
  at24c64: { size: 8192, page: 32, offsetBytes: 2 },
  at24c128: { size: 16384, page: 64, offsetBytes: 2 },
  at24c256: { size: 32768, page: 64, offsetBytes: 2 },
  at24c512: { size: 65536, page: 128, offsetBytes: 2 },
  at24c1024: { size: 131072, page: 256, offsetBytes: 2 },
  at24c2048: { size: 262144, page: 256, offsetBytes: 2 },
};

export const at24 = defineDriver({
  name: "at24",
  summary: "EEPROM",
  yieldingParts: ["at24c2048"],
  parts: PARTS,
  settings: MEMORY_SETTINGS,
  bind({ size, page: usualPage, offsetBytes }, address, settings) {
    const readOnly = settings["read-only"];
    // The offset's high bits go in the low bits of the address.
    const bank = Math.min(size, 256 ** offsetBytes);
    const page = pageSizeOf(settings, usualPage, bank);
    const banks = size / bank;
    const misaligned = addressValue(address) % banks;
    if (misaligned !== 0) {
      const base = formatAddress(offsetAddress(address, -misaligned));
      throw invalid(
        `this part answers on ${banks} addresses that start at a multiple of ${banks}; did you mean ${base}?`,
      );
    }
    return {
      claims: Array.from({ length: banks - 1 }, (_, index) => ({
        address: offsetAddress(address, index + 1),
        source: "claimed" as const,
      })),
      registerBytes: offsetBytes,
      writeSpan: page,
      guard: readOnly ? () => readOnlyRefusal() : undefined,
      memory: {
        size,
        pageSize: page,
        bankSize: bank,
        readOnly,
        async seek(io, offset) {
          if (offsetBytes > 1 && !io.capabilities.i2c && spares(settings))
            throw riskyRead(
              io,
              "its controller must send the two offset bytes alone, which a smaller EEPROM would store",
            );
          return {
            address: offsetAddress(address, Math.floor(offset / bank)),
            prefix: toBytes(offset % bank, offsetBytes, "big"),
          };
        },
      },
    };
  },
});
