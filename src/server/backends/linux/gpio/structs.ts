/**
 * Version 2 of <linux/gpio.h>, for requests of one line. Its structs have no pointers and no implicit padding, so
 * they are the same on 32-bit and 64-bit machines.
 */
import { LITTLE_ENDIAN } from "../i2c/i2c-dev.js";

export const chipFile = (chip: number): string => `/dev/gpiochip${chip}`;

export const GPIO_BYTES = { chipInfo: 68, lineInfo: 256, request: 592, config: 272, values: 16, event: 48 } as const;

export const GPIO_OFFSET = {
  chipInfo: { label: 32, lines: 64 },
  lineInfo: { name: 0, consumer: 32, offset: 64, flags: 72 },
  request: { offsets: 0, consumer: 256, config: 288, lineCount: 560, eventBufferSize: 564, fd: 588 },
  config: { flags: 0, attributeCount: 8, attributeId: 32, attributeValues: 40, attributeMask: 48 },
  values: { bits: 0, mask: 8 },
  event: { timestampNs: 0, id: 8, lineSequence: 20 },
} as const;

const READ = 2;
const READ_WRITE = 3;
const ioctlNumber = (direction: number, number: number, bytes: number): number =>
  ((direction << 30) | (bytes << 16) | (0xb4 << 8) | number) >>> 0;

export const GPIO_IOCTL = {
  chipInfo: ioctlNumber(READ, 0x01, GPIO_BYTES.chipInfo),
  lineInfo: ioctlNumber(READ_WRITE, 0x05, GPIO_BYTES.lineInfo),
  request: ioctlNumber(READ_WRITE, 0x07, GPIO_BYTES.request),
  setConfig: ioctlNumber(READ_WRITE, 0x0d, GPIO_BYTES.config),
  getValues: ioctlNumber(READ_WRITE, 0x0e, GPIO_BYTES.values),
} as const;

export const GPIO_FLAG = { used: 0x01, input: 0x04, output: 0x08, rising: 0x10, falling: 0x20 } as const;

/** How many events the kernel keeps for a line before it drops the oldest. */
export const EVENT_QUEUE_LENGTH = 128;

const CONSUMER = "busway";
const NAME_BYTES = 32;
const ATTRIBUTE_OUTPUT_VALUES = 2;
const EVENT_RISING = 1;

/** `edges` is an input whose changes the kernel reports. `low` and `high` are outputs. */
export type LineMode = "input" | "edges" | "low" | "high";

const FLAGS_OF: Readonly<Record<LineMode, number>> = {
  input: GPIO_FLAG.input,
  edges: GPIO_FLAG.input | GPIO_FLAG.rising | GPIO_FLAG.falling,
  low: GPIO_FLAG.output,
  high: GPIO_FLAG.output,
};

export interface ChipInfo {
  readonly label: string;
  readonly lines: number;
}

export interface LineInfo {
  readonly name: string;
  readonly consumer: string;
  readonly used: boolean;
  readonly output: boolean;
}

export interface LineEvent {
  /** On the monotonic clock. */
  readonly timestampNs: bigint;
  readonly rising: boolean;
  /** Counts from 1 for as long as the request is open, and wraps at 32 bits. */
  readonly sequence: number;
}

function nameAt(memory: ArrayBuffer, at: number): string {
  const bytes = Buffer.from(memory, at, NAME_BYTES);
  const end = bytes.indexOf(0);
  return bytes.toString("utf8", 0, end < 0 ? NAME_BYTES : end);
}

export function unpackChipInfo(memory: ArrayBuffer): ChipInfo {
  const at = GPIO_OFFSET.chipInfo;
  return { label: nameAt(memory, at.label), lines: new DataView(memory).getUint32(at.lines, LITTLE_ENDIAN) };
}

export function packLineInfo(line: number): ArrayBuffer {
  const memory = new ArrayBuffer(GPIO_BYTES.lineInfo);
  new DataView(memory).setUint32(GPIO_OFFSET.lineInfo.offset, line, LITTLE_ENDIAN);
  return memory;
}

export function unpackLineInfo(memory: ArrayBuffer): LineInfo {
  const at = GPIO_OFFSET.lineInfo;
  const flags = new DataView(memory).getBigUint64(at.flags, LITTLE_ENDIAN);
  return {
    name: nameAt(memory, at.name),
    consumer: nameAt(memory, at.consumer),
    used: (flags & BigInt(GPIO_FLAG.used)) !== 0n,
    output: (flags & BigInt(GPIO_FLAG.output)) !== 0n,
  };
}

/** It has no direction flag, so the kernel leaves the line as it is. */
export function packRequest(line: number): ArrayBuffer {
  const at = GPIO_OFFSET.request;
  const memory = new ArrayBuffer(GPIO_BYTES.request);
  const view = new DataView(memory);
  view.setUint32(at.offsets, line, LITTLE_ENDIAN);
  Buffer.from(memory).write(CONSUMER, at.consumer);
  view.setUint32(at.lineCount, 1, LITTLE_ENDIAN);
  view.setUint32(at.eventBufferSize, EVENT_QUEUE_LENGTH, LITTLE_ENDIAN);
  return memory;
}

export function unpackRequestFd(memory: ArrayBuffer): number {
  return new DataView(memory).getInt32(GPIO_OFFSET.request.fd, LITTLE_ENDIAN);
}

/** An output's level travels with its direction, so that the driver can set the level first. */
export function packConfig(mode: LineMode): ArrayBuffer {
  const at = GPIO_OFFSET.config;
  const memory = new ArrayBuffer(GPIO_BYTES.config);
  const view = new DataView(memory);
  view.setBigUint64(at.flags, BigInt(FLAGS_OF[mode]), LITTLE_ENDIAN);
  if (mode === "low" || mode === "high") {
    view.setUint32(at.attributeCount, 1, LITTLE_ENDIAN);
    view.setUint32(at.attributeId, ATTRIBUTE_OUTPUT_VALUES, LITTLE_ENDIAN);
    view.setBigUint64(at.attributeValues, mode === "high" ? 1n : 0n, LITTLE_ENDIAN);
    view.setBigUint64(at.attributeMask, 1n, LITTLE_ENDIAN);
  }
  return memory;
}

export function packValues(): ArrayBuffer {
  const memory = new ArrayBuffer(GPIO_BYTES.values);
  new DataView(memory).setBigUint64(GPIO_OFFSET.values.mask, 1n, LITTLE_ENDIAN);
  return memory;
}

export function unpackIsHigh(memory: ArrayBuffer): boolean {
  return (new DataView(memory).getBigUint64(GPIO_OFFSET.values.bits, LITTLE_ENDIAN) & 1n) === 1n;
}

export function unpackEvents(memory: ArrayBuffer, bytes: number): LineEvent[] {
  const at = GPIO_OFFSET.event;
  return Array.from({ length: bytes / GPIO_BYTES.event }, (_, index) => {
    const view = new DataView(memory, index * GPIO_BYTES.event);
    return {
      timestampNs: view.getBigUint64(at.timestampNs, LITTLE_ENDIAN),
      rising: view.getUint32(at.id, LITTLE_ENDIAN) === EVENT_RISING,
      sequence: view.getUint32(at.lineSequence, LITTLE_ENDIAN),
    };
  });
}
