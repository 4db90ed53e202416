/** Bit fields, as data sheets write them: the inclusive range `[high, low]`. */

import { checkFlag, invalid } from "./errors.js";
import { shown } from "./text.js";

export type BitRange = readonly [high: number, low: number];

/** How a value and its field are to be read. */
export interface BitOptions {
  /** The width of the whole value. The default is 32 for a number, and 64 for a bigint. */
  readonly width?: 8 | 16 | 32 | 64 | undefined;
  /** The field is in two's complement. */
  readonly signed?: boolean | undefined;
}

function whole(what: string, value: number | bigint, min: bigint, max: bigint): bigint {
  if ((typeof value === "bigint" || Number.isSafeInteger(value)) && value >= min && value <= max) return BigInt(value);
  throw invalid(`${what} must be a whole number from ${min} to ${max}, not ${shown(value)}`);
}

export function checkUnsigned(what: string, value: number | bigint, bits: number): bigint {
  return whole(what, value, 0n, (1n << BigInt(bits)) - 1n);
}

/** The ones of a range, in place. */
export function bitMask([high, low]: BitRange, width: number): bigint {
  if (!Number.isInteger(high) || !Number.isInteger(low) || low < 0 || high < low || high >= width) {
    throw invalid(`[${high}, ${low}] is not a range of bits [high, low] in a value of ${width} bits`);
  }
  return ((1n << BigInt(high - low + 1)) - 1n) << BigInt(low);
}

function open(
  value: number | bigint,
  range: BitRange,
  options: BitOptions,
): { all: bigint; mask: bigint; low: bigint; size: number } {
  checkFlag("signed", options.signed);
  const { width = typeof value === "bigint" ? 64 : 32 } = options;
  if (![8, 16, 32, 64].includes(width)) throw invalid(`a value has 8, 16, 32 or 64 bits, not ${width}`);
  if (width === 64 && typeof value !== "bigint") throw invalid("a 64-bit value must be a bigint");
  return {
    all: checkUnsigned("the value", value, width),
    mask: bitMask(range, width),
    low: BigInt(range[1]),
    size: range[0] - range[1] + 1,
  };
}

/** The field that a range of bits has, shifted down to bit 0. */
export function getBits(value: number, range: BitRange, options?: BitOptions): number;
export function getBits(value: bigint, range: BitRange, options?: BitOptions): bigint;
export function getBits(value: number | bigint, range: BitRange, options: BitOptions = {}): number | bigint {
  const { all, mask, low, size } = open(value, range, options);
  const field = options.signed ? BigInt.asIntN(size, all >> low) : (all & mask) >> low;
  return typeof value === "bigint" ? field : Number(field);
}

/** The value with one field replaced. A field that does not fit is refused, never cut. */
export function setBits(value: number, range: BitRange, field: number, options?: BitOptions): number;
export function setBits(value: bigint, range: BitRange, field: number | bigint, options?: BitOptions): bigint;
export function setBits(
  value: number | bigint,
  range: BitRange,
  field: number | bigint,
  options: BitOptions = {},
): number | bigint {
  const { all, mask, low, size } = open(value, range, options);
  const least = options.signed ? -(1n << BigInt(size - 1)) : 0n;
  const checked = whole(`the field [${range.join(", ")}]`, field, least, least + (mask >> low));
  const result = (all & ~mask) | ((checked << low) & mask);
  return typeof value === "bigint" ? result : Number(result);
}
