/** Serial presence detect: JEDEC 21-C annex L for DDR4, and JESD400-5 for DDR5. */
import { toNumber } from "../../common/bytes.js";
import { hex } from "../../common/text.js";
import { blankMessage, byteAt, Findings, isBlank, known, type Verdict } from "./image.js";
import { decodeManufacturing, manufacturingBytes, type SpdManufacturing } from "./spd-manufacturing.js";
import { ddr4Module, ddr5Module, type SpdModule } from "./spd-module.js";

/** What a memory module's SPD says, and how sound the image is. */
export interface Spd extends Verdict {
  /** Here only if its CRC is right. */
  readonly module?: SpdModule;
  /** Here only with `module`. No CRC covers it, so damage that leaves a field well formed goes unseen. */
  readonly manufacturing?: SpdManufacturing;
}

type Contents = Omit<Spd, keyof Verdict>;

const TYPE_AT = 2;
const DDR4 = 0x0c;
const DDR5 = 0x12;
const DDR4_BLOCK = 128;
const DDR4_PAGE = 256;

/** The XMODEM one: polynomial 0x1021, from zero. */
function crc16(bytes: Uint8Array): number {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc;
}

/** Checks a block that ends in its CRC. */
function checkBlock(bytes: Uint8Array, start: number, end: number, findings: Findings): true | undefined {
  if (bytes.length < end) return findings.cutOff(end, bytes.length);
  const stored = toNumber(bytes.subarray(end - 2, end), "little");
  const computed = crc16(bytes.subarray(start, end - 2));
  if (stored === computed) return true;
  return findings.add("corrupt", `its CRC is ${hex(stored, 4)}, and its bytes give ${hex(computed, 4)}`);
}

function checkBase(bytes: Uint8Array, end: number, findings: Findings): true | undefined {
  if (!checkBlock(bytes, 0, end, findings)) return undefined;
  // A new major revision is one that changes the meaning of bytes.
  const major = byteAt(bytes, 1) >> 4;
  return major <= 1 || findings.add("unsupported", `its revision is ${major}.x, and only 1.x is known`);
}

function manufacturingAt(bytes: Uint8Array, start: number, partNumberBytes: number, image: Findings): Contents {
  const findings = image.in("manufacturing data");
  const end = start + manufacturingBytes(partNumberBytes);
  const manufacturing =
    bytes.length < end ? findings.cutOff(end, bytes.length) : decodeManufacturing(bytes.subarray(start, end), findings);
  return known({ manufacturing });
}

function decodeDdr4(bytes: Uint8Array, findings: Findings): Contents | undefined {
  if (!checkBase(bytes, DDR4_BLOCK, findings)) return undefined;
  const module = ddr4Module(bytes, findings);
  const blocksUsed = byteAt(bytes, 0) & 0xf;
  if (blocksUsed !== 1) checkBlock(bytes, DDR4_BLOCK, DDR4_PAGE, findings.in("module block"));
  if (blocksUsed === 1 || blocksUsed === 2) return { module };
  // A dump made without switching pages has the first page twice, and its pin map would pass for a serial number.
  if (bytes.subarray(0, DDR4_BLOCK).every((byte, offset) => bytes[DDR4_PAGE + offset] === byte)) {
    findings.in("manufacturing data").add("corrupt", "the second page is a copy of the first");
    return { module };
  }
  return { module, ...manufacturingAt(bytes, 320, 20, findings) };
}

function decodeDdr5(bytes: Uint8Array, findings: Findings): Contents | undefined {
  if (!checkBase(bytes, 512, findings)) return undefined;
  return { module: ddr5Module(bytes, findings), ...manufacturingAt(bytes, 512, 30, findings) };
}

function decodeContents(bytes: Uint8Array, findings: Findings): Contents | undefined {
  if (bytes.length <= TYPE_AT) return findings.cutOff(DDR4_BLOCK, bytes.length);
  const start = bytes.subarray(0, DDR4_BLOCK);
  if (isBlank(start)) return findings.add("blank", blankMessage(start));
  const type = byteAt(bytes, TYPE_AT);
  if (type === DDR4) return decodeDdr4(bytes, findings);
  if (type === DDR5) return decodeDdr5(bytes, findings);
  return findings.add("unsupported", `its memory type is ${hex(type)}, not DDR4 (0x0c) or DDR5 (0x12)`);
}

/** Decodes a DDR4 or DDR5 module's SPD. A damaged image gives a `status` and `problems`, and not an exception. */
export function decodeSpd(bytes: Uint8Array): Spd {
  const findings = new Findings("base block");
  const contents = decodeContents(bytes, findings);
  return { ...findings.verdict(), ...contents };
}
