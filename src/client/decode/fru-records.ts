/** The multi-record area: a chain of records, each with one checksum for its header and one for its data. */
import { NO_BYTES } from "../../common/bytes.js";
import { type Extent, type ImageReads, sumsToZero } from "./fru-reading.js";
import { byteAt, type Findings } from "./image.js";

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

/** The records that pass their checks. A bad header ends the chain, as it held the way to the next. */
export function* readRecords({ offset, limit, imageBytes }: Extent, area: Findings): ImageReads<FruRecord[]> {
  const records: FruRecord[] = [];
  for (let at = offset, number = 1; ; number++) {
    const findings = area.in(`record ${number}`);
    const fits = (end: number): true | undefined => {
      if (end > limit) return findings.add("corrupt", "it runs into the next area");
      return end <= imageBytes || findings.cutOff(end, imageBytes);
    };
    if (!fits(at + HEADER_BYTES)) return records;
    const header = yield { offset: at, length: HEADER_BYTES };
    const flags = byteAt(header, 1);
    if (!isGoodHeader(header, findings)) return records;
    at += HEADER_BYTES;
    const length = byteAt(header, 2);
    if (!fits(at + length)) return records;
    const data = length === 0 ? NO_BYTES : yield { offset: at, length };
    if (sumsToZero(data, byteAt(header, 3))) records.push({ type: byteAt(header, 0), data: new Uint8Array(data) });
    else findings.add("corrupt", "its checksum is wrong");
    if (flags & LAST) return records;
    at += length;
  }
}
