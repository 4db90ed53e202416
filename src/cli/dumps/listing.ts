/**
 * Dumps whose rows start with offsets: i2cdump, hexdump, od, xxd and busway's own. They do not say whether offsets
 * are hex, nor in which order a group has its bytes. The steps between rows show the one, and the characters the other.
 */
import type { ByteOrder } from "../../common/bytes.js";
import type { FileFormat } from "../input/file-format.js";
import { assemble, type Dump, faultAt, type Line, lowBytes } from "./dump.js";
import { type Entry, layOut } from "./offsets.js";
import { cellsIn, parseRow, type Row, type RowStart, rowStart, spells } from "./row.js";

const HEADING = /^(\S+ +)?0?0 +0?1 +0?2 +0?3 +0?4 +0?5 +0?6 +0?7\b/;
const SOME_BYTES = /(^| )([\da-f]{2}|[\da-f]{4}|[\da-f]{8})( +[\da-f]{2,8}){3}( |$)/i;

/** A title may happen to start as a row does, so the rows are those of the commoner kind. */
function rowStarts(lines: readonly Line[]): RowStart[] {
  const all = lines.flatMap((line) => rowStart(line) ?? []);
  const withColons = all.filter(({ hasColon }) => hasColon);
  return withColons.length * 2 >= all.length ? withColons : all.filter(({ hasColon }) => !hasColon);
}

function formatOf({ hasColon, offset, groups, rest }: Row): FileFormat {
  if (hasColon && offset.length === 2) return "i2cdump";
  if (hasColon) return offset.length === 5 ? "busway" : "xxd";
  const isOnlyOds = rest.endsWith("<") || offset.length === 6 || (offset.length === 7 && groups[0]?.length !== 4);
  return isOnlyOds ? "od" : "hexdump";
}

/** The characters decide, where they can. Otherwise xxd goes from left to right, and the others print numbers. */
function orderOf(rows: readonly Row[], given: FileFormat | undefined): { order: ByteOrder; doubt?: string } {
  const isXxd = rows[0]?.hasColon === true;
  const usual = isXxd && given !== "xxd-e" ? "big" : "little";
  const width = rows[0]?.groups[0]?.length ?? 0;
  if (width === 2) return { order: usual };
  const votes = (order: ByteOrder): number =>
    rows.filter(({ characters, groups }) => spells(characters, cellsIn(groups, order))).length;
  const lead = votes("big") - votes("little");
  if (lead !== 0) return { order: lead > 0 ? "big" : "little" };
  const matters = rows.some(({ groups }) => String(cellsIn(groups, "big")) !== String(cellsIn(groups, "little")));
  if (!isXxd || width === 4 || !matters) return { order: usual };
  const doubt = "nothing shows the order of the bytes in a group: give --format xxd or --format xxd-e";
  return { order: usual, doubt };
}

/** With a range, i2cdump leaves the cells before the first register empty. */
function emptyCells({ indent, groups }: Row, columns: number): number {
  const cells = (indent - 1) / ((groups[0]?.length ?? 0) + 1);
  return Number.isInteger(cells) && cells + groups.length <= columns ? cells : 0;
}

/** i2cdump's mode w has a word for each register, so a row of eight words moves on by eight bytes. */
function wordEntries(rows: readonly Row[]): Entry[] {
  return rows.map((row) => ({
    line: row.line,
    offset: row.offset,
    skip: emptyCells(row, 8),
    cells: lowBytes(row.groups.map((group) => (/x/i.test(group) ? null : Number.parseInt(group, 16)))),
  }));
}

function rowEntries(rows: readonly Row[], format: FileFormat, order: ByteOrder): Entry[] {
  if (format === "i2cdump" && rows[0]?.groups[0]?.length === 4) return wordEntries(rows);
  return rows.map((row) => ({
    line: row.line,
    offset: row.offset,
    skip: format === "i2cdump" ? emptyCells(row, 16) : 0,
    cells: cellsIn(row.groups, order),
  }));
}

/** Adds what the lines between and after the rows say: that a row repeats, and where the dump ends. */
function withMarks(lines: readonly Line[], rows: readonly Entry[], hasEnd: boolean): Entry[] {
  const byLine = new Map(rows.map((row) => [row.line, row]));
  const entries: Entry[] = [];
  for (const line of lines) {
    const [row, before] = [byLine.get(line), entries.at(-1)];
    const isEnd = hasEnd && line.text.length === before?.offset.length && /^[\da-f]+$/i.test(line.text);
    if (row) entries.push(row);
    else if (isEnd) entries.push({ line, offset: line.text, skip: 0, cells: [] });
    else if (line.text === "*" && before) entries.splice(-1, 1, { ...before, repeats: true });
    else if (SOME_BYTES.test(line.text) && !HEADING.test(line.text))
      throw faultAt(line, "it has bytes in hex, but is not a row like the others of the dump");
  }
  const last = entries.at(-1);
  if (last?.repeats) throw faultAt(last.line, "the dump ends in a *, with no offset to say how often this row repeats");
  return entries;
}

/** od counts in octal unless told otherwise, and then prints seven digits, as hexdump does in hex. */
function radixesOf({ offset, hasColon }: Row, format: FileFormat, isGiven: boolean): number[] {
  if (hasColon) return format === "xxd" || format === "xxd-e" ? [16, 10] : [16];
  if (offset.length !== 7) return [16];
  if (format === "od") return isGiven ? [8, 10] : [8, 10, 16];
  return isGiven ? [16] : [16, 8, 10];
}

/** The first row suggests a format, which the whole dump may correct. */
function corrected(format: FileFormat, { offset, groups }: Row, order: ByteOrder, radix: number): FileFormat {
  if (format === "xxd" && order === "little" && groups[0]?.length !== 2) return "xxd-e";
  if ((format !== "hexdump" && format !== "od") || offset.length !== 7) return format;
  return radix === 16 ? "hexdump" : "od";
}

/** Undefined if no line is a row. */
export function readListing(lines: readonly Line[], given: FileFormat | undefined): Dump | undefined {
  const rows = rowStarts(lines).map(parseRow);
  const [first] = rows;
  if (!first) return undefined;
  const width = first.groups[0]?.length;
  const odd = rows.slice(0, -1).find(({ groups }) => groups[0]?.length !== width);
  if (odd) throw faultAt(odd.line, `its groups are not as wide as those of line ${first.line.number}`);

  const format = given ?? formatOf(first);
  const { order, doubt } = orderOf(rows, given);
  const entries = withMarks(lines, rowEntries(rows, format, order), !first.hasColon);
  const { pieces, radix, isSure } = layOut(entries, radixesOf(first, format, given !== undefined), (width ?? 2) / 2);
  const radixDoubt = "its offsets could be hex or octal: give --format hexdump or --format od";
  return assemble(corrected(format, first, order, radix), pieces, isSure || format !== "hexdump" ? doubt : radixDoubt);
}
