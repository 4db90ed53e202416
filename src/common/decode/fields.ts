/** What ONIE's and Meta's formats share: a list of fields, each with a type, a length and a value. */
import { type ByteOrder, toNumber } from "../bytes.js";
import { hex } from "../text.js";
import { byteAt, type Findings } from "./image.js";

/** One field of a switch's identity data. */
export interface IdentityField {
  /** Its type code. Formats with a fixed layout have none. */
  readonly type?: number;
  /** Such as `Serial number`. */
  readonly name: string;
  /** Text without its padding, a MAC address or date as text, a number, or bytes that are not interpreted. */
  readonly value: string | number | Uint8Array;
}

/** Identity data in ONIE's or Meta's format. */
export interface IdentityData {
  /** Of the format. */
  readonly version: number;
  /** In the order stored, without the CRC and empty ones. */
  readonly fields: readonly IdentityField[];
}

/** `isSound` if it passed its checks. */
export interface Decoded extends IdentityData {
  readonly isSound: boolean;
}

/** Undefined if the bytes are not of its form. They are then given as they are. */
export type Codec = (bytes: Uint8Array) => string | number | undefined;

/** A field's name and form. One with no codec is bytes. */
export type FieldKind = readonly [name: string, codec?: Codec];

export const text: Codec = (bytes) => String.fromCharCode(...bytes).replace(/[ \0\xff]+$/, "");

export const unsigned =
  (order: ByteOrder): Codec =>
  (bytes) =>
    bytes.length >= 1 && bytes.length <= 4 ? toNumber(bytes, order) : undefined;

export const mac: Codec = (bytes) =>
  bytes.length === 6 ? Array.from(bytes, (byte) => hex(byte).slice(2)).join(":") : undefined;

export function fieldOf([name, codec]: FieldKind, bytes: Uint8Array, type?: number): IdentityField[] {
  const value = codec?.(bytes) ?? new Uint8Array(bytes);
  return value === "" || bytes.length === 0 ? [] : [{ ...(type !== undefined && { type }), name, value }];
}

export interface Entry {
  readonly type: number;
  /** Where its type is. */
  readonly offset: number;
  readonly value: Uint8Array;
}

/** The whole entries from `start` on, up to and with the first of type `last`. No entry has the type of an erased cell. */
export function entriesOf(bytes: Uint8Array, start: number, last: number): Entry[] {
  const entries: Entry[] = [];
  for (let offset = start; bytes[offset] !== 0xff && entries.at(-1)?.type !== last; ) {
    const end = offset + 2 + byteAt(bytes, offset + 1);
    if (end > bytes.length) break;
    entries.push({ type: byteAt(bytes, offset), offset, value: bytes.subarray(offset + 2, end) });
    offset = end;
  }
  return entries;
}

export function fieldOfEntry({ type, value }: Entry, kinds: Readonly<Record<number, FieldKind>>): IdentityField[] {
  return fieldOf(kinds[type] ?? [`Type ${hex(type)}`], value, type);
}

/** The last entry, if it is a CRC of this type and length. */
export function crcEntry(
  entries: readonly Entry[],
  type: number,
  length: number,
  findings: Findings,
): Entry | undefined {
  const last = entries.at(-1);
  return last?.type === type && last.value.length === length
    ? last
    : findings.add("corrupt", "its fields do not end in a CRC");
}
