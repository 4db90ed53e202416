import { invalid } from "./errors.js";
import { hex, quote } from "./text.js";

/** A valid I2C address. A flag keeps the 10-bit space apart, so an address can key a map. */
export type Address = number & { readonly __brand: "Address" };

const TEN_BIT = 0x8000;

export function toAddress(value: number, tenBit = false): Address {
  if (Number.isInteger(value) && value >= 0 && value <= (tenBit ? 0x3ff : 0x7f)) {
    return (tenBit ? value | TEN_BIT : value) as Address;
  }
  if (!Number.isInteger(value) || value < 0) throw invalid(`${String(value)} is not an address`);
  if (tenBit) throw invalid(`${hex(value)} is not a 10-bit address: the highest is 0x3ff`);
  let hint = "";
  if (value <= 0xff) hint = `; did you mean ${hex(value >> 1)}? Data sheets often include the read/write bit`;
  else if (value <= 0x3ff) hint = `; a 10-bit address is written 10b,${hex(value)}`;
  throw invalid(`${hex(value)} is not a 7-bit address${hint}`);
}

export const GENERAL_CALL = toAddress(0);

export function isTenBit(address: Address): boolean {
  return (address & TEN_BIT) !== 0;
}

export function addressValue(address: Address): number {
  return address & ~TEN_BIT;
}

export function isReserved(address: Address): boolean {
  return !isTenBit(address) && (address < 0x08 || address > 0x77);
}

/** A 10-bit address starts on the wire as one of 0x78 to 0x7b. These are the other kind's that start as this one does. */
export function aliasesOf(address: Address): Address[] {
  if (isTenBit(address)) return [toAddress(0x78 | (addressValue(address) >> 8))];
  if (address < 0x78 || address > 0x7b) return [];
  return Array.from({ length: 256 }, (_, low) => toAddress(((address & 3) << 8) | low, true));
}

export function formatAddress(address: Address): string {
  return isTenBit(address) ? `10b,${hex(addressValue(address), 3)}` : hex(address);
}

/** Reads `0x4c`, `0X4C`, `76` or `10b,0x2a5`. Undefined if the text does not even look like one. */
export function parseAddress(text: string): Address | undefined {
  const [, tenBit, digits] = /^(10b,)?(0x[0-9a-f]{1,8}|\d{1,9})$/i.exec(text) ?? [];
  if (digits === undefined) return undefined;
  if (/^0\d/.test(digits)) throw invalid(`${quote(text)} could be octal or decimal: write it in hex, as 0x48`);
  return toAddress(Number(digits), tenBit !== undefined);
}
