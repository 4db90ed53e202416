/** One row of a listing: an offset, groups of digits, and perhaps the same bytes as characters. */
import { type ByteOrder, toBytes } from "../../common/bytes.js";
import { quote } from "../../common/text.js";
import { type Cell, cellsOf, faultAt, type Line } from "./dump.js";

export interface RowStart {
  readonly line: Line;
  /** Its digits. The other rows show whether they are hex, octal or decimal. */
  readonly offset: string;
  readonly hasColon: boolean;
  /** The spaces before its first group. */
  readonly indent: number;
  readonly rest: string;
}

export interface Row extends RowStart {
  /** As hex, with the most significant digit first. */
  readonly groups: readonly string[];
  /** The column of characters. */
  readonly characters: string;
}

const START = /^(?:0x)?([\da-f]{2,16})(h?:|h|)( +)(([\da-f]{2,}|x{2,4})(?: .*)?)$/i;
const GROUP = /^(([\da-f]{2})+|xx|xxxx)$/i;
/** Between bars in `hexdump -C`, and between angle brackets in `od -t x1z`. */
const FENCED = /^([^|>]*?) +(?:\|(.*)\||>(.*)<)$/;
/** No tool prints more in a row than xxd's 256. */
const MOST_GROUPS = 256;

/** The groups of od and hexdump that are not hex, by their width. */
const OTHER_RADIXES: Readonly<Record<number, { radix: number; bytes: number; digits: RegExp }>> = {
  3: { radix: 8, bytes: 1, digits: /^[0-3][0-7]{2}$/ },
  5: { radix: 10, bytes: 2, digits: /^[0-6]\d{4}$/ },
  6: { radix: 8, bytes: 2, digits: /^[01][0-7]{5}$/ },
};

export function rowStart(line: Line): RowStart | undefined {
  const [, offset, mark = "", spaces = "", rest = "", group = ""] = START.exec(line.text) ?? [];
  if (offset === undefined) return undefined;
  const hasColon = mark !== "";
  // With no colon, only its width tells an offset from a first group.
  if (!hasColon && (offset.length < 4 || offset.length > 8 || offset.length === group.length)) return undefined;
  return { line, offset, hasColon, indent: spaces.length, rest };
}

export function cellsIn(groups: readonly string[], order: ByteOrder): Cell[] {
  return groups.flatMap((group) => (order === "big" ? cellsOf(group) : cellsOf(group).reverse()));
}

/** Whether the characters are these bytes. Spaces are left out of it, as editors and web pages trim them. */
export function spells(characters: string, cells: readonly Cell[]): boolean {
  const shown = characters.replaceAll(" ", "");
  const visible = cells.filter((cell) => cell !== 0x20);
  const fits = (cell: Cell, character: string): boolean =>
    cell !== null && cell > 0x20 && cell < 0x7f ? character.charCodeAt(0) === cell : /[.?X]|[^ -~]/.test(character);
  return shown.length === visible.length && visible.every((cell, index) => fits(cell, shown.charAt(index)));
}

type Columns = readonly [digits: string, characters: string];

/** The characters may look like more hex, so the place where they start is the one at which they spell the bytes. */
function splitWhereSpelt(rest: string): Columns | undefined {
  const groups: string[] = [];
  let byteCount = 0;
  for (const { 0: whole, 1: group = "", 2: spaces = "", index } of rest.matchAll(/(\S+)( +)/g)) {
    if (!GROUP.test(group) || groups.length === MOST_GROUPS) return undefined;
    groups.push(group);
    byteCount += group.length / 2;
    const characters = rest.slice(index + whole.length);
    if (characters.length > byteCount || (spaces.length < 2 && byteCount < 8)) continue;
    if (spells(characters, cellsIn(groups, "big")) || spells(characters, cellsIn(groups, "little")))
      return [rest.slice(0, index + group.length), characters];
  }
  return undefined;
}

/** For a row with no characters, or whose digits were edited and its characters not. */
function splitAtGap(rest: string): Columns {
  const width = rest.split(" ", 1)[0]?.length ?? 0;
  const isDigits = (stretch: string): boolean =>
    stretch.split(" ").every((group) => group.length === width && /^[\da-fx]+$/i.test(group));
  const gap = [...rest.matchAll(/ {2,}(\S+(?: \S+)*)/g)].find(([, stretch = ""]) => !isDigits(stretch));
  return gap ? [rest.slice(0, gap.index), rest.slice(gap.index).trim()] : [rest, ""];
}

function asHex(group: string, width: number, { hasColon, line }: RowStart): string {
  const other = hasColon ? undefined : OTHER_RADIXES[width];
  if (!(other?.digits ?? GROUP).test(group)) throw faultAt(line, `${quote(group)} is not a group of a dump's digits`);
  return other ? Buffer.from(toBytes(Number.parseInt(group, other.radix), other.bytes, "big")).toString("hex") : group;
}

export function parseRow(start: RowStart): Row {
  const { rest, line, hasColon } = start;
  const [, fenced, barred, bracketed] = (hasColon ? undefined : FENCED.exec(rest)) ?? [];
  const [digits, characters] =
    fenced === undefined ? (splitWhereSpelt(rest) ?? splitAtGap(rest)) : [fenced, barred ?? bracketed ?? ""];
  const written = digits.split(/ +/);
  const width = written[0]?.length ?? 0;
  const groups = written.map((group) => asHex(group, width, start));
  const odd = written.find((group, index) =>
    index < written.length - 1 ? group.length !== width : group.length > width,
  );
  if (odd !== undefined) throw faultAt(line, `${quote(odd)} is not as wide as the other groups of the dump`);
  if (characters.replace(/^\|(.*)\|$/, "$1").length > groups.join("").length / 2)
    throw faultAt(line, `${quote(characters)} is neither more of the dump's bytes nor their characters`);
  return { ...start, groups, characters };
}
