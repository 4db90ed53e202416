/** How the formats that are found in identity EEPROMs start. */
import { toNumber } from "../bytes.js";
import { sumsToZero } from "./checksums.js";
import { byteAt } from "./image.js";

export const IPMI = "IPMI FRU";
export const ONIE = "ONIE TlvInfo";
export const FBOSS = "Meta FBOSS";
export const SPD = "SPD";

/** Enough to tell any of them. */
export const SIGNATURE_BYTES = 128;

const spells = (bytes: Uint8Array, offset: number, text: string): boolean =>
  [...text].every((character, index) => bytes[offset + index] === character.charCodeAt(0));

export function isIpmiHeader(bytes: Uint8Array): boolean {
  return bytes.length >= 8 && bytes[0] === 1 && sumsToZero(bytes.subarray(0, 8));
}

/** A tag and a length for a name, and after the name the tag of the keywords. */
function isKeywordVpd(bytes: Uint8Array): boolean {
  return bytes[0] === 0x82 && [0x84, 0x90].includes(byteAt(bytes, 3 + toNumber(bytes.subarray(1, 3), "little")));
}

/** DDR3, DDR4 or DDR5 in byte 2, after a revision of 0.x or 1.x. */
function isSpd(bytes: Uint8Array): boolean {
  return [0x0b, 0x0c, 0x12].includes(byteAt(bytes, 2)) && byteAt(bytes, 1) >> 4 <= 1 && byteAt(bytes, 0) > 1;
}

/** The surest first. IBM's starts with eleven bytes of ECC, which can be anything. */
const SIGNATURES: readonly (readonly [string, (bytes: Uint8Array) => boolean])[] = [
  [ONIE, (bytes) => spells(bytes, 0, "TlvInfo\0")],
  ["IBM VPD", (bytes) => bytes[11] === 0x84 && spells(bytes, 14, "RT\x04")],
  ["Raspberry Pi HAT", (bytes) => spells(bytes, 0, "R-Pi")],
  ["NXP NXID", (bytes) => spells(bytes, 0, "NXID")],
  [FBOSS, (bytes) => spells(bytes, 0, "\xfb\xfb")],
  [IPMI, isIpmiHeader],
  ["IBM or PCI keyword VPD", isKeywordVpd],
  [SPD, isSpd],
];

/** The name of the format of an image that starts so. */
export function recognise(start: Uint8Array): string | undefined {
  return SIGNATURES.find(([, matches]) => matches(start))?.[0];
}
