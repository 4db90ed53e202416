/** From a dump to what a command needs of it. A byte that the dump lacks is never made up. */
import { invalid } from "../../common/errors.js";
import { LIMITS } from "../../common/limits.js";
import { hex, list, printable } from "../../common/text.js";
import { type Dump, endOf, gapsOf, type Run } from "./dump.js";

type Gaps = ReturnType<typeof gapsOf>;

function lacks(file: string, gaps: Gaps): string {
  const ranges = gaps.map(({ offset, length }) => hex(offset) + (length > 1 ? `-${hex(offset + length - 1)}` : ""));
  return `${printable(file)} is a dump with gaps: the bytes at ${list(ranges)} are missing or unreadable`;
}

/** The runs to write, with the first byte at `offset`, or else where the dump says. */
export function runsToWrite(file: string, dump: Dump, offset: number | undefined, skipGaps: boolean): Run[] {
  if (dump.doubt) throw invalid(`${printable(file)}: ${dump.doubt}`);
  const gaps = gapsOf(dump);
  if (gaps.length > 0 && !skipGaps)
    throw invalid(
      `${lacks(file, gaps)}. Nothing was written; --skip-gaps writes the rest, and leaves those as they are`,
    );
  const shift = offset === undefined ? 0 : offset - dump.start;
  return dump.runs.map((run) => ({ offset: run.offset + shift, bytes: run.bytes }));
}

/** The image from `origin` on. The decoders are told of the gaps, and never look at what stands in them. */
export function imageToDecode(
  file: string,
  dump: Dump,
  origin: number,
): { bytes: Uint8Array; gaps: Gaps; warnings: string[] } {
  if (dump.end - origin > LIMITS.fileBytes)
    throw invalid(
      `${printable(file)} has bytes from ${hex(dump.start)} to ${hex(dump.end - 1)}: give --offset for where the image starts`,
    );
  const bytes = new Uint8Array(Math.max(0, dump.end - origin));
  for (const run of dump.runs.filter((other) => endOf(other) > origin))
    bytes.set(run.bytes.subarray(Math.max(0, origin - run.offset)), Math.max(0, run.offset - origin));
  const gaps = gapsOf(dump, origin);
  const warnings = [
    dump.doubt && `${printable(file)} is read as ${dump.format}, but ${dump.doubt}`,
    gaps.length > 0 && lacks(file, gaps),
    dump.start > origin && `if the image starts where the dump does, give --offset ${hex(dump.start)}`,
  ].filter((warning) => typeof warning === "string");
  return { bytes, gaps: gaps.map(({ offset, length }) => ({ offset: offset - origin, length })), warnings };
}
