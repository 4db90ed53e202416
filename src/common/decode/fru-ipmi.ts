/** IPMI Platform Management FRU Information Storage Definition, version 1.0. */
import { hex } from "../text.js";
import { sumsToZero } from "./checksums.js";
import { type AreaName, type Areas, decodeArea } from "./fru-areas.js";
import { type Area, findAreas, overlaps, UNIT } from "./fru-layout.js";
import { type FruRecord, readRecords } from "./fru-records.js";
import { byteAt, type Findings, known, type Sorted } from "./image.js";
import type { Bounds, ImageReads } from "./reading.js";
import { isIpmiHeader } from "./signatures.js";

/** The parts of an IPMI image. */
export interface IpmiContents extends Areas {
  /** It has no length and no checksum, and only its maker knows its format. */
  readonly internalUse?: {
    /** Where it starts in the image, in bytes. */
    readonly offset: number;
  };
  /** The records of the multi-record area. */
  readonly records?: readonly FruRecord[];
}

/** Whether it is a header with one fault at most, as opposed to data of another format. */
export function resemblesHeader(header: Uint8Array): boolean {
  return header[0] === 1 || (sumsToZero(header.subarray(1), 1) && header.subarray(1, 6).some(Boolean));
}

function isOutsideAreas(offset: number, areas: readonly Area[], findings: Findings): true | undefined {
  const host = areas.find((area) => overlaps(area, offset, offset + 1));
  return !host || findings.add("corrupt", `its pointer leads into the ${host.name} area`);
}

function decodeAreas(areas: readonly Area[], findings: Findings): Sorted<Areas> {
  const sound: Partial<Record<AreaName, unknown>> = {};
  const unverified: typeof sound = {};
  for (const { name, bytes, isSound } of areas) {
    const own = findings.in(`${name} area`);
    const { area, isWhole } = decodeArea(name, bytes, isSound ? own : own.apart());
    (isSound && isWhole ? sound : unverified)[name] = area;
  }
  return { sound: known(sound) as Areas, unverified: known(unverified) as Areas };
}

export function* readIpmi(header: Uint8Array, bounds: Bounds, findings: Findings): ImageReads<Sorted<IpmiContents>> {
  const isSound = isIpmiHeader(header);
  if (header[0] !== 1)
    findings.add("corrupt", `it starts with ${hex(byteAt(header, 0))}, and FRU data starts with 0x01`);
  else if (!isSound) findings.add("corrupt", "its checksum is wrong");
  const pointers = resemblesHeader(header) ? [...header.subarray(1, 6)].map((units) => units * UNIT) : [];
  const [internalAt = 0, chassis = 0, board = 0, product = 0, recordsAt = 0] = pointers;
  if (isSound && !pointers.some(Boolean)) findings.add("unsupported", "it is sound, but points to no areas");

  const areas = yield* findAreas({ chassis, board, product }, isSound, bounds, findings);
  const { sound, unverified } = decodeAreas(areas, findings);
  const soundAreas = areas.filter((area) => area.isSound);

  const internal = findings.in("internal use area");
  // It has no checksum of its own, so only a sound header vouches for it.
  const hasInternal =
    isSound &&
    internalAt > 0 &&
    isOutsideAreas(internalAt, soundAreas, internal) &&
    (internalAt < bounds.size || internal.cutOff(internalAt + 1, bounds.size));
  const hasRecords = recordsAt > 0 && isOutsideAreas(recordsAt, soundAreas, findings.in("multi-record area"));
  const limit = Math.min(...soundAreas.map(({ offset }) => offset).filter((offset) => offset > recordsAt));
  const records = hasRecords ? yield* readRecords(recordsAt, limit, bounds, findings) : undefined;
  return {
    sound: known({ internalUse: hasInternal ? { offset: internalAt } : undefined, ...sound, records: records?.sound }),
    unverified: known({ ...unverified, records: records?.unverified.length ? records.unverified : undefined }),
  };
}
