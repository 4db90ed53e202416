/** Requests for the relay, as the backend would plan them. */
import { OWN_BUS } from "../../src/server/backends/linux/i2c/runner.js";

const [BYTE, BYTE_DATA, WORD_DATA] = [1, 2, 3];

function smbus(address, read, command, size, data, readBytes) {
  const ioctl = { kind: "smbus", pec: false, read, command, size, data: Uint8Array.from(data) } as const;
  return { bus: OWN_BUS, addresses: [address], force: false, ioctl, bufferBytes: 34, readBytes };
}

export const sendByte = (address, byte) => smbus(address, false, byte, BYTE, [], 0);
export const writeByte = (address, register, byte) => smbus(address, false, register, BYTE_DATA, [byte], 0);
export const readWord = (address, register) => smbus(address, true, register, WORD_DATA, [], 2);

export function transfer(address, written, length) {
  const messages = [
    { address, flags: 0, length: written.length, data: Uint8Array.from(written) },
    { address, flags: 1, length, data: new Uint8Array() },
  ];
  const ioctl = { kind: "rdwr", messages } as const;
  return {
    bus: OWN_BUS,
    addresses: [address],
    force: false,
    ioctl,
    bufferBytes: written.length + length,
    readBytes: length,
  };
}

/** A step of a chore. */
export const step = (request, more = {}) =>
  ({ kind: "request", request, mayFail: false, keepBits: 0, delayMs: 0, ...more }) as const;
