/** Lays an ioctl out as the kernel's structs, with everything that they point to, in one piece of memory. */

import { IOCTL, LITTLE_ENDIAN, MESSAGE_FLAG } from "../i2c/i2c-dev.js";
import type { KernelRequest, RdwrIoctl, SmbusIoctl } from "../i2c/runner.js";
import type { Libc } from "./libc.js";

type Machine = Pick<Libc, "pointerBytes" | "addressOf">;

export interface Packed {
  readonly code: number;
  readonly memory: ArrayBuffer;
  /** The part of that memory which the kernel fills. */
  readonly read: Uint8Array;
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

/** `{ msgs*, u32 nmsgs }`, then a `{ u16 addr, u16 flags, u16 len, buf* }` for each message, then writes, then reads. */
function packRdwr(machine: Machine, { messages }: RdwrIoctl, { bufferBytes, readBytes }: KernelRequest): Packed {
  const headerBytes = 2 * machine.pointerBytes;
  const messageBytes = 8 + machine.pointerBytes;
  const writesAt = headerBytes + messages.length * messageBytes;
  const readsAt = writesAt + bufferBytes - readBytes;
  const { memory, view, bytes, point } = allocate(machine, writesAt + bufferBytes);
  point(0, headerBytes);
  view.setUint32(machine.pointerBytes, messages.length, LITTLE_ENDIAN);

  const next = { write: writesAt, read: readsAt };
  for (const [index, { address, flags, length, data }] of messages.entries()) {
    const at = headerBytes + index * messageBytes;
    const direction = flags & MESSAGE_FLAG.RD ? "read" : "write";
    view.setUint16(at, address, LITTLE_ENDIAN);
    view.setUint16(at + 2, flags, LITTLE_ENDIAN);
    view.setUint16(at + 4, length, LITTLE_ENDIAN);
    point(at + 8, next[direction]);
    bytes.set(data, next[direction]);
    next[direction] += length;
  }
  return { code: IOCTL.RDWR, memory, read: bytes.subarray(readsAt) };
}

/** `{ u8 read_write, u8 command, u32 size, data* }`, then the data. */
function packSmbus(machine: Machine, ioctl: SmbusIoctl, { bufferBytes, readBytes }: KernelRequest): Packed {
  const headerBytes = 8 + machine.pointerBytes;
  const { memory, view, bytes, point } = allocate(machine, headerBytes + bufferBytes);
  view.setUint8(0, Number(ioctl.read));
  view.setUint8(1, ioctl.command);
  view.setUint32(4, ioctl.size, LITTLE_ENDIAN);
  point(8, headerBytes);
  bytes.set(ioctl.data, headerBytes);
  return { code: IOCTL.SMBUS, memory, read: bytes.subarray(headerBytes, headerBytes + readBytes) };
}

export function pack(machine: Machine, request: KernelRequest): Packed {
  const { ioctl } = request;
  return ioctl.kind === "rdwr" ? packRdwr(machine, ioctl, request) : packSmbus(machine, ioctl, request);
}
