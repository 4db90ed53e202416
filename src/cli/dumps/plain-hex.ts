/** Hex digits with no offsets: `xxd -p`, `xxd -i`, `i2ctransfer`, or bytes typed by hand. */
import { invalid } from "../../common/errors.js";
import { quote } from "../../common/text.js";
import { assemble, cellsOf, type Dump, faultAt, type Line } from "./dump.js";

interface HexLine extends Line {
  readonly words: readonly string[];
}

const WORD = /^(0x[\da-f]|(0x)?([\da-f]{2})+|xx)$/i;
const PROMPT = /^(\S*[$#%>]|\[.*\][$#]|PS .*>)( |$)/;
/** Fewer bare digits than this could as well be a serial number or a date. */
const SURE_BYTES = 16;
const DECIMAL_DOUBT =
  "its numbers with no 0x could be decimal: --format hex takes them all as hex; give decimal as a JSON array, such as [10, 20]";

const isHex = (word: string): boolean => WORD.test(word);
const hasMark = (word: string): boolean => /^0x/i.test(word);
const isDecimal = (word: string): boolean => /^\d+$/.test(word);
const withoutComments = (text: string): string => text.replace(/\/\*.*?\*\/|(\/\/|#).*/g, " ");
const digitsOf = (word: string): string => word.replace(/^0x/i, "").padStart(2, "0");

/** Leaves out comments, and the declaration around an array in C. */
function wordsOf(text: string): string[] {
  return withoutComments(text)
    .replace(/^.*= *[[{]/, "")
    .replace(/\\x/g, " 0x")
    .split(/[ ,;"'{}[\]]+/)
    .filter((word) => word !== "");
}

/** A line that is mostly hex is a damaged part of the dump, and not a title or a prompt. */
function isMostlyHex({ text, words }: HexLine): boolean {
  if (PROMPT.test(text)) return false;
  if (words.every((word) => isHex(word) || isDecimal(word))) return true;
  const [only = ""] = words;
  if (words.length === 1) return hasMark(only) || only.replace(/[^\da-f]/gi, "").length >= only.length * 0.75;
  return words.filter(isHex).length * 2 >= words.length;
}

/** Whether each line starts with the count of the bytes before it. */
function startsWithOffsets(body: readonly HexLine[]): boolean {
  const step = (body[0]?.words.length ?? 0) - 1;
  const firsts = body.map(({ words }) => Number.parseInt(words[0] ?? "", 16));
  return body.length > 1 && step >= 8 && firsts.every((first, index) => first === (firsts[0] ?? 0) + index * step);
}

function opensArray({ text }: Line): boolean {
  return !PROMPT.test(text) && /[[{][ "']*($|(0x)?[\da-f]+\b)/i.test(withoutComments(text));
}

/** In source code, and beside numbers that have 0x, a bare 10 is ten. */
function couldBeDecimal(body: readonly HexLine[], lines: readonly Line[]): boolean {
  const words = body.flatMap((line) => line.words).filter((word) => !/^xx$/i.test(word));
  const bare = words.filter((word) => !hasMark(word));
  if (bare.length === 0) return false;
  if (bare.length < words.length || lines.some(opensArray)) return true;
  // 00 to 09 are the same in both.
  return bare.every(isDecimal) && !bare.every((word) => /^0+\d$/.test(word));
}

function doubtOf(body: readonly HexLine[], otherLines: number, endsInNewline: boolean): string | undefined {
  const words = body.flatMap((line) => line.words);
  const widths = words.map((word) => digitsOf(word).length);
  const [width = 0] = widths;
  const isMarked = words.every(hasMark);
  const isShort = widths.reduce((sum, digits) => sum + digits) < SURE_BYTES * 2;
  const couldBeText = words.length === 1 ? isShort || !endsInNewline : isShort && (otherLines > 0 || width > 2);
  if (couldBeText && !isMarked)
    return "it could be hex digits or text: give --format hex, or --format binary for its own characters";
  if (startsWithOffsets(body))
    return "each line seems to start with an offset: put a colon after it, or give --format hex if it is data";
  const isEven = widths.every((digits, index) => digits === width || (index === widths.length - 1 && digits < width));
  const hasGroups = width > 2 && (isMarked || words.length > body.length);
  if (hasGroups || !isEven)
    return "its hex digits are in groups whose byte order is not known: --format hex takes them from left to right";
  return undefined;
}

/** Undefined if no line is hex. */
export function readPlainHex(lines: readonly Line[], endsInNewline: boolean): Dump | undefined {
  const all = lines.map((line) => ({ ...line, words: wordsOf(line.text) })).filter(({ words }) => words.length > 0);
  const isData = ({ words }: HexLine): boolean => words.every(isHex);
  const [first, last] = [all.findIndex(isData), all.findLastIndex(isData)];
  if (first < 0) return undefined;
  if (all.some(({ text }) => text === "*"))
    throw invalid("it has a * for repeated lines, and no offsets to say how many: dump it again with -v");
  const damaged = all.find((line, index) => !isData(line) && ((index > first && index < last) || isMostlyHex(line)));
  if (damaged) throw faultAt(damaged, `${quote(damaged.words.find((word) => !isHex(word)) ?? "")} is not bytes in hex`);

  const body = all.slice(first, last + 1);
  const cells = body.flatMap(({ words }) => words.flatMap((word) => cellsOf(digitsOf(word))));
  const doubt = doubtOf(body, all.length - body.length, endsInNewline);
  return assemble("hex", [{ offset: 0, cells }], doubt ?? (couldBeDecimal(body, lines) ? DECIMAL_DOUBT : undefined));
}
