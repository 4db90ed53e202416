/** Tells text from a binary image, and undoes what editors, terminals and mail do to text. */
import { isUtf8 } from "node:buffer";
import { stripVTControlCharacters } from "node:util";
import type { Line } from "./dump.js";

const TAB_STOP = 8;
/** A terminal's log may hold a bell or a backspace, and a DOS file may end in Ctrl-Z. */
const CONTROLS = /(?![\t\n\r\f\cG\cH\cZ])\p{Cc}/u;

function asciiShare(text: string): number {
  return text.replace(/[^ -~\t\r\n]/g, "").length / text.length;
}

function utf16(bytes: Buffer, isBigEndian: boolean): string {
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (isBigEndian ? units.swap16() : units).toString("utf16le");
}

function utf32(bytes: Buffer, isBigEndian: boolean): string {
  const characters = Array.from({ length: bytes.length >> 2 }, (_, index) => {
    const code = isBigEndian ? bytes.readUInt32BE(index * 4) : bytes.readUInt32LE(index * 4);
    return code > 0xffff ? "\ufffd" : String.fromCharCode(code);
  });
  return characters.join("");
}

/** Each is known by its mark, or by the zeros around a first character that is ASCII. */
const WIDE_ENCODINGS: readonly (readonly [start: RegExp, decode: (bytes: Buffer) => string, unitBytes: number])[] = [
  [/^(fffe|..00)0000/, (bytes) => utf32(bytes, false), 4],
  [/^0000(feff|00)/, (bytes) => utf32(bytes, true), 4],
  [/^(fffe|..00)/, (bytes) => utf16(bytes, false), 2],
  [/^(feff|00)/, (bytes) => utf16(bytes, true), 2],
];

function wideEncodingOf(bytes: Buffer): (typeof WIDE_ENCODINGS)[number] | undefined {
  const start = bytes.subarray(0, 4).toString("hex");
  return WIDE_ENCODINGS.find(([pattern]) => pattern.test(start));
}

/** Without the NUL, 0xff or Ctrl-Z that a transfer or a copy by blocks adds at the end. */
export function unpadded(bytes: Buffer): Buffer {
  const end = bytes.findLastIndex((byte) => byte !== 0 && byte !== 0xff && byte !== 0x1a) + 1;
  // The zeros of the last wide character are no padding.
  const unitBytes = wideEncodingOf(bytes)?.[2] ?? 1;
  return Buffer.concat([bytes.subarray(0, end)], Math.ceil(end / unitBytes) * unitBytes);
}

/** The file's characters, whether or not it is text. `isSure` if the encoding is more than a guess. */
export function decode(bytes: Buffer): { text: string; isSure: boolean } {
  const wide = wideEncodingOf(bytes)?.[1](bytes);
  const isUnicode = wide === undefined ? isUtf8(bytes) : wide.startsWith("\ufeff");
  // The legacy code pages differ only in characters that no dump needs.
  const text =
    wide ?? (isUnicode ? bytes.toString("utf8") : bytes.toString("latin1").replace(/[\x80-\x9f]/g, "\ufffd"));
  return { text: stripVTControlCharacters(text.replaceAll("\ufeff", "")), isSure: isUnicode };
}

/** One byte throughout, unless it could be a line of hex digits. */
function isTestPattern(bytes: Buffer): boolean {
  return bytes.every((byte) => byte === bytes[0]) && !/^[\da-f]{2}/i.test(bytes.toString("latin1", 0, 2));
}

function isText(text: string, isSure: boolean): boolean {
  const share = asciiShare(text);
  // Erased cells after some text are the sign of an image that holds text.
  if (/[\xff\uffff]{2}/.test(text)) return false;
  // A serial console drops the odd stray byte into its log.
  if (CONTROLS.test(text)) return share > 0.98 && /( [\da-f]{2,4}){8}/i.test(text);
  const hasLines = text.length >= 16 && /[\r\n]/.test(text);
  if (hasLines) return share >= (isSure ? 0.5 : 0.75);
  return isSure && share >= 0.75 && !/[\cG\cH\cZ\f]/.test(text);
}

/** The file's text, or undefined if it is a binary image. */
export function textOf(bytes: Buffer): string | undefined {
  if (isTestPattern(bytes)) return undefined;
  const { text, isSure } = decode(bytes);
  return isText(text, isSure) ? text : undefined;
}

function expandTabs(text: string): string {
  return text.split("\t").reduce((left, right) => left + " ".repeat(TAB_STOP - (left.length % TAB_STOP)) + right);
}

/** The lines that are not empty, without the marks of quoted mail. */
export function linesOf(text: string): Line[] {
  return text
    .split(/\r*\n|[\r\u0085\u2028]/)
    .map((line, index) => ({
      number: index + 1,
      text: expandTabs(line)
        .replace(/[\p{Cc}\p{Cf}]/gu, "")
        .replace(/\p{Zs}/gu, " ")
        .replace(/^[> ]+/, "")
        .trimEnd(),
    }))
    .filter((line) => line.text !== "");
}
