/** The chassis, board and product areas: a few fixed bytes, then fields, an end marker, padding and a checksum. */
import { toNumber } from "../../common/bytes.js";
import { hex } from "../../common/text.js";
import { type Extent, type ImageReads, sumsToZero, UNIT } from "./fru-reading.js";
import { decodeValue, type FruValue } from "./fru-text.js";
import { byteAt, type Findings, isBlank } from "./image.js";

const CHASSIS_FIELDS = ["partNumber", "serialNumber"] as const;
const BOARD_FIELDS = ["manufacturer", "productName", "serialNumber", "partNumber", "fileId"] as const;
const PRODUCT_FIELDS = ["manufacturer", "name", "partNumber", "version", "serialNumber", "assetTag", "fileId"] as const;

/** An empty field is left out. */
type Fields<Name extends string> = { readonly [Key in Name]?: FruValue } & {
  /** The maker's own fields, in order. Empty ones keep their places. */
  readonly custom: readonly FruValue[];
};

/** The chassis area of a FRU. An empty field is left out. */
export interface FruChassis extends Fields<(typeof CHASSIS_FIELDS)[number]> {
  /** As in SMBIOS: 0x17 is a rack mount chassis. */
  readonly type: number;
}

/** The board area of a FRU. An empty field is left out. */
export interface FruBoard extends Fields<(typeof BOARD_FIELDS)[number]> {
  /** The specification's code for the language of the fields. 0 and 25 are English. */
  readonly language: number;
  /** To the minute. Absent if the maker left it unspecified. */
  readonly manufactured?: Date;
}

/** The product area of a FRU. An empty field is left out. */
export interface FruProduct extends Fields<(typeof PRODUCT_FIELDS)[number]> {
  /** The specification's code for the language of the fields. 0 and 25 are English. */
  readonly language: number;
}

const END_OF_FIELDS = 0xc1;
const ENGLISH = [0, 25];
/** The specification has these in English whatever the area's language. */
const ALWAYS_ENGLISH = ["serialNumber", "fileId"];
const EPOCH_MS = Date.UTC(1996, 0, 1);

/** The area's bytes, if they pass its checks. */
export function* readArea(
  { offset, limit, imageBytes }: Extent,
  findings: Findings,
): ImageReads<Uint8Array | undefined> {
  if (offset + 2 > imageBytes) return findings.cutOff(offset + UNIT, imageBytes);
  const start = yield { offset, length: 2 };
  if (isBlank(start)) return findings.add("corrupt", "the header points to it, but nothing is written there");
  const version = byteAt(start, 0);
  if (version !== 1) return findings.add("corrupt", `its version is ${hex(version)}, not 0x01`);
  const length = byteAt(start, 1) * UNIT;
  if (length === 0) return findings.add("corrupt", "its length is zero");
  if (offset + length > limit) return findings.add("corrupt", "it runs into the next area");
  if (offset + length > imageBytes) return findings.cutOff(offset + length, imageBytes);
  const area = yield { offset, length };
  return sumsToZero(area) ? area : findings.add("corrupt", "its checksum is wrong");
}

/** `field` starts with its type and length. Undefined if it is empty or not valid. */
function decodeField(field: Uint8Array, name: string, language: number, findings: Findings): FruValue | undefined {
  const english = ENGLISH.includes(language) || ALWAYS_ENGLISH.includes(name);
  const value = decodeValue(byteAt(field, 0) >> 6, field.subarray(1), english);
  if (value === undefined) return findings.add("corrupt", `${name} is not valid in its encoding`);
  return value.length > 0 ? value : undefined;
}

function decodeFields<Name extends string>(
  bytes: Uint8Array,
  names: readonly Name[],
  language: number,
  findings: Findings,
): Fields<Name> | undefined {
  const named: { [Key in Name]?: FruValue } = {};
  const custom: FruValue[] = [];
  let at = 0;
  let index = 0;
  for (; bytes[at] !== END_OF_FIELDS; index++) {
    const lead = byteAt(bytes, at);
    const end = at + 1 + (lead & 0x3f);
    // Some length is wrong, and there is no telling which, so no field can be believed.
    if (end >= bytes.length) return findings.add("corrupt", "its fields run past its end");
    const name = names[index];
    const value = decodeField(bytes.subarray(at, end), name ?? `custom field ${custom.length + 1}`, language, findings);
    if (name === undefined) custom.push(value ?? "");
    else if (value) named[name] = value;
    at = end;
  }
  // A field of one character has the end marker for its type and length, which is why it is forbidden.
  if (index < names.length && !isBlank(bytes.subarray(at + 1)))
    findings.add("corrupt", `it has an end marker in place of ${names[index]}, and more bytes after that`);
  return { ...named, custom };
}

export function decodeChassis(area: Uint8Array, findings: Findings): FruChassis | undefined {
  const fields = decodeFields(area.subarray(3, -1), CHASSIS_FIELDS, 0, findings);
  return fields && { type: byteAt(area, 2), ...fields };
}

export function decodeBoard(area: Uint8Array, findings: Findings): FruBoard | undefined {
  const language = byteAt(area, 2);
  const minutes = toNumber(area.subarray(3, 6), "little");
  const fields = decodeFields(area.subarray(6, -1), BOARD_FIELDS, language, findings);
  return fields && { language, ...(minutes > 0 && { manufactured: new Date(EPOCH_MS + minutes * 60_000) }), ...fields };
}

export function decodeProduct(area: Uint8Array, findings: Findings): FruProduct | undefined {
  const language = byteAt(area, 2);
  const fields = decodeFields(area.subarray(3, -1), PRODUCT_FIELDS, language, findings);
  return fields && { language, ...fields };
}
