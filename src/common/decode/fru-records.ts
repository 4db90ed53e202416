/** The multi-record area: a chain of records, each with one checksum for its header and one for its data. */
import { sumsToZero } from "./checksums.js";
import { byteAt, type Findings, type Sorted } from "./image.js";
import type { Bounds, ImageReads } from "./reading.js";

/** One record of a FRU's multi-record area. */
export interface FruRecord {
  /** 0x00 describes a power supply, 0x01 a DC output; from 0xc0 they are the maker's own. */
  readonly type: number;
  /** Its bytes after the header, undecoded. */
  readonly data: Uint8Array;
}

const HEADER_BYTES = 5;
const LAST = 0x80;
const VERSION = 2;

function isGoodHeader(header: Uint8Array, findings: Findings): true | undefined {
  if (!sumsToZero(header)) return findings.add("corrupt", "its header's checksum is wrong");
  return (byteAt(header, 1) & 0xf) === VERSION || findings.add("corrupt", "its header's version is wrong");
}

/** A bad header ends the chain, as it held the way to the next. `limit` is where the next sound area starts. */
export function* readRecords(
  offset: number,
  limit: number,
  bounds: Bounds,
  area: Findings,
): ImageReads<Sorted<FruRecord[]>> {
  const records: Sorted<FruRecord[]> = { sound: [], unverified: [] };
  for (let at = offset, number = 1; ; number++) {
    const findings = area.in(`record ${number}`);
    function* next(length: number): ImageReads<Uint8Array | undefined> {
      at += length;
      if (at > limit) return findings.add("corrupt", "it runs into the next area");
      return yield* bounds.exactly(at - length, length, findings);
    }
    const header = yield* next(HEADER_BYTES);
    const data = header && isGoodHeader(header, findings) && (yield* next(byteAt(header, 2)));
    if (!data) return records;
    const isSound = sumsToZero(data, byteAt(header, 3)) || findings.add("corrupt", "its checksum is wrong");
    records[isSound ? "sound" : "unverified"].push({ type: byteAt(header, 0), data: new Uint8Array(data) });
    if (byteAt(header, 1) & LAST) return records;
  }
}
