/** Intel HEX: a record is a colon, then in hex a length, an address, a type, the data and a checksum. */
import { toNumber } from "../../common/bytes.js";
import { invalid } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import { assemble, type Dump, faultAt, type Line, type Piece } from "./dump.js";

const DATA = 0;
const END_OF_FILE = 1;
const SEGMENT_ADDRESS = 2;
const LINEAR_ADDRESS = 4;
/** By type. Types 3 and 5 say where a program starts, which means nothing to a memory. */
const DATA_LENGTHS = [undefined, 0, 2, 4, 2, 4];
const FRAME_BYTES = 5;

export const isIntelHex = (lines: readonly Line[]): boolean => lines.some(({ text }) => /^:[\da-f]{10}/i.test(text));

function parseRecord(line: Line): { type: number; address: number; data: Uint8Array } {
  if (!/^:([\da-f]{2})+$/i.test(line.text))
    throw faultAt(line, "an Intel HEX record is a colon and pairs of hex digits");
  const bytes = Buffer.from(line.text.slice(1), "hex");
  const [length = 0, , , type = 0] = bytes;
  if (bytes.length !== length + FRAME_BYTES) throw faultAt(line, "the Intel HEX record is not as long as it says");
  if (bytes.reduce((sum, byte) => sum + byte) % 256 !== 0)
    throw faultAt(line, "the Intel HEX record's checksum is wrong");
  if (type !== DATA && DATA_LENGTHS[type] !== length)
    throw faultAt(line, `Intel HEX has no record of type ${type} and length ${length}`);
  return { type, address: bytes.readUInt16BE(1), data: bytes.subarray(4, -1) };
}

function inOrder(pieces: readonly (Piece & { line: Line })[]): Piece[] {
  const sorted = pieces.toSorted((a, b) => a.offset - b.offset);
  for (const [index, { offset, line }] of sorted.entries()) {
    const before = sorted[index - 1];
    if (before && before.offset + before.cells.length > offset)
      throw faultAt(line, `byte ${hex(offset)} is also given on line ${before.line.number}`);
  }
  return sorted;
}

export function readIntelHex(lines: readonly Line[]): Dump {
  const records = lines
    .filter(({ text }) => /^:|^.?[\da-f]{10,}$/i.test(text))
    .map((line) => ({ line, ...parseRecord(line) }));
  const end = records.findIndex(({ type }) => type === END_OF_FILE);
  if (end < 0) throw invalid("it has no Intel HEX end record (:00000001FF), so it may be cut off");
  const extra = records[end + 1];
  if (extra) throw faultAt(extra.line, "a record follows the Intel HEX end record");

  const pieces: (Piece & { line: Line })[] = [];
  let base = 0;
  let isSegmented = false;
  for (const { line, type, address, data } of records) {
    if (type === SEGMENT_ADDRESS || type === LINEAR_ADDRESS) {
      isSegmented = type === SEGMENT_ADDRESS;
      base = toNumber(data, "big") * (isSegmented ? 0x10 : 0x10000);
    }
    if (type !== DATA) continue;
    // An address wraps round within a segment.
    const room = isSegmented ? 0x10000 - address : data.length;
    pieces.push({ line, offset: base + address, cells: [...data.subarray(0, room)] });
    pieces.push({ line, offset: base, cells: [...data.subarray(room)] });
  }
  return assemble("ihex", inOrder(pieces.filter(({ cells }) => cells.length > 0)));
}
