/** I2C_RDWR. */
import { addressValue, toAddress } from "../../../common/address.js";
import { BLOCK_MAX, FUNC, MESSAGE_FLAG, MESSAGE_MAX } from "../../../common/i2c-dev.js";
import { crc8 } from "../../../common/pec.js";
import { hex } from "../../../common/text.js";
import type { OpenFile } from "../files/open-files.js";
import { type Call, Errno } from "../kernel/call.js";
import type { AsCommand } from "./bus.js";
import type { Message } from "./messages.js";

const MAX_MESSAGES = 42;
const { RD, TEN, RECV_LEN } = MESSAGE_FLAG;
/** I2C_M_DMA_SAFE means nothing outside the kernel. */
const SENDABLE_FLAGS = RD | TEN | RECV_LEN | 0x0200;
/** It asks for nothing on the last message, which has a STOP anyway. */
const STOP = 0x8000;

/** A `struct i2c_msg`, and what its buffer held. */
interface Given {
  readonly address: number;
  readonly flags: number;
  readonly buffer: bigint;
  readonly bytes: Buffer;
}

function readGiven(call: Call, struct: Buffer): Given {
  const [flags, length, buffer] = [struct.readUInt16LE(2), struct.readUInt16LE(4), call.wordIn(struct, 8)];
  if (length > MESSAGE_MAX) throw new Errno("EINVAL");
  const bytes = call.read(buffer, length);
  // The first byte of a counted read says how many bytes come besides the block: the count, and perhaps a PEC.
  const [extra = 0] = bytes;
  if (flags & RECV_LEN && (!(flags & RD) || extra < 1 || length < extra + BLOCK_MAX)) throw new Errno("EINVAL");
  return { address: struct.readUInt16LE(0), flags, buffer, bytes };
}

function toMessage({ address, flags, bytes }: Given, isLast: boolean): Message {
  const unsendable = flags & ~(SENDABLE_FLAGS | (isLast ? STOP : 0));
  if (unsendable)
    throw new Errno("EOPNOTSUPP", `I2C_RDWR was given the flags ${hex(unsendable, 4)}, which busway cannot send`);
  const target = { address: toAddress(address, (flags & TEN) !== 0) };
  return flags & RD ? { ...target, read: bytes.length } : { ...target, write: bytes };
}

/** The server reads a count only in SMBus's block read and block process call, so the messages must be one of those. */
function asBlockCommand([first, second, third]: readonly Given[]): AsCommand {
  const [code, count, ...block] = first?.bytes ?? [];
  const extra = second?.bytes[0] ?? 0;
  const isPair = first && !(first.flags & RD) && second?.address === first.address && !third;
  if (!isPair || code === undefined || (count !== undefined && count !== block.length) || extra > 2)
    throw new Errno("EOPNOTSUPP", "busway sends I2C_M_RECV_LEN only as an SMBus block read or block process call");
  const pec = extra === 2;
  const address = addressValue(toAddress(first.address, (first.flags & TEN) !== 0)) << 1;
  return {
    isPlain: false,
    async send(device, access) {
      const options = { ...access, pec };
      const data = await (count === undefined
        ? device.readBlock(code, options)
        : device.blockProcessCall(code, block, options));
      if (data.length > BLOCK_MAX) throw new Errno("EPROTO");
      const reply = [data.length, ...data];
      // The server has checked the PEC and kept it back, so this is the byte that the device sent.
      if (pec) reply.push(crc8([address, ...first.bytes, address | 1, ...reply]));
      return [Uint8Array.from(reply)];
    },
  };
}

export async function combinedTransfer(call: Call, { bus }: OpenFile): Promise<number> {
  const { pointerBytes } = call.abi;
  // struct i2c_rdwr_ioctl_data
  const struct = call.read(call.word(2), 2 * pointerBytes);
  const [array, count] = [call.wordIn(struct, 0), struct.readUInt32LE(pointerBytes)];
  if (array === 0n || count === 0 || count > MAX_MESSAGES) throw new Errno("EINVAL");
  const stride = 8 + pointerBytes;
  const structs = call.read(array, count * stride);
  if (!((await bus.adapter()).functions & FUNC.I2C)) throw new Errno("EOPNOTSUPP");
  const given = Array.from({ length: count }, (_, index) => readGiven(call, structs.subarray(index * stride)));

  const messages = given.map((one, index) => toMessage(one, index === count - 1));
  const command = given.some(({ flags }) => flags & RECV_LEN) ? asBlockCommand(given) : undefined;
  // Only I2C_SLAVE looks for a kernel driver.
  const reads = await bus.transfer(messages, { mayForce: true, signal: call.signal }, command);
  const buffers = given.filter(({ flags }) => flags & RD);
  for (const [index, bytes] of reads.entries()) call.write(buffers[index]?.buffer ?? 0n, bytes);
  return count;
}
