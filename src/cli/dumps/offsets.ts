/** Puts the rows of a listing in their places. */
import { BuswayError, invalid } from "../../common/errors.js";
import { LIMITS } from "../../common/limits.js";
import { type Cell, faultAt, type Line, type Piece } from "./dump.js";

/** A row or, with no cells, the offset at which hexdump and od say that the dump ends. */
export interface Entry {
  readonly line: Line;
  readonly offset: string;
  /** How far past its offset its first cell is. */
  readonly skip: number;
  readonly cells: readonly Cell[];
  /** A `*` follows it: it repeats up to the next offset. */
  readonly repeats?: true;
}

interface Layout {
  readonly radix: number;
  /** Each row, with the bytes that it fills. */
  readonly spans: readonly (Piece & { readonly length: number })[];
  readonly gaps: number;
}

function offsetOf({ offset, skip, line }: Entry, radix: number): number {
  const value = Number.parseInt(offset, radix);
  if (value.toString(radix).padStart(offset.length, "0") !== offset.toLowerCase() || value > 0xffffffff)
    throw faultAt(line, `${offset} is not an offset like the others of the dump`);
  return value + skip;
}

/** @param room The bytes from the row's start to the next entry's. */
function lengthOf({ cells, repeats }: Entry, next: Entry, room: number, groupBytes: number): number {
  // A last group that the image does not fill is printed with zeros.
  const padding = cells.length - room;
  const isPadded = next.cells.length === 0 && padding > 0 && padding < groupBytes;
  if (isPadded && cells.slice(room).every((cell) => cell === 0)) return room;
  if (padding > 0)
    throw faultAt(next.line, "its offset is not past the bytes before it: is there more than one dump in the file?");
  if (!repeats) return cells.length;
  // hexdump also counts a short last row as a repeat, if it starts as the others do.
  if (room % cells.length === 0 || next.cells.length === 0) return room;
  throw faultAt(next.line, "its offset is not a whole number of rows after the * before it");
}

function layOutIn(radix: number, entries: readonly Entry[], groupBytes: number): Layout {
  let gaps = 0;
  const spans = entries.map((entry, index) => {
    const [offset, next] = [offsetOf(entry, radix), entries[index + 1]];
    if (!next) return { offset, cells: entry.cells, length: entry.cells.length };
    const room = offsetOf(next, radix) - offset;
    const length = lengthOf(entry, next, room, groupBytes);
    // Repeats that end within a row are rare, so they count against the radix as a gap does.
    if (length < room || (entry.repeats && room % entry.cells.length !== 0)) gaps++;
    return { offset, cells: entry.cells, length };
  });
  return { radix, spans, gaps };
}

function piecesOf({ spans }: Layout): Piece[] {
  if (spans.reduce((sum, { length }) => sum + length, 0) > LIMITS.fileBytes)
    throw invalid(`it shows more than the limit on file size, ${LIMITS.fileBytes} bytes`);
  return spans.map(({ offset, cells, length }) => ({
    offset,
    cells: Array.from({ length }, (_, index) => cells[index % cells.length] ?? null),
  }));
}

/** Takes the radix that leaves the fewest gaps, or of several the first. `isSure` unless another does as well. */
export function layOut(
  entries: readonly Entry[],
  radixes: readonly number[],
  groupBytes: number,
): { pieces: Piece[]; radix: number; isSure: boolean } {
  const faults: BuswayError[] = [];
  const layouts = radixes.flatMap((radix) => {
    try {
      return layOutIn(radix, entries, groupBytes);
    } catch (error) {
      if (!(error instanceof BuswayError)) throw error;
      faults.push(error);
      return [];
    }
  });
  const [best, rival] = layouts.sort((a, b) => a.gaps - b.gaps);
  if (!best) throw faults[0];
  const isSure = !rival || rival.gaps > best.gaps || rival.spans.at(-1)?.offset === best.spans.at(-1)?.offset;
  return { pieces: piecesOf(best), radix: best.radix, isSure };
}
