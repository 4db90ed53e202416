/** Serial presence detect: JEDEC 21-C annex K for DDR3 and annex L for DDR4, and JESD400-5 for DDR5. */
import { concat, toNumber } from "../bytes.js";
import { hex } from "../text.js";
import { checkCrc, crc16 } from "./checksums.js";
import { byteAt, type DecodeOptions, Findings, known, type Verdict, withUnverified } from "./image.js";
import { Bounds, readArray } from "./reading.js";
import { recognise, SPD } from "./signatures.js";
import { decodeManufacturing, manufacturingBytes, type SpdManufacturing } from "./spd-manufacturing.js";
import { ddr3Module, ddr4Module, ddr5Module, type SpdModule } from "./spd-module.js";

/** What a memory module's SPD says. */
export interface SpdContents {
  /** What the module is. */
  readonly module?: SpdModule;
  /** Here only with `module`. No CRC covers all of it, so damage that leaves a field well formed goes unseen. */
  readonly manufacturing?: SpdManufacturing;
}

/** What a memory module's SPD says, if its CRC is right, and how sound the image is. */
export interface Spd extends Verdict, SpdContents {
  /** With `lenient`, what it says although its CRC is wrong. Any of it may be wrong. */
  readonly unverified?: SpdContents;
}

interface Image {
  readonly bytes: Uint8Array;
  readonly bounds: Bounds;
}

interface Generation {
  /** The base block, which ends in its CRC. */
  readonly baseBytes: number;
  /** How many bytes that CRC covers, if not all before it. */
  covered?(bytes: Uint8Array): number | undefined;
  decode(image: Image, findings: Findings): SpdContents;
}

const TYPE_AT = 2;
const BLOCK = 128;
const DDR4_PAGE = 256;

function checkBlock(block: Uint8Array, findings: Findings, covered = block.length - 2): true | undefined {
  return checkCrc(toNumber(block.subarray(-2), "little"), crc16(block.subarray(0, covered), 0), findings);
}

function manufacturingAt(
  { bytes, bounds }: Image,
  start: number,
  partNumberBytes: number,
  image: Findings,
): SpdContents {
  const findings = image.in("manufacturing data");
  const end = start + manufacturingBytes(partNumberBytes);
  return known({
    manufacturing: bounds.has(start, end, findings) && decodeManufacturing(bytes.subarray(start, end), findings),
  });
}

function decodeDdr3({ bytes, bounds }: Image, image: Findings): SpdContents {
  const module = ddr3Module(bytes, image);
  if (!module) return {};
  const findings = image.in("manufacturing data");
  const usesOneBlock = (byteAt(bytes, 0) & 0xf) === 1;
  const hasRest = !usesOneBlock && bounds.has(BLOCK, 150, findings);
  // The later generations' fields, but with the CRC among them, and a revision of two bytes.
  const rest = hasRest ? concat([bytes.subarray(BLOCK, 147), bytes.subarray(148, 150)]) : new Uint8Array(21);
  return { module, manufacturing: decodeManufacturing(concat([bytes.subarray(117, 126), rest]), findings) };
}

function decodeDdr4(image: Image, findings: Findings): SpdContents {
  const { bytes, bounds } = image;
  const module = ddr4Module(bytes, findings);
  const blocksUsed = byteAt(bytes, 0) & 0xf;
  const second = findings.in("module block");
  if (blocksUsed !== 1 && bounds.has(BLOCK, DDR4_PAGE, second)) checkBlock(bytes.subarray(BLOCK, DDR4_PAGE), second);
  if (blocksUsed === 1 || blocksUsed === 2) return { module };
  // A dump made without switching pages has the first page twice, and its pin map would pass for a serial number.
  if (bytes.subarray(0, BLOCK).every((byte, offset) => bytes[DDR4_PAGE + offset] === byte)) {
    findings.in("manufacturing data").add("corrupt", "the second page is a copy of the first");
    return { module };
  }
  return { module, ...manufacturingAt(image, 320, 20, findings) };
}

function decodeDdr5(image: Image, findings: Findings): SpdContents {
  return { module: ddr5Module(image.bytes, findings), ...manufacturingAt(image, 512, 30, findings) };
}

/** By the memory type in byte 2. */
const GENERATIONS: Readonly<Record<number, Generation>> = {
  11: { baseBytes: BLOCK, covered: (bytes) => (byteAt(bytes, 0) & 0x80 ? 117 : undefined), decode: decodeDdr3 },
  12: { baseBytes: BLOCK, decode: decodeDdr4 },
  18: { baseBytes: 512, decode: decodeDdr5 },
};

function generationOf({ bytes, bounds }: Image, findings: Findings): Generation | undefined {
  if (!bounds.has(0, bytes.length <= TYPE_AT ? BLOCK : TYPE_AT + 1, findings)) return undefined;
  const fill = readArray(bounds.blankFill(), bytes);
  if (fill !== undefined) return findings.blank(fill);
  const format = recognise(bytes) ?? SPD;
  if (format !== SPD) return findings.add("unsupported", `it is that of ${format} data, and not of an SPD`);
  const type = byteAt(bytes, TYPE_AT);
  const types = "DDR3 (0x0b), DDR4 (0x0c) or DDR5 (0x12)";
  return GENERATIONS[type] ?? findings.add("unsupported", `its memory type is ${hex(type)}, not ${types}`);
}

/** Decodes a DDR3, DDR4 or DDR5 module's SPD. A damaged image gives a `status` and `problems`, and not an exception. */
export function decodeSpd(bytes: Uint8Array, { gaps, lenient }: DecodeOptions = {}): Spd {
  const findings = new Findings("base block");
  const image = { bytes, bounds: new Bounds(bytes.length, gaps) };
  const generation = generationOf(image, findings);
  if (!generation || !image.bounds.has(0, generation.baseBytes, findings)) return findings.verdict();
  if (!checkBlock(bytes.subarray(0, generation.baseBytes), findings, generation.covered?.(bytes)))
    return withUnverified(findings.verdict(), generation.decode(image, findings.apart()), lenient);
  // A new major revision is one that changes the meaning of bytes.
  const major = byteAt(bytes, 1) >> 4;
  const contents =
    major <= 1
      ? generation.decode(image, findings)
      : findings.add("unsupported", `its revision is ${major}.x, and only 1.x is known`);
  return { ...findings.verdict(), ...contents };
}
