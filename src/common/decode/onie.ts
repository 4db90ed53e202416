/** ONIE's TlvInfo format, from the "Board EEPROM Information Format" of its hardware requirements. */
import { toNumber } from "../bytes.js";
import { checkCrc, crc32 } from "./checksums.js";
import { crcEntry, type Decoded, entriesOf, type FieldKind, fieldOfEntry, mac, text, unsigned } from "./fields.js";
import { byteAt, type Findings } from "./image.js";
import type { Bounds, ImageReads } from "./reading.js";

const HEADER_BYTES = 11;
const MOST_BYTES = 2048;
const CRC = 0xfe;

const KINDS: Readonly<Record<number, FieldKind>> = {
  33: ["Product name", text],
  34: ["Part number", text],
  35: ["Serial number", text],
  36: ["Base MAC address", mac],
  37: ["Manufactured", text],
  38: ["Device version", unsigned("big")],
  39: ["Label revision", text],
  40: ["Platform name", text],
  41: ["ONIE version", text],
  42: ["MAC addresses", unsigned("big")],
  43: ["Manufacturer", text],
  44: ["Country", text],
  45: ["Vendor", text],
  46: ["Diagnostics version", text],
  47: ["Service tag", text],
  253: ["Vendor extension"],
};

export function* readOnie(bounds: Bounds, findings: Findings): ImageReads<Decoded | undefined> {
  const header = yield* bounds.exactly(0, HEADER_BYTES, findings);
  if (!header) return undefined;
  const version = byteAt(header, 8);
  if (version !== 1) return findings.add("unsupported", `its version is ${version}, and only 1 is known`);
  const size = HEADER_BYTES + toNumber(header.subarray(9), "big");
  const isWhole =
    size > MOST_BYTES
      ? findings.add("corrupt", `its length is ${size} bytes, and the most is ${MOST_BYTES}`)
      : bounds.has(0, size, findings);

  const bytes = yield* bounds.upTo(0, Math.min(size, MOST_BYTES));
  const entries = entriesOf(bytes, HEADER_BYTES, CRC);
  const crc = isWhole && crcEntry(entries, CRC, 4, findings);
  // The CRC covers its own type and length.
  const isSound = crc && checkCrc(toNumber(crc.value, "big"), crc32(bytes.subarray(0, crc.offset + 2)), findings);
  const fields = entries.filter(({ type }) => type !== CRC).flatMap((entry) => fieldOfEntry(entry, KINDS));
  return { version, fields, isSound: isSound === true };
}
