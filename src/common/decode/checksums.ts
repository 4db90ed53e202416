/** The checksums of identity data. */
import { hex } from "../text.js";
import type { Findings } from "./image.js";

/** Every IPMI checksum is the byte that brings the sum to zero. */
export function sumsToZero(bytes: Uint8Array, checksum = 0): boolean {
  return bytes.reduce((sum, byte) => sum + byte, checksum) % 256 === 0;
}

/** Polynomial 0x1021, highest bit first. */
export function crc16(bytes: Uint8Array, initial: number): number {
  let crc = initial;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc;
}

/** Ethernet's. Node has it only from 20.15 on. */
export function crc32(bytes: Uint8Array): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

export function checkCrc(stored: number, computed: number, findings: Findings): true | undefined {
  if (stored === computed) return true;
  return findings.add("corrupt", `its CRC is ${hex(stored, 4)}, and its bytes give ${hex(computed, 4)}`);
}
