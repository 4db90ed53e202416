import { gapsOf } from "../../src/cli/dumps/dump.js";
import { parseImage } from "../../src/cli/dumps/read.js";
import type { FileFormat } from "../../src/cli/input/file-format.js";

export const hexOf = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");

/** What a file is read as, with its runs as `offset: hex`. */
export function read(content: string | Uint8Array, given?: FileFormat) {
  const dump = parseImage(Buffer.from(content), given);
  const runs = Object.fromEntries(dump.runs.map(({ offset, bytes }) => [offset, hexOf(bytes)]));
  return { format: dump.format, runs, gaps: gapsOf(dump), doubt: dump.doubt };
}

/** The result for a dump with no gap and no doubt. */
export function whole(format: FileFormat, bytes: Uint8Array, offset = 0) {
  return { format, runs: { [offset]: hexOf(bytes) }, gaps: [], doubt: undefined };
}
