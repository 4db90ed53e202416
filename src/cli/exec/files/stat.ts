/** What `stat` and `statx` say of a bus: a character device that its user may read and write. */
import { constants } from "node:fs";
import type { StatLayout } from "../kernel/abi.js";

const I2C_MAJOR = 89;
const MODE = constants.S_IFCHR | 0o660;
const BLOCK_SIZE = 4096;
const STATX: StatLayout = {
  bytes: 256,
  inode: [32],
  mode: 28,
  links: 16,
  user: 20,
  group: 24,
  device: 128,
  blockSize: 4,
};
const STATX_BASIC_STATS = 0x7ff;

/** No field needs more than its low 32 bits. */
function commonFields(layout: StatLayout, bus: number): Buffer {
  const struct = Buffer.alloc(layout.bytes);
  for (const offset of layout.inode) struct.writeUInt32LE(bus + 1, offset);
  struct.writeUInt16LE(MODE, layout.mode);
  struct.writeUInt32LE(1, layout.links);
  struct.writeUInt32LE(process.geteuid?.() ?? 0, layout.user);
  struct.writeUInt32LE(process.getegid?.() ?? 0, layout.group);
  struct.writeUInt32LE(BLOCK_SIZE, layout.blockSize);
  return struct;
}

export function statOf(layout: StatLayout, bus: number): Buffer {
  const struct = commonFields(layout, bus);
  // The major number stands between the minor's low byte and the rest of it.
  struct.writeUInt32LE(((bus & 0xff) | (I2C_MAJOR << 8) | ((bus >> 8) << 20)) >>> 0, layout.device);
  return struct;
}

export function statxOf(bus: number): Buffer {
  const struct = commonFields(STATX, bus);
  struct.writeUInt32LE(STATX_BASIC_STATS, 0);
  struct.writeUInt32LE(I2C_MAJOR, STATX.device);
  struct.writeUInt32LE(bus, STATX.device + 4);
  return struct;
}
