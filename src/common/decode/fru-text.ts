/** The encodings of a FRU field. */

/** Text without its padding, or the bytes of a binary field. */
export type FruValue = string | Uint8Array;

const BCD_PLUS = "0123456789 -.";

function bcdPlus(bytes: Uint8Array): string | undefined {
  const characters = [...bytes].flatMap((byte) => [BCD_PLUS[byte >> 4], BCD_PLUS[byte & 0xf]]);
  return characters.includes(undefined) ? undefined : characters.join("");
}

/** Characters from 0x20 up, packed from the lowest bit of the first byte. */
function sixBit(bytes: Uint8Array): string {
  const codes = Array.from({ length: Math.floor((bytes.length * 8) / 6) }, (_, index) => {
    const at = (index * 6) >> 3;
    const pair = (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8);
    return 0x20 + ((pair >> ((index * 6) % 8)) & 0x3f);
  });
  return String.fromCharCode(...codes);
}

function unicode(bytes: Uint8Array): string | undefined {
  const text = Buffer.from(bytes).toString("utf16le");
  return bytes.length % 2 === 1 || /\p{Cs}/u.test(text) ? undefined : text;
}

function decodeText(type: number, bytes: Uint8Array, english: boolean): string | undefined {
  if (type === 1) return bcdPlus(bytes);
  if (type === 2) return sixBit(bytes);
  return english ? String.fromCharCode(...bytes) : unicode(bytes);
}

/** `type` is the top two bits of the type/length byte. Undefined if the bytes are not of that encoding. */
export function decodeValue(type: number, bytes: Uint8Array, english: boolean): FruValue | undefined {
  if (type === 0) return new Uint8Array(bytes);
  return decodeText(type, bytes, english)?.replace(/[ \0]+$/, "");
}
