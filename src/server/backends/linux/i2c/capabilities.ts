/** What an adapter's I2C_FUNCS bits allow, and how the kernel spells each SMBus command. */
import type { SmbusProtocol } from "../../../../common/names.js";
import type { Capabilities } from "../../../i2c/protocol/backend.js";
import { BLOCK_MAX, FUNC, MESSAGE_MAX, SMBUS_SIZE } from "./i2c-dev.js";

export interface KernelCommand {
  readonly func: number;
  readonly size: number;
  /** The kernel's `read_write`. A process call counts as a write. */
  readonly read: boolean;
}

/** Linux has no 32-bit or 64-bit commands. */
export const KERNEL_COMMANDS: ReadonlyMap<SmbusProtocol, KernelCommand> = new Map([
  ["quick-write", { func: FUNC.QUICK, size: SMBUS_SIZE.QUICK, read: false }],
  ["quick-read", { func: FUNC.QUICK, size: SMBUS_SIZE.QUICK, read: true }],
  ["send-byte", { func: FUNC.WRITE_BYTE, size: SMBUS_SIZE.BYTE, read: false }],
  ["receive-byte", { func: FUNC.READ_BYTE, size: SMBUS_SIZE.BYTE, read: true }],
  ["write-byte", { func: FUNC.WRITE_BYTE_DATA, size: SMBUS_SIZE.BYTE_DATA, read: false }],
  ["read-byte", { func: FUNC.READ_BYTE_DATA, size: SMBUS_SIZE.BYTE_DATA, read: true }],
  ["write-word", { func: FUNC.WRITE_WORD_DATA, size: SMBUS_SIZE.WORD_DATA, read: false }],
  ["read-word", { func: FUNC.READ_WORD_DATA, size: SMBUS_SIZE.WORD_DATA, read: true }],
  ["process-call", { func: FUNC.PROC_CALL, size: SMBUS_SIZE.PROC_CALL, read: false }],
  ["write-block", { func: FUNC.WRITE_BLOCK_DATA, size: SMBUS_SIZE.BLOCK_DATA, read: false }],
  ["read-block", { func: FUNC.READ_BLOCK_DATA, size: SMBUS_SIZE.BLOCK_DATA, read: true }],
  ["write-i2c-block", { func: FUNC.WRITE_I2C_BLOCK, size: SMBUS_SIZE.I2C_BLOCK_DATA, read: false }],
  ["read-i2c-block", { func: FUNC.READ_I2C_BLOCK, size: SMBUS_SIZE.I2C_BLOCK_DATA, read: true }],
  ["block-process-call", { func: FUNC.BLOCK_PROC_CALL, size: SMBUS_SIZE.BLOCK_PROC_CALL, read: false }],
]);

export function toCapabilities(funcs: number): Capabilities {
  const has = (bits: number): boolean => (funcs & bits) === bits;
  return {
    i2c: has(FUNC.I2C),
    // There is no bit for I2C_M_RECV_LEN, but an I2C adapter cannot read SMBus blocks without it.
    countedRead: has(FUNC.I2C | FUNC.READ_BLOCK_DATA),
    emptyMessage: has(FUNC.QUICK),
    tenBit: has(FUNC.I2C | FUNC.TEN_BIT_ADDR),
    smbus: new Set([...KERNEL_COMMANDS].filter(([, { func }]) => has(func)).map(([protocol]) => protocol)),
    pec: has(FUNC.PEC),
    maxRead: MESSAGE_MAX,
    maxWrite: MESSAGE_MAX,
    maxBlock: BLOCK_MAX,
  };
}

/** For an adapter that has not been seen yet: everything, so that a call is told of its absence and not refused. */
export const PRESUMED_CAPABILITIES = toCapabilities(Object.values(FUNC).reduce((all: number, bit) => all | bit, 0));
