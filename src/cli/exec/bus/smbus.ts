/** I2C_SMBUS. */
import type { Device } from "../../../client/index.js";
import { BLOCK_MAX, SMBUS_DATA_BYTES, SMBUS_SIZE } from "../../../common/i2c-dev.js";
import type { OpenFile } from "../files/open-files.js";
import { type Call, Errno } from "../kernel/call.js";
import type { AsCommand } from "./bus.js";
import { type Message, targetOf } from "./messages.js";

type Options = Parameters<AsCommand["send"]>[1];

interface Command {
  /** Its first message, if that is a write. */
  readonly write?: readonly number[];
  /** How many bytes it reads, if it ends with a read. */
  readonly read?: number | "counted";
  /** Gives what was read, without a count. */
  send(device: Device, options: Options): Promise<unknown>;
}

const { QUICK, BYTE, BYTE_DATA, WORD_DATA, PROC_CALL, BLOCK_DATA, BLOCK_PROC_CALL, I2C_BLOCK_DATA } = SMBUS_SIZE;
/** The old form of an I2C block, whose read is always of 32 bytes. libi2c still uses it. */
const I2C_BLOCK_BROKEN = 6;

/** The block that a program has put in `union i2c_smbus_data`. */
function blockIn(union: Buffer): Buffer {
  const length = union.readUInt8();
  if (length === 0 || length > BLOCK_MAX) throw new Errno("EINVAL");
  return union.subarray(1, 1 + length);
}

function reading(size: number, code: number, union: Buffer): Command {
  switch (size) {
    case QUICK:
      return { read: 0, send: (device, options) => device.quickRead(options) };
    case BYTE:
      return { read: 1, send: (device, options) => device.receiveByte(options) };
    case BYTE_DATA:
      return { write: [code], read: 1, send: (device, options) => device.readByte(code, options) };
    case WORD_DATA:
      return { write: [code], read: 2, send: (device, options) => device.readWord(code, options) };
    case BLOCK_DATA:
      return { write: [code], read: "counted", send: (device, options) => device.readBlock(code, options) };
    default: {
      const read = size === I2C_BLOCK_BROKEN ? BLOCK_MAX : blockIn(union).length;
      return { write: [code], read, send: (device, options) => device.readI2cBlock(code, read, options) };
    }
  }
}

function writing(size: number, code: number, union: Buffer): Command {
  const [byte, word] = [union.readUInt8(), union.readUInt16LE()];
  const withWord = [code, byte, word >> 8];
  switch (size) {
    case QUICK:
      return { write: [], send: (device, options) => device.quickWrite(options) };
    case BYTE:
      return { write: [code], send: (device, options) => device.sendByte(code, options) };
    case BYTE_DATA:
      return { write: [code, byte], send: (device, options) => device.writeByte(code, byte, options) };
    case WORD_DATA:
      return { write: withWord, send: (device, options) => device.writeWord(code, word, options) };
    case PROC_CALL:
      return { write: withWord, read: 2, send: (device, options) => device.processCall(code, word, options) };
    default:
      return writingBlock(size, code, blockIn(union));
  }
}

function writingBlock(size: number, code: number, block: Buffer): Command {
  const write = [code, block.length, ...block];
  if (size === BLOCK_DATA) return { write, send: (device, options) => device.writeBlock(code, block, options) };
  if (size === BLOCK_PROC_CALL)
    return { write, read: "counted", send: (device, options) => device.blockProcessCall(code, block, options) };
  return { write: [code, ...block], send: (device, options) => device.writeI2cBlock(code, block, options) };
}

/** How much of the union the kernel copies in or out. */
function dataBytes(size: number, isRead: boolean): number {
  if (size === QUICK || (size === BYTE && !isRead)) return 0;
  if (size === BYTE || size === BYTE_DATA) return 1;
  return size === WORD_DATA || size === PROC_CALL ? 2 : SMBUS_DATA_BYTES;
}

/** A number has as many bytes as the command read. */
function bytesOf(result: unknown, read: Command["read"]): Uint8Array[] {
  if (typeof result === "number") return [read === 1 ? Uint8Array.of(result) : Uint8Array.of(result, result >> 8)];
  return result instanceof Uint8Array ? [result] : [];
}

async function run(call: Call, file: OpenFile, size: number, command: Command): Promise<Uint8Array | undefined> {
  const { write, read } = command;
  const { address } = targetOf(file);
  const messages: Message[] = [];
  if (write) messages.push({ address, write: Uint8Array.from(write) });
  if (read !== undefined) messages.push({ address, read: read === "counted" ? 1 : read });
  const pec = file.pec && size !== QUICK && size !== I2C_BLOCK_DATA && size !== I2C_BLOCK_BROKEN;
  const [reply] = await file.bus.transfer(
    messages,
    { mayForce: file.isForced, signal: call.signal },
    {
      isPlain: !pec && read !== "counted",
      send: async (device, { force, allowReserved, signal }) =>
        bytesOf(await command.send(device, { force, allowReserved, signal, pec }), read),
    },
  );
  return reply;
}

export async function smbusCommand(call: Call, file: OpenFile): Promise<number> {
  // struct i2c_smbus_ioctl_data
  const struct = call.read(call.word(2), 8 + call.abi.pointerBytes);
  const [readWrite, code, size] = [struct.readUInt8(0), struct.readUInt8(1), struct.readUInt32LE(4)];
  const data = call.wordIn(struct, 8);
  if (size > I2C_BLOCK_DATA || readWrite > 1) throw new Errno("EINVAL");
  // A process call writes and then reads, whichever direction it was given.
  const isRead = readWrite === 1 && size !== PROC_CALL && size !== BLOCK_PROC_CALL;
  const length = dataBytes(size, isRead);
  if (length > 0 && data === 0n) throw new Errno("EINVAL");
  const union = Buffer.alloc(SMBUS_DATA_BYTES);
  if (length > 0 && (!isRead || size === I2C_BLOCK_DATA)) union.set(call.read(data, length));

  const reply = await run(call, file, size, (isRead ? reading : writing)(size, code, union));
  if (!reply || length === 0) return 0;
  if (reply.length > BLOCK_MAX) throw new Errno("EPROTO");
  union.set(length === SMBUS_DATA_BYTES ? [reply.length, ...reply] : reply);
  call.write(data, union.subarray(0, length));
  return 0;
}
