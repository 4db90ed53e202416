export type ByteOrder = "big" | "little";

export const NO_BYTES: Uint8Array = new Uint8Array(0);

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const all = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    all.set(part, offset);
    offset += part.length;
  }
  return all;
}

/** The low `width` bytes of a number. */
export function toBytes(value: number | bigint, width: number, order: ByteOrder): Uint8Array {
  const bytes = new Uint8Array(width);
  let rest = BigInt(value);
  for (let index = 0; index < width; index++, rest >>= 8n) bytes[index] = Number(rest & 0xffn);
  return order === "big" ? bytes.reverse() : bytes;
}

export function toBigInt(bytes: Uint8Array, order: ByteOrder): bigint {
  const add = (value: bigint, byte: number): bigint => (value << 8n) | BigInt(byte);
  return order === "big" ? bytes.reduce(add, 0n) : bytes.reduceRight(add, 0n);
}

/** An unsigned number of at most six bytes. */
export function toNumber(bytes: Uint8Array, order: ByteOrder): number {
  const add = (value: number, byte: number): number => value * 256 + byte;
  return order === "big" ? bytes.reduce(add, 0) : bytes.reduceRight(add, 0);
}

/** Up to this length, a loop copies faster than a call does. */
export const SHORT_BYTES = 16;

/** A copy of some of the bytes, which is a plain array even if they are a Buffer's. */
export function copyOut(bytes: Uint8Array, offset: number, length: number): Uint8Array {
  if (length === 0) return NO_BYTES;
  const copy = new Uint8Array(length);
  if (length > SHORT_BYTES) copy.set(bytes.subarray(offset, offset + length));
  else for (let index = 0; index < length; index++) copy[index] = bytes[offset + index] ?? 0;
  return copy;
}
