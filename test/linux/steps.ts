/** Short ways to write steps. */
import { toAddress } from "../../src/common/address.js";
import type { SmbusProtocol } from "../../src/common/names.js";
import type { Message, Step } from "../../src/server/i2c/protocol/backend.js";

interface Operands {
  readonly command?: number;
  readonly data?: readonly number[];
  readonly length?: number;
  readonly pec?: boolean;
}

export function smbus(address: number, protocol: SmbusProtocol, operands: Operands = {}): Step {
  const { command = 0, data = [], length = 0, pec = false } = operands;
  const rest = { protocol, command, data: Uint8Array.from(data), length, pec };
  return { channel: 1, force: false, transfer: { kind: "smbus", address: toAddress(address), ...rest } };
}

export function i2c(...messages: Message[]): Step {
  return { channel: 1, force: false, transfer: { kind: "i2c", messages } };
}

export function write(address: number, ...data: number[]): Message {
  return { kind: "write", address: toAddress(address), data: Uint8Array.from(data) };
}

export function read(address: number, length: number, tenBit = false): Message {
  return { kind: "read", address: toAddress(address, tenBit), length };
}

export function countedRead(address: number, pec = false): Message {
  return { kind: "counted-read", address: toAddress(address), pec };
}

export function forced(step: Step): Step {
  return { ...step, force: true };
}
