/** What a board says that it is, in whichever format its EEPROM has. */
import { hex } from "../text.js";
import { readFboss } from "./fboss.js";
import type { Decoded, IdentityData } from "./fields.js";
import { type IpmiContents, readIpmi, resemblesHeader } from "./fru-ipmi.js";
import { type DecodeOptions, Findings, type Sorted, type Verdict, withUnverified } from "./image.js";
import { readOnie } from "./onie.js";
import { Bounds, type ImageReads, readArray } from "./reading.js";
import { FBOSS, isIpmiHeader, ONIE, recognise, SIGNATURE_BYTES } from "./signatures.js";

/** What an identity EEPROM holds: IPMI's areas, or the fields of one other format. */
export interface FruContents extends IpmiContents {
  /** ONIE's TlvInfo. */
  readonly onie?: IdentityData;
  /** One of Meta's FBOSS formats. */
  readonly fboss?: IdentityData;
}

/** A part is here only if the image has it and it passed its checks. */
export interface Fru extends Verdict, FruContents {
  /** The name of the image's format, if that is recognised but not decoded. The status is then `unsupported`. */
  readonly otherFormat?: string;
  /** With `lenient`, what can be made out of the parts that failed their checks. Any of it may be wrong. */
  readonly unverified?: FruContents;
}

type Found = Sorted<FruContents> & { readonly otherFormat?: string };

const HEADER_BYTES = 8;
const NOTHING: Found = { sound: {}, unverified: {} };

function sorted(key: "onie" | "fboss", decoded: Decoded | undefined): Found {
  if (!decoded) return NOTHING;
  const { isSound, ...data } = decoded;
  return { ...NOTHING, [isSound ? "sound" : "unverified"]: { [key]: data } };
}

/** It may still be an IPMI image whose header was erased or overwritten. */
function* readUnknown(header: Uint8Array, bounds: Bounds, findings: Findings): ImageReads<Found> {
  const asIpmi = findings.apart();
  const found = yield* readIpmi(header, bounds, asIpmi);
  if (resemblesHeader(header) || Object.keys(found.sound).length > 0) {
    findings.take(asIpmi);
    return found;
  }
  const start = Array.from(header, (byte) => hex(byte).slice(2)).join(" ");
  findings.add("unsupported", `it starts with ${start}, which is no known format, and it may hold data further on`);
  return NOTHING;
}

function* readContents(bounds: Bounds, findings: Findings): ImageReads<Found> {
  const header = yield* bounds.exactly(0, HEADER_BYTES, findings);
  if (!header) return NOTHING;
  if (isIpmiHeader(header)) return yield* readIpmi(header, bounds, findings);
  const format = recognise(yield* bounds.upTo(0, SIGNATURE_BYTES));
  if (format === ONIE) return sorted("onie", yield* readOnie(bounds, findings.in(format)));
  if (format === FBOSS) return sorted("fboss", yield* readFboss(bounds, findings.in(format)));
  if (format !== undefined) {
    findings.add("unsupported", `it is that of ${format} data, which is not decoded as a FRU`);
    return { ...NOTHING, otherFormat: format };
  }
  const fill = yield* bounds.blankFill();
  if (fill === undefined) return yield* readUnknown(header, bounds, findings);
  findings.blank(fill);
  return NOTHING;
}

function* readImage(size: number, { gaps, lenient }: DecodeOptions): ImageReads<Fru> {
  const findings = new Findings("header");
  const { sound, unverified, ...other } = yield* readContents(new Bounds(size, gaps), findings);
  return withUnverified({ ...findings.verdict(), ...other, ...sound }, unverified, lenient);
}

/** Decodes IPMI FRU, ONIE or FBOSS data. A damaged image gives a `status` and `problems`, and not an exception. */
export function decodeFru(bytes: Uint8Array, options: DecodeOptions = {}): Fru {
  return readArray(readImage(bytes.length, options), bytes);
}

/** Decodes a memory of `size` bytes, reading only what it must. Rejects only if a read does. */
export async function readFru(
  memory: {
    /** Gives `length` bytes from `offset`, as `Eeprom.read` does. */
    read(offset: number, length: number): Promise<Uint8Array>;
  },
  size: number,
  options: DecodeOptions = {},
): Promise<Fru> {
  const reading = readImage(size, options);
  let step = reading.next();
  while (!step.done) step = reading.next(await memory.read(step.value.offset, step.value.length));
  return step.value;
}
