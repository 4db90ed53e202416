/** What the readers of dumps share: the bytes that a file shows, and where each belongs. */
import { concat } from "../../common/bytes.js";
import { type BuswayError, invalid } from "../../common/errors.js";
import type { FileFormat } from "../input/file-format.js";

/** Bytes that follow each other. */
export interface Run {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

export interface Dump {
  readonly format: FileFormat;
  /** In order. Between two runs is a gap: bytes that the file leaves out, or marks as unreadable. */
  readonly runs: readonly Run[];
  /** What it covers, which takes in unreadable bytes at either end. */
  readonly start: number;
  readonly end: number;
  /** Why the file could mean other bytes than these, and the `--format` that would settle it. */
  readonly doubt?: string | undefined;
}

export interface Line {
  /** From 1. */
  readonly number: number;
  readonly text: string;
}

/** A byte, or null for one that could not be read. */
export type Cell = number | null;

export interface Piece {
  readonly offset: number;
  readonly cells: readonly Cell[];
}

export function faultAt({ number }: Line, message: string): BuswayError {
  return invalid(`line ${number}: ${message}`);
}

/** Two hex digits for each byte, or XX. */
export function cellsOf(digits: string): Cell[] {
  return (digits.match(/../g) ?? []).map((pair) => (/x/i.test(pair) ? null : Number.parseInt(pair, 16)));
}

function* readableRuns({ offset, cells }: Piece): Generator<Run> {
  for (let from = 0; from < cells.length; ) {
    const unreadable = cells.indexOf(null, from);
    const to = unreadable < 0 ? cells.length : unreadable;
    if (to > from) yield { offset: offset + from, bytes: Uint8Array.from(cells.slice(from, to), Number) };
    from = to + 1;
  }
}

export const endOf = ({ offset, bytes }: Run): number => offset + bytes.length;

/** The pieces are in order, and do not overlap. */
export function assemble(format: FileFormat, pieces: readonly Piece[], doubt?: string): Dump {
  const groups: { offset: number; parts: Uint8Array[] }[] = [];
  let next: number | undefined;
  for (const run of pieces.flatMap((piece) => [...readableRuns(piece)])) {
    if (run.offset !== next) groups.push({ offset: run.offset, parts: [] });
    groups.at(-1)?.parts.push(run.bytes);
    next = endOf(run);
  }
  const [first, last] = [pieces[0], pieces.at(-1)];
  if (!first || !last || groups.length === 0) throw invalid("it shows no byte that could be read");
  const runs = groups.map(({ offset, parts }) => ({ offset, bytes: concat(parts) }));
  return { format, runs, start: first.offset, end: last.offset + last.cells.length, doubt };
}

/** The stretches from `from` to its end for which it has no bytes. */
export function gapsOf({ runs, start, end }: Dump, from = start): { offset: number; length: number }[] {
  const starts = [from, ...runs.map((run) => Math.max(from, endOf(run)))];
  return starts
    .map((offset, index) => ({ offset, length: (runs[index]?.offset ?? end) - offset }))
    .filter(({ length }) => length > 0);
}

/**
 * SMBus words that were read at each register in turn. Of a memory, each holds its own byte and the next. A chip
 * whose words do not overlap so has 16-bit registers, and its dump is no image.
 */
export function lowBytes(words: readonly (number | null)[]): Cell[] {
  return words.map((word, index) => {
    const next = words[index + 1] ?? null;
    if (word !== null && next !== null && word >> 8 !== (next & 0xff))
      throw invalid("its words do not overlap as a memory's do, so it is no image: dump the chip in mode b");
    return word === null ? null : word & 0xff;
  });
}
