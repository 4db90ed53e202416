/** Lays an ioctl out as the kernel's structs, with everything that they point to, in one piece of memory. */

import type { Libc } from "../libc.js";
import { IOCTL, LITTLE_ENDIAN, MESSAGE_FLAG } from "./i2c-dev.js";
import type { Ioctl, RdwrIoctl, SmbusIoctl } from "./runner.js";

type Machine = Pick<Libc, "pointerBytes" | "addressOf">;

export interface Packed {
  readonly request: number;
  readonly memory: ArrayBuffer;
  /** Copies what was read back into the ioctl's own buffers. */
  unpack(): void;
}

function allocate({ pointerBytes, addressOf }: Machine, size: number) {
  const memory = new ArrayBuffer(size);
  const view = new DataView(memory);
  const base = addressOf(memory);
  const point = (at: number, to: number): void => {
    if (pointerBytes === 8) view.setBigUint64(at, base + BigInt(to), LITTLE_ENDIAN);
    else view.setUint32(at, Number(base) + to, LITTLE_ENDIAN);
  };
  return { memory, view, bytes: new Uint8Array(memory), point };
}

/** `{ msgs*, u32 nmsgs }`, then a `{ u16 addr, u16 flags, u16 len, buf* }` for each message, then their bytes. */
function packRdwr(machine: Machine, { messages }: RdwrIoctl): Packed {
  const headerBytes = 2 * machine.pointerBytes;
  const messageBytes = 8 + machine.pointerBytes;
  let next = headerBytes + messages.length * messageBytes;
  const size = messages.reduce((sum, { buffer }) => sum + buffer.length, next);
  const { memory, view, bytes, point } = allocate(machine, size);
  point(0, headerBytes);
  view.setUint32(machine.pointerBytes, messages.length, LITTLE_ENDIAN);

  const reads: { buffer: Uint8Array; from: number }[] = [];
  for (const [index, { address, flags, buffer }] of messages.entries()) {
    const at = headerBytes + index * messageBytes;
    view.setUint16(at, address, LITTLE_ENDIAN);
    view.setUint16(at + 2, flags, LITTLE_ENDIAN);
    view.setUint16(at + 4, buffer.length, LITTLE_ENDIAN);
    point(at + 8, next);
    bytes.set(buffer, next);
    if (flags & MESSAGE_FLAG.RD) reads.push({ buffer, from: next });
    next += buffer.length;
  }
  const unpack = (): void => {
    for (const { buffer, from } of reads) buffer.set(bytes.subarray(from, from + buffer.length));
  };
  return { request: IOCTL.RDWR, memory, unpack };
}

/** `{ u8 read_write, u8 command, u32 size, data* }`, then the data. */
function packSmbus(machine: Machine, { read, command, size, data }: SmbusIoctl): Packed {
  const headerBytes = 8 + machine.pointerBytes;
  const { memory, view, bytes, point } = allocate(machine, headerBytes + data.length);
  view.setUint8(0, Number(read));
  view.setUint8(1, command);
  view.setUint32(4, size, LITTLE_ENDIAN);
  point(8, headerBytes);
  bytes.set(data, headerBytes);
  return { request: IOCTL.SMBUS, memory, unpack: () => data.set(bytes.subarray(headerBytes)) };
}

export function pack(machine: Machine, ioctl: Ioctl): Packed {
  return ioctl.kind === "rdwr" ? packRdwr(machine, ioctl) : packSmbus(machine, ioctl);
}
