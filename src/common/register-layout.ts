import type { ByteOrder } from "./bytes.js";
import { checkFlag, checkRange, invalid } from "./errors.js";
import { hex } from "./text.js";

export type ValueBytes = 1 | 2 | 4 | 8;

/** How a device lays out its registers. */
export interface RegisterLayout<Width extends ValueBytes = ValueBytes> {
  /** The default is 1. */
  readonly addressBytes?: 1 | 2;
  /** The default is `big`. */
  readonly addressOrder?: ByteOrder;
  /** The default is 1. */
  readonly valueBytes?: Width;
  /** The default is `big`. */
  readonly valueOrder?: ByteOrder;
  /** The highest address. The default is the highest that fits. */
  readonly highest?: number;
  /** Whether the device steps to the next register by itself. The default is true. */
  readonly increments?: boolean;
}

export type Layout = Required<RegisterLayout>;

function oneOf<T>(what: string, given: unknown, allowed: readonly [T, ...T[]]): T {
  const value = given === undefined ? allowed[0] : allowed.find((candidate) => candidate === given);
  if (value === undefined) throw invalid(`${what} must be ${allowed.join(" or ")}, not ${String(given)}`);
  return value;
}

export function checkLayout(layout: { readonly [Key in keyof RegisterLayout]?: unknown }): Layout {
  const addressBytes = oneOf<1 | 2>("an address's width", layout.addressBytes, [1, 2]);
  const most = 256 ** addressBytes - 1;
  return {
    addressBytes,
    addressOrder: oneOf<ByteOrder>("an address's byte order", layout.addressOrder, ["big", "little"]),
    valueBytes: oneOf<ValueBytes>("a value's width", layout.valueBytes, [1, 2, 4, 8]),
    valueOrder: oneOf<ByteOrder>("a value's byte order", layout.valueOrder, ["big", "little"]),
    highest: checkRange("the highest address", Number(layout.highest ?? most), 0, most),
    increments: checkFlag("increments", layout.increments) ?? true,
  };
}

export function checkRun({ highest }: Layout, first: number, count: number): void {
  checkRange("a register's address", first, 0, highest);
  checkRange(`the length of a run that starts at ${hex(first)}`, count, 1, highest + 1 - first);
}
