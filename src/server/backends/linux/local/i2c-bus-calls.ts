/**
 * Plain SMBus through the i2c-bus package, for where neither the addon nor koffi loads: quick, byte, word and
 * I2C-block commands, without a PEC. Its SMBus-block calls can overrun a buffer, so they are not offered.
 *
 * i2c-bus keeps a descriptor for each address, and looks for a kernel driver only when it opens one. If it finds one,
 * it keeps the descriptor, still aimed at 0x00, where its next use would be a general call. So each request gets a
 * bus object of its own.
 */
import { isMainThread } from "node:worker_threads";
import type { I2CBus, I2CFuncs, PromisifiedBus } from "i2c-bus";
import type { Address } from "../../../../common/address.js";
import { ERRNO, errnoOf } from "../errno.js";
import { FUNC, LITTLE_ENDIAN, SMBUS_DATA_BYTES, SMBUS_SIZE } from "../i2c/i2c-dev.js";
import { type KernelFault, type KernelRequest, OWN_BUS, type SmbusIoctl } from "../i2c/runner.js";
import type { PoolCalls } from "./pool-runner.js";

export type OpenBus = (bus: number, options: { forceAccess: boolean }) => I2CBus;

/** The package's published types give this a command byte that it does not take. */
interface QuickCommand {
  writeQuick(address: number, bit: number): Promise<void>;
}

const OFFERED: readonly (readonly [keyof I2CFuncs, number])[] = [
  ["smbusQuick", FUNC.QUICK],
  ["smbusReceiveByte", FUNC.READ_BYTE],
  ["smbusSendByte", FUNC.WRITE_BYTE],
  ["smbusReadByte", FUNC.READ_BYTE_DATA],
  ["smbusWriteByte", FUNC.WRITE_BYTE_DATA],
  ["smbusReadWord", FUNC.READ_WORD_DATA],
  ["smbusWriteWord", FUNC.WRITE_WORD_DATA],
  ["smbusReadI2cBlock", FUNC.READ_I2C_BLOCK],
  ["smbusWriteI2cBlock", FUNC.WRITE_I2C_BLOCK],
];

/** Undefined if the package is not there or did not compile. */
export async function loadI2cBus(): Promise<OpenBus | undefined> {
  // Its addon is not context-aware: in a worker, it would call back on the main thread's loop.
  if (!isMainThread) return undefined;
  try {
    return (await import("i2c-bus")).default.openSync;
  } catch {
    return undefined;
  }
}

function errnoIn(error: unknown): number {
  const errno = errnoOf(error);
  if (errno === undefined) throw error;
  return errno;
}

/** Fills `union` as the kernel would. */
async function read(bus: PromisifiedBus, address: number, { size, command }: SmbusIoctl, union: Buffer): Promise<void> {
  const view = new DataView(union.buffer, union.byteOffset);
  switch (size) {
    case SMBUS_SIZE.QUICK:
      return (bus as unknown as QuickCommand).writeQuick(address, 1);
    case SMBUS_SIZE.BYTE:
      return view.setUint8(0, await bus.receiveByte(address));
    case SMBUS_SIZE.BYTE_DATA:
      return view.setUint8(0, await bus.readByte(address, command));
    case SMBUS_SIZE.WORD_DATA:
      return view.setUint16(0, await bus.readWord(address, command), LITTLE_ENDIAN);
    default: {
      const { bytesRead } = await bus.readI2cBlock(address, command, view.getUint8(0), union.subarray(1));
      return view.setUint8(0, bytesRead);
    }
  }
}

function write(bus: PromisifiedBus, address: number, { size, command }: SmbusIoctl, union: Buffer): Promise<unknown> {
  const view = new DataView(union.buffer, union.byteOffset);
  switch (size) {
    case SMBUS_SIZE.QUICK:
      return (bus as unknown as QuickCommand).writeQuick(address, 0);
    case SMBUS_SIZE.BYTE:
      return bus.sendByte(address, command);
    case SMBUS_SIZE.BYTE_DATA:
      return bus.writeByte(address, command, view.getUint8(0));
    case SMBUS_SIZE.WORD_DATA:
      return bus.writeWord(address, command, view.getUint16(0, LITTLE_ENDIAN));
    default:
      return bus.writeI2cBlock(address, command, view.getUint8(0), union.subarray(1));
  }
}

/** Asks whether a kernel driver owns the address. Node makes no system call for a read of no bytes. */
function aim(bus: I2CBus, address: Address): KernelFault | undefined {
  try {
    bus.i2cReadSync(address, 0, Buffer.alloc(1));
    return undefined;
  } catch (error) {
    const errno = errnoIn(error);
    if ((error as NodeJS.ErrnoException).syscall === "open") return { kind: "open", errno };
    return errno === ERRNO.EBUSY ? { kind: "owned", address } : { kind: "setup", errno };
  }
}

async function attempt(bus: I2CBus, { addresses, ioctl, readBytes }: KernelRequest): Promise<Uint8Array | KernelFault> {
  const target = addresses.at(-1);
  if (ioctl.kind !== "smbus" || target === undefined) throw new Error("i2c-bus was given more than plain SMBus");
  for (const address of addresses) {
    const fault = aim(bus, address);
    if (fault) return fault;
  }
  const union = Buffer.alloc(SMBUS_DATA_BYTES);
  union.set(ioctl.data);
  try {
    await (ioctl.read ? read : write)(bus.promisifiedBus(), target, ioctl, union);
    return Uint8Array.from(union.subarray(0, readBytes));
  } catch (error) {
    return { kind: "transfer", errno: errnoIn(error) };
  }
}

function readFuncs(bus: I2CBus): number {
  try {
    const funcs = bus.i2cFuncsSync();
    return OFFERED.reduce((bits, [name, bit]) => (funcs[name] ? bits | bit : bits), 0);
  } catch (error) {
    return -errnoIn(error);
  } finally {
    bus.closeSync();
  }
}

export function i2cBusCalls(openBus: OpenBus, ownBus: number): PoolCalls {
  return {
    funcs: readFuncs(openBus(ownBus, { forceAccess: true })),
    setTimeout: undefined,
    attempt(request) {
      const bus = openBus(request.bus === OWN_BUS ? ownBus : request.bus, { forceAccess: request.force });
      return attempt(bus, request).finally(() => bus.closeSync());
    },
    endList() {},
  };
}
