/**
 * A FRU image is a few small areas in what may be a large, slow EEPROM. So the decoder asks for each
 * run of bytes as it comes to need it, and the same code serves an array and a device.
 */
export type ImageReads<T> = Generator<{ readonly offset: number; readonly length: number }, T, Uint8Array>;

/** Offsets and lengths of areas are stored in units of this many bytes. */
export const UNIT = 8;

/** Every FRU checksum is the byte that brings the sum to zero. */
export function sumsToZero(bytes: Uint8Array, checksum = 0): boolean {
  return bytes.reduce((sum, byte) => sum + byte, checksum) % 256 === 0;
}

/** Where an area starts, and what it must stay within. */
export interface Extent {
  readonly offset: number;
  /** Where the next area starts, or infinity. */
  readonly limit: number;
  readonly imageBytes: number;
}
