/**
 * Finds the areas of an IPMI image. The header only points: an area is believed on its own checksum, so that a bad
 * pointer costs nothing that is sound. An area does not say which kind it is, so in doubt its fields must.
 */
import { concat, NO_BYTES } from "../bytes.js";
import { hex } from "../text.js";
import { sumsToZero } from "./checksums.js";
import { AREA_NAMES, type AreaName, decodeArea, kindsOf } from "./fru-areas.js";
import { byteAt, type Findings, isBlank } from "./image.js";
import type { Bounds, ImageReads } from "./reading.js";

/** Offsets and lengths of areas are stored in units of this many bytes. */
export const UNIT = 8;
const MOST_AREA_BYTES = 255 * UNIT;

export interface Area {
  readonly name: AreaName;
  readonly offset: number;
  /** As many as there are, if it is not sound. */
  readonly bytes: Uint8Array;
  readonly isSound: boolean;
}

interface Lead extends Area {
  /** Where it says that it ends, or its offset if no area of its kind starts there. */
  readonly end: number;
  /** What is wrong with it, until it is known whether that is the area's fault or the pointer's. */
  readonly findings: Findings;
}

function checkStart(start: Uint8Array, findings: Findings): true | undefined {
  if (start[0] !== 1) return findings.add("corrupt", `its version is ${hex(byteAt(start, 0))}, not 0x01`);
  return start[1] !== 0 || findings.add("corrupt", "its length is zero");
}

function* follow(name: AreaName, offset: number, bounds: Bounds, findings: Findings): ImageReads<Lead> {
  const lead = { name, offset, findings, end: offset, isSound: false };
  const start = yield* bounds.upTo(offset, 2);
  if (start.length < 2 || isBlank(start)) {
    if (start.length < 2) bounds.has(offset, offset + UNIT, findings);
    else findings.add("corrupt", "the header points to it, but nothing is written there");
    return { ...lead, bytes: NO_BYTES };
  }
  const length = byteAt(start, 1) * UNIT;
  const bytes = concat([start, yield* bounds.upTo(offset + 2, (length || MOST_AREA_BYTES) - 2)]);
  if (!checkStart(start, findings)) return { ...lead, bytes };
  const isSound =
    bounds.has(offset, offset + length, findings) &&
    (sumsToZero(bytes) || findings.add("corrupt", "its checksum is wrong"));
  return { ...lead, end: offset + length, bytes, isSound: isSound === true };
}

function refuted(lead: Lead, message: string, isPointersFault = true): Lead {
  const findings = lead.findings.apart();
  findings.add("corrupt", message);
  return { ...lead, findings, isSound: false, ...(isPointersFault && { bytes: NO_BYTES, end: lead.offset }) };
}

/** Holds an area against the others. One byte of checksum lets a wrong length through too often to do without. */
function crossChecked(lead: Lead, all: readonly Lead[], isHeaderSound: boolean): Lead {
  const { name, offset, end, bytes, isSound } = lead;
  const others = all.filter((other) => other !== lead && other.isSound);
  if (others.some((other) => other.offset > offset && other.offset < end))
    return refuted(lead, "it runs into the next area", false);
  const host = others.find((other) => other.offset < offset && other.end > offset);
  if (host && !isSound) return refuted(lead, `its pointer leads into the ${host.name} area`);
  if (!isSound) return lead;

  const rivals = others.filter((other) => other.offset === offset).map((other) => other.name);
  const kinds = kindsOf(bytes);
  if (
    rivals.length === 0 &&
    isHeaderSound &&
    (kinds.length === 0 || decodeArea(name, bytes, lead.findings.apart()).isWhole)
  )
    return lead;
  const owner = kinds.find((kind) => kind === name || rivals.includes(kind));
  if (owner === name) return lead;
  return refuted(
    lead,
    `its pointer leads to ${kinds[0] ? `the ${owner ?? kinds[0]} area` : "an area of no known kind"}`,
  );
}

export function overlaps({ offset, bytes }: Area, start: number, end: number): boolean {
  return offset < end && offset + bytes.length > start;
}

/** The sound areas that no good pointer leads to. */
function* strays(taken: readonly Area[], bounds: Bounds): ImageReads<Area[]> {
  const found: Area[] = [];
  const bytes = yield* bounds.upTo(0, 2 * MOST_AREA_BYTES);
  for (let offset = UNIT; offset <= Math.min(MOST_AREA_BYTES, bytes.length); offset += UNIT) {
    const end = offset + byteAt(bytes, offset + 1) * UNIT;
    if (bytes[offset] !== 1 || end > bytes.length) continue;
    const area = bytes.subarray(offset, end);
    const isFree = ![...taken, ...found].some((other) => overlaps(other, offset, end));
    const [name] = isFree && sumsToZero(area) ? kindsOf(area) : [];
    if (name) found.push({ name, offset, bytes: area, isSound: true });
  }
  return found;
}

function hasItsFields({ name, bytes, findings }: Lead): boolean {
  return decodeArea(name, bytes, findings.apart()).isComplete;
}

/** Whether it is a damaged area that is where its pointer says. What an older image left behind must not replace that. */
function isInPlace(lead: Lead, sound: readonly Area[]): boolean {
  const { offset, end, bytes } = lead;
  const meetsSound = (upTo: number): boolean => sound.some((area) => overlaps(area, offset, upTo));
  if (meetsSound(offset + 1)) return false;
  return hasItsFields(lead) || (end === offset + bytes.length && end > offset && !meetsSound(end));
}

/** @param offsets Where the header puts each area, or zero. */
export function* findAreas(
  offsets: Readonly<Record<AreaName, number>>,
  isHeaderSound: boolean,
  bounds: Bounds,
  image: Findings,
): ImageReads<Area[]> {
  const followed: Lead[] = [];
  for (const name of AREA_NAMES.filter((other) => offsets[other] > 0))
    followed.push(yield* follow(name, offsets[name], bounds, image.in(`${name} area`).apart()));
  const leads = followed.map((lead) => crossChecked(lead, followed, isHeaderSound));
  for (const { findings } of leads) image.take(findings);

  const isLost = (name: AreaName): boolean => {
    const lead = leads.find((other) => other.name === name);
    return lead ? !lead.isSound && !(lead.end > lead.offset && hasItsFields(lead)) : !isHeaderSound;
  };
  const lost = AREA_NAMES.filter(isLost);
  const sound = leads.filter(({ isSound }) => isSound);
  const candidates = lost.length > 0 ? yield* strays(sound, bounds) : [];
  const recovered = lost.flatMap((name) => {
    const [only, another] = candidates.filter((area) => area.name === name);
    if (!only || another || leads.some((lead) => lead.name === name && isInPlace(lead, [...sound, ...candidates])))
      return [];
    image.in(`${name} area`).add("corrupt", `it was found at ${hex(only.offset)}, where the header does not point`);
    return [only];
  });
  return [...leads.filter(({ name }) => !recovered.some((area) => area.name === name)), ...recovered];
}
