/** The packet error code: CRC-8 with the polynomial x^8 + x^2 + x + 1. */
export function crc8(bytes: Iterable<number>, start = 0): number {
  let crc = start;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x80 ? 0x07 : 0)) & 0xff;
  }
  return crc;
}
