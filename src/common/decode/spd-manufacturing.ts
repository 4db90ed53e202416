/** Who made a module. No CRC covers these bytes, so each field is held to its own format instead. */
import { byteAt, type Findings, isBlank, known } from "./image.js";
import { makerName } from "./jep106.js";

/** A place in JEDEC's JEP106 list. */
export interface MakerCode {
  /** From 1. */
  readonly bank: number;
  /** With its parity bit, as the list prints it. */
  readonly code: number;
  /** If it is one of the common makers. */
  readonly name?: string;
}

/** A field that was never written is left out. */
export interface SpdManufacturing {
  /** Who made the module. */
  readonly maker?: MakerCode;
  /** Who made its DRAMs. */
  readonly dramMaker?: MakerCode;
  /** When it was made. It is read as BCD, or as binary if it cannot be BCD. */
  readonly date?: {
    /** In full, such as 2024. */
    readonly year: number;
    /** From 1 to 53. */
    readonly week: number;
  };
  /** Eight hex digits, in the order stored. */
  readonly serialNumber?: string;
  /** The maker's, without its padding. */
  readonly partNumber?: string;
}

const PART_NUMBER_AT = 9;

/** The bytes up to the end of the DRAM maker's code, which follows the part number and a revision byte. */
export function manufacturingBytes(partNumberBytes: number): number {
  return PART_NUMBER_AT + partNumberBytes + 3;
}

function hasOddParity(byte: number): boolean {
  return byte.toString(2).replaceAll("0", "").length % 2 === 1;
}

function makerOf(bytes: Uint8Array): MakerCode | undefined {
  const [bank, code] = [(byteAt(bytes, 0) & 0x7f) + 1, byteAt(bytes, 1)];
  return bytes.every(hasOddParity) ? { bank, code, ...known({ name: makerName(bank, code) }) } : undefined;
}

function hexOf(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("hex").toUpperCase();
}

function dateOf(bytes: Uint8Array): SpdManufacturing["date"] {
  // JEDEC asks for BCD, but some makers write binary. That shows only where a digit is not decimal.
  const bcd = /^(\d\d)(\d\d)$/.exec(hexOf(bytes));
  const [year, week] = bcd ? [Number(bcd[1]), Number(bcd[2])] : [byteAt(bytes, 0), byteAt(bytes, 1)];
  return year <= 99 && week >= 1 && week <= 53 ? { year: 2000 + year, week } : undefined;
}

function textOf(bytes: Uint8Array): string | undefined {
  const text = String.fromCharCode(...bytes).replace(/[ \0\xff]+$/, "");
  return /^[ -~]*$/.test(text) ? text : undefined;
}

export function decodeManufacturing(bytes: Uint8Array, findings: Findings): SpdManufacturing {
  const field = <T>(raw: Uint8Array, decode: (raw: Uint8Array) => T | undefined, fault: string): T | undefined =>
    isBlank(raw) ? undefined : (decode(raw) ?? findings.add("corrupt", `${fault} (${hexOf(raw)})`));
  const serial = bytes.subarray(5, PART_NUMBER_AT);
  return known({
    maker: field(bytes.subarray(0, 2), makerOf, "the maker's code has the wrong parity"),
    dramMaker: field(bytes.subarray(-2), makerOf, "the DRAM maker's code has the wrong parity"),
    date: field(bytes.subarray(3, 5), dateOf, "the date is not a year and a week, in BCD or in binary"),
    serialNumber: isBlank(serial) ? undefined : hexOf(serial),
    partNumber: field(bytes.subarray(PART_NUMBER_AT, -3), textOf, "the part number is not ASCII text") || undefined,
  });
}
