/** The chassis, board and product areas: a few fixed bytes, then fields, an end marker, padding and a checksum. */
import { toNumber } from "../bytes.js";
import { decodeValue, type FruValue } from "./fru-text.js";
import { byteAt, Findings, isBlank } from "./image.js";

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
  /** The date wraps round to 1996 in November 2027. If that may have happened, this is the later reading. */
  readonly manufacturedIfWrapped?: Date;
}

/** The product area of a FRU. An empty field is left out. */
export interface FruProduct extends Fields<(typeof PRODUCT_FIELDS)[number]> {
  /** The specification's code for the language of the fields. 0 and 25 are English. */
  readonly language: number;
}

/** The areas of a FRU that have fields. */
export interface Areas {
  /** The chassis area. */
  readonly chassis?: FruChassis;
  /** The board area. */
  readonly board?: FruBoard;
  /** The product area. */
  readonly product?: FruProduct;
}

export const AREA_NAMES = ["chassis", "board", "product"] as const;
export type AreaName = (typeof AREA_NAMES)[number];

const END_OF_FIELDS = 0xc1;
const ENGLISH = [0, 25];
/** The specification has these in English whatever the area's language. */
const ALWAYS_ENGLISH = ["serialNumber", "fileId"];
const EPOCH_MS = Date.UTC(1996, 0, 1);
/** The date is a count of minutes in three bytes. */
const WRAP_MS = 2 ** 24 * 60_000;
/** A board that says it is older than this is likelier to be new. No clock is needed for that, and a BMC's may be wrong. */
const OLDEST_LIKELY_MS = Date.UTC(2005, 0, 1);

/** `field` starts with its type and length. Undefined if it is empty or not valid. */
function decodeField(field: Uint8Array, name: string, language: number, findings: Findings): FruValue | undefined {
  const english = ENGLISH.includes(language) || ALWAYS_ENGLISH.includes(name);
  const value = decodeValue(byteAt(field, 0) >> 6, field.subarray(1), english);
  if (value === undefined) return findings.add("corrupt", `${name} is not valid in its encoding`);
  return value.length > 0 ? value : undefined;
}

interface Parsed<T> {
  /** Undefined if not even one field can be made out. */
  readonly area: T | undefined;
  /** Whether its fields end where they should. If not, some length is wrong, and no field can be believed. */
  readonly isWhole: boolean;
  /** Whether it has all the fields that its kind must have. */
  readonly isComplete: boolean;
}

function decodeFields<Name extends string, Fixed>(
  fixed: Fixed,
  bytes: Uint8Array,
  names: readonly Name[],
  language: number,
  findings: Findings,
): Parsed<Fixed & Fields<Name>> {
  const named: { [Key in Name]?: FruValue } = {};
  const custom: FruValue[] = [];
  let at = 0;
  let index = 0;
  for (; bytes[at] !== END_OF_FIELDS; index++) {
    const end = at + 1 + (byteAt(bytes, at) & 0x3f);
    if (end >= bytes.length) {
      findings.add("corrupt", "its fields run past its end");
      // Padding reads as empty fields.
      const shown = custom.slice(0, custom.findLastIndex((value) => value !== "") + 1);
      return { area: index > 0 ? { ...fixed, ...named, custom: shown } : undefined, isWhole: false, isComplete: false };
    }
    const name = names[index];
    const value = decodeField(bytes.subarray(at, end), name ?? `custom field ${custom.length + 1}`, language, findings);
    if (name === undefined) custom.push(value ?? "");
    else if (value) named[name] = value;
    at = end;
  }
  // A field of one character has the end marker for its type and length, which is why it is forbidden.
  if (index < names.length && !isBlank(bytes.subarray(at + 1)))
    findings.add("corrupt", `it has an end marker in place of ${names[index]}, and more bytes after that`);
  return { area: { ...fixed, ...named, custom }, isWhole: true, isComplete: index >= names.length };
}

function datesOf(minutes: number): Pick<FruBoard, "manufactured" | "manufacturedIfWrapped"> {
  if (minutes === 0) return {};
  const ms = EPOCH_MS + minutes * 60_000;
  const mayHaveWrapped = ms < OLDEST_LIKELY_MS || ms + WRAP_MS <= Date.now();
  return { manufactured: new Date(ms), ...(mayHaveWrapped && { manufacturedIfWrapped: new Date(ms + WRAP_MS) }) };
}

export function decodeArea(name: AreaName, area: Uint8Array, findings: Findings): Parsed<Areas[AreaName]> {
  const third = byteAt(area, 2);
  switch (name) {
    case "chassis":
      return decodeFields({ type: third }, area.subarray(3, -1), CHASSIS_FIELDS, 0, findings);
    case "board": {
      const fixed = { language: third, ...datesOf(toNumber(area.subarray(3, 6), "little")) };
      return decodeFields(fixed, area.subarray(6, -1), BOARD_FIELDS, third, findings);
    }
    case "product":
      return decodeFields({ language: third }, area.subarray(3, -1), PRODUCT_FIELDS, third, findings);
  }
}

/** The kinds of area that these bytes would be a flawless one of, the likeliest first. */
export function kindsOf(area: Uint8Array): AreaName[] {
  // A chassis area asks the least of its fields, but has its type where the others have their language.
  const order: AreaName[] = ENGLISH.includes(byteAt(area, 2)) ? ["product", "board", "chassis"] : [...AREA_NAMES];
  // An unset date reads as three empty fields, and a product area seldom has no maker, name or part number.
  if (isBlank(area.subarray(2, 6))) order.sort((a, b) => Number(b === "board") - Number(a === "board"));
  return order.filter((name) => {
    const findings = new Findings(name);
    return decodeArea(name, area, findings).isComplete && findings.verdict().status === "ok";
  });
}
