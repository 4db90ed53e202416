/**
 * Meta's FBOSS formats: 0xfbfb and a version. Up to version 3 the fields have fixed places. From 4 on each has a type
 * and a length, and from 5 on numbers are big-endian. Version 6's specification is "Meta FBOSS EEPROM Format v6".
 */
import { toNumber } from "../bytes.js";
import { checkCrc, crc16 } from "./checksums.js";
import {
  type Codec,
  crcEntry,
  type Decoded,
  type Entry,
  entriesOf,
  type FieldKind,
  fieldOf,
  fieldOfEntry,
  type IdentityField,
  mac,
  text,
  unsigned,
} from "./fields.js";
import { byteAt, type Findings } from "./image.js";
import type { Bounds, ImageReads } from "./reading.js";

type Kinds = Readonly<Record<number, FieldKind>>;

const VERSION_AT = 2;
const ENTRIES_AT = 4;
const MOST_BYTES = 2048;
const CRC = 250;
const CRC_INITIAL = 0x1d0f;

const little = unsigned("little");
const reversedMac: Codec = (bytes) => mac(Uint8Array.from(bytes).reverse());
const spelledMac: Codec = (bytes) => {
  const digits = String(text(bytes));
  return /^[\da-f]{12}$/i.test(digits) ? mac(Buffer.from(digits, "hex")) : digits;
};
const spelledDate: Codec = (bytes) => String(text(bytes)).replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3");
const binaryDate: Codec = (bytes) => {
  const [year, month, day] = [toNumber(bytes.subarray(0, 2), "little"), byteAt(bytes, 2), byteAt(bytes, 3)];
  if (month < 1 || month > 12 || day < 1 || day > 31) return text(bytes) === "" ? "" : undefined;
  return [year, month, day].map((part) => String(part).padStart(2, "0")).join("-");
};
const productionState: Codec = (bytes) => ["EVT", "DVT", "PVT", "MP"][Number(little(bytes)) - 1] ?? little(bytes);

const V4 = {
  1: ["Product name", text],
  2: ["Product part number", text],
  3: ["System assembly part number", text],
  4: ["Meta PCBA part number", text],
  5: ["Meta PCB part number", text],
  6: ["ODM PCBA part number", text],
  7: ["ODM PCBA serial number", text],
  8: ["Production state", little],
  9: ["Product version", little],
  10: ["Product sub-version", little],
  11: ["Product serial number", text],
  12: ["System manufacturer", text],
  13: ["Manufactured", spelledDate],
  14: ["PCB manufacturer", text],
  15: ["Assembled at", text],
  16: ["Local MAC address", reversedMac],
  17: ["Extended base MAC address", reversedMac],
  18: ["Extended MAC addresses", little],
  19: ["Location on fabric", text],
} as const satisfies Kinds;

/** From version 5 on, each of these types has a first address and then a count. */
const MAC_RANGES: Readonly<Record<number, string>> = { 17: "x86 CPU", 18: "BMC", 19: "Switch ASIC", 20: "Reserved" };

const V5: Kinds = { ...Object.fromEntries(Object.entries(V4).filter(([type]) => Number(type) < 16)), 16: V4[19] };

const V6: Kinds = {
  ...V5,
  8: ["Production state", productionState],
  9: ["Production sub-state", little],
  10: ["Variant", little],
  21: ["RMA", little],
  101: ["Vendor field 1"],
  102: ["Vendor field 2"],
  103: ["Vendor field 3"],
};

const TAGGED: Readonly<Record<number, Kinds>> = { 4: V4, 5: V5, 6: V6 };

/** Each field in order, with its length in versions 0 to 3. */
const FIXED: readonly (readonly [FieldKind, readonly number[]])[] = [
  [V4[1], [12, 12, 12, 20]],
  [V4[2], [8, 8, 8, 8]],
  [V4[3], [12, 12, 12, 12]],
  [V4[4], [12, 12, 12, 12]],
  [V4[5], [0, 12, 12, 12]],
  [V4[6], [13, 13, 13, 13]],
  [V4[7], [12, 12, 13, 13]],
  [V4[8], [1, 1, 1, 1]],
  [V4[9], [1, 1, 1, 1]],
  [V4[10], [1, 1, 1, 1]],
  [V4[11], [12, 12, 13, 13]],
  [
    ["Asset tag", text],
    [12, 12, 12, 12],
  ],
  [V4[12], [8, 8, 8, 8]],
  [
    [V4[13][0], binaryDate],
    [4, 4, 4, 4],
  ],
  [V4[14], [8, 8, 8, 8]],
  [V4[15], [8, 8, 8, 8]],
  [
    [V4[16][0], spelledMac],
    [12, 12, 12, 12],
  ],
  [
    [V4[17][0], spelledMac],
    [12, 12, 12, 12],
  ],
  [V4[18], [2, 2, 2, 2]],
  [V4[19], [8, 8, 8, 20]],
];

/** A CRC-8 follows these fields. Meta's own tools do not check it, so nothing says how it is made. */
function* readFixed(version: number, bounds: Bounds, findings: Findings): ImageReads<Decoded> {
  const size = FIXED.reduce((sum, [, lengths]) => sum + (lengths[version] ?? 0), VERSION_AT + 1);
  const bytes = yield* bounds.upTo(0, size);
  let end = VERSION_AT + 1;
  const fields = FIXED.flatMap(([kind, lengths]) => {
    const start = end;
    end += lengths[version] ?? 0;
    return end <= bytes.length ? fieldOf(kind, bytes.subarray(start, end)) : [];
  });
  return { version, fields, isSound: bounds.has(0, size, findings) === true };
}

function macRange({ type, value }: Entry): IdentityField[] | undefined {
  const owner = MAC_RANGES[type];
  if (owner === undefined || value.length !== 8) return undefined;
  return [
    ...fieldOf([`${owner} base MAC address`, mac], value.subarray(0, 6), type),
    ...fieldOf([`${owner} MAC addresses`, unsigned("big")], value.subarray(6), type),
  ];
}

function* readTagged(version: number, kinds: Kinds, bounds: Bounds, findings: Findings): ImageReads<Decoded> {
  const bytes = yield* bounds.upTo(0, MOST_BYTES);
  const entries = entriesOf(bytes, ENTRIES_AT, CRC);
  const last = entries.at(-1);
  const next = last ? last.offset + 2 + last.value.length : ENTRIES_AT;
  // With no length in the header, only a CRC or an erased cell shows that the fields have ended.
  const hasEnded = last?.type === CRC || bytes[next] === 0xff || bytes.length === MOST_BYTES;
  const isWhole = hasEnded || bounds.has(0, next + 2 + byteAt(bytes, next + 1), findings);
  const crc = isWhole && crcEntry(entries, CRC, 2, findings);
  const isBigEndian = version >= 5;
  const stored = crc && toNumber(crc.value, isBigEndian ? "big" : "little");
  const isSound = crc && checkCrc(stored ?? 0, crc16(bytes.subarray(0, crc.offset), CRC_INITIAL), findings);
  const fields = entries
    .filter(({ type }) => type !== CRC)
    .flatMap((entry) => (isBigEndian ? macRange(entry) : undefined) ?? fieldOfEntry(entry, kinds));
  return { version, fields, isSound: isSound === true };
}

export function* readFboss(bounds: Bounds, findings: Findings): ImageReads<Decoded | undefined> {
  const header = yield* bounds.exactly(0, VERSION_AT + 1, findings);
  if (!header) return undefined;
  const version = byteAt(header, VERSION_AT);
  if (version <= 3) return yield* readFixed(version, bounds, findings);
  const kinds = TAGGED[version];
  if (!kinds) return findings.add("unsupported", `its version is ${version}, and only 0 to 6 are known`);
  return yield* readTagged(version, kinds, bounds, findings);
}
