/** IPMI Platform Management FRU Information Storage Definition, version 1.0. */
import { hex } from "../../common/text.js";
import {
  decodeBoard,
  decodeChassis,
  decodeProduct,
  type FruBoard,
  type FruChassis,
  type FruProduct,
  readArea,
} from "./fru-areas.js";
import { type Extent, type ImageReads, sumsToZero, UNIT } from "./fru-reading.js";
import { type FruRecord, readRecords } from "./fru-records.js";
import { blankMessage, byteAt, Findings, isBlank, known, type Verdict } from "./image.js";

/** An area is here only if the image has it and it passed its checks. */
export interface Fru extends Verdict {
  /** It has no length and no checksum, and only its maker knows its format. */
  readonly internalUse?: {
    /** Where it starts in the image, in bytes. */
    readonly offset: number;
  };
  /** The chassis area. */
  readonly chassis?: FruChassis;
  /** The board area. */
  readonly board?: FruBoard;
  /** The product area. */
  readonly product?: FruProduct;
  /** The records of the multi-record area that passed their checks. */
  readonly records?: readonly FruRecord[];
}

const HEADER_BYTES = 8;

/** The five areas in the header's order, with a gap for each that is absent. */
function* readHeader(imageBytes: number, findings: Findings): ImageReads<(Extent | undefined)[] | undefined> {
  if (imageBytes < HEADER_BYTES) return findings.cutOff(HEADER_BYTES, imageBytes);
  const header = yield { offset: 0, length: HEADER_BYTES };
  if (isBlank(header)) return findings.add("blank", blankMessage(header));
  const version = byteAt(header, 0);
  if (version !== 1) return findings.add("corrupt", `it starts with ${hex(version)}, and FRU data starts with 0x01`);
  if (!sumsToZero(header)) return findings.add("corrupt", "its checksum is wrong");
  const offsets = [...header.subarray(1, 6)].map((units) => units * UNIT);
  const used = offsets.filter((offset) => offset > 0);
  if (used.length === 0) return findings.add("blank", "it points to no areas");
  if (new Set(used).size < used.length) return findings.add("corrupt", "it puts two areas in the same place");
  return offsets.map((offset) =>
    offset === 0 ? undefined : { offset, imageBytes, limit: Math.min(...used.filter((other) => other > offset)) },
  );
}

function* readImage(imageBytes: number): ImageReads<Fru> {
  const findings = new Findings("header");
  const [internal, chassis, board, product, records] = (yield* readHeader(imageBytes, findings)) ?? [];

  function* area<T>(name: string, extent: Extent | undefined, decode: (bytes: Uint8Array, findings: Findings) => T) {
    const own = findings.in(`${name} area`);
    const bytes = extent && (yield* readArea(extent, own));
    return bytes && decode(bytes, own);
  }
  const internalUse = ({ offset }: Extent): Fru["internalUse"] =>
    offset < imageBytes ? { offset } : findings.in("internal use area").cutOff(offset + 1, imageBytes);

  const areas = known({
    internalUse: internal && internalUse(internal),
    chassis: yield* area("chassis", chassis, decodeChassis),
    board: yield* area("board", board, decodeBoard),
    product: yield* area("product", product, decodeProduct),
    records: records && (yield* readRecords(records, findings)),
  });
  return { ...findings.verdict(), ...areas };
}

/** Decodes an IPMI FRU image. A damaged image gives a `status` and `problems`, and not an exception. */
export function decodeFru(bytes: Uint8Array): Fru {
  const reading = readImage(bytes.length);
  let step = reading.next();
  while (!step.done) step = reading.next(bytes.subarray(step.value.offset, step.value.offset + step.value.length));
  return step.value;
}

/** Decodes a memory of `size` bytes, reading only what its header points to. Rejects only if a read does. */
export async function readFru(
  memory: {
    /** Gives `length` bytes from `offset`, as `Eeprom.read` does. */
    read(offset: number, length: number): Promise<Uint8Array>;
  },
  size: number,
): Promise<Fru> {
  const reading = readImage(size);
  let step = reading.next();
  while (!step.done) step = reading.next(await memory.read(step.value.offset, step.value.length));
  return step.value;
}
