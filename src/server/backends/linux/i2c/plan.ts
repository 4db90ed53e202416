/** From a step to its ioctl, and from what the kernel read to the step's reply. Nothing here does I/O. */
import { type Address, addressValue, isTenBit } from "../../../../common/address.js";
import { concat, NO_BYTES } from "../../../../common/bytes.js";
import type { Capabilities, Failure, Message, SmbusTransfer, Step } from "../../../i2c/protocol/backend.js";
import { fromReply, toMessages } from "../../../i2c/protocol/smbus.js";
import { KERNEL_COMMANDS } from "./capabilities.js";
import type { AdapterHabits } from "./habits.js";
import { BLOCK_MAX, LITTLE_ENDIAN, MESSAGE_FLAG, MESSAGE_MAX, SMBUS_DATA_BYTES, SMBUS_SIZE } from "./i2c-dev.js";
import { JoinableRead } from "./joining.js";
import { type KernelMessage, type KernelRequest, OWN_BUS } from "./runner.js";

type Decode = (read: Uint8Array) => Uint8Array | Failure;

/** All that follows from a step on one adapter. It serves for as long as the step lives. */
export interface Plan extends KernelRequest {
  /** Undefined if the reply is just what was read. A runner does not look at replies, so this step ends its list. */
  readonly decode: Decode | undefined;
  /** Undefined unless it may share a transfer with its neighbours. */
  readonly joinable: JoinableRead | undefined;
  /** If it is such a shared transfer, the reads in it. */
  readonly parts: readonly Plan[] | undefined;
}

/** What a plan depends on, besides its step. */
export interface Planning {
  /** The `Step.channel` that means the adapter itself. */
  readonly ownChannel: number;
  readonly capabilities: Capabilities;
  readonly habits: AdapterHabits;
  readonly joinsReads: boolean;
}

type Call = Pick<Plan, "ioctl" | "bufferBytes" | "readBytes" | "decode">;

export function isFailure(value: object): value is Failure {
  return "reason" in value;
}

function unsupported(detail: string): Failure {
  return { reason: "UNSUPPORTED", detail, wireTouched: false };
}

function protocolError(detail: string): Failure {
  return { reason: "PROTOCOL_ERROR", detail, wireTouched: true };
}

/** Not every driver checks the count that a device sends. */
function overlong(count: number): Failure {
  return protocolError(`the device announced a block of ${count} bytes, and Linux reads ${BLOCK_MAX} at most`);
}

function toKernelMessage(message: Message): KernelMessage {
  const address = addressValue(message.address);
  const ten = isTenBit(message.address) ? MESSAGE_FLAG.TEN : 0;
  switch (message.kind) {
    case "write":
      return { address, flags: ten, length: message.data.length, data: message.data };
    case "read":
      return { address, flags: ten | MESSAGE_FLAG.RD, length: message.length, data: NO_BYTES };
    case "counted-read": {
      // The first byte tells the kernel how many bytes are not data, and it wants room for a full block besides.
      const extra = message.pec ? 2 : 1;
      const data = new Uint8Array(extra + BLOCK_MAX);
      data[0] = extra;
      // aspeed and npcm ignore that byte, and read a PEC only if they see the flag that the kernel's SMBus layer sets.
      const pec = message.pec ? MESSAGE_FLAG.CLIENT_PEC : 0;
      return { address, flags: ten | pec | MESSAGE_FLAG.RD | MESSAGE_FLAG.RECV_LEN, length: data.length, data };
    }
  }
}

const isRead = ({ flags }: KernelMessage): boolean => (flags & MESSAGE_FLAG.RD) !== 0;
const isCounted = ({ flags }: KernelMessage): boolean => (flags & MESSAGE_FLAG.RECV_LEN) !== 0;

/** Cuts each counted read down to what the device sent. */
function trimCounted(messages: readonly KernelMessage[], read: Uint8Array): Uint8Array | Failure {
  const pieces: Uint8Array[] = [];
  let at = 0;
  for (const message of messages.filter(isRead)) {
    const count = isCounted(message) ? (read[at] ?? 0) : BLOCK_MAX;
    if (count > BLOCK_MAX) return overlong(count);
    pieces.push(read.subarray(at, at + message.length - (BLOCK_MAX - count)));
    at += message.length;
  }
  return concat(pieces);
}

function rdwrCall({ capabilities, habits }: Planning, from: readonly Message[]): Call | Failure {
  if (!capabilities.i2c) return unsupported("the controller speaks only SMBus");
  if (habits.oneAddress && from.some(({ address }) => address !== from[0]?.address)) {
    return unsupported("this controller takes one address in a transfer");
  }
  const messages = from.map(toKernelMessage);
  let [bufferBytes, readBytes] = [0, 0];
  for (const message of messages) {
    if (message.length > MESSAGE_MAX) return unsupported(`Linux takes ${MESSAGE_MAX} bytes at most in one message`);
    // aspeed sends STOP after an empty message and drops the rest, and nothing says which adapters do the same.
    if (message.length === 0 && message !== messages.at(-1)) {
      return unsupported("on Linux, only the last message of a transfer may have no bytes");
    }
    bufferBytes += message.length;
    if (isRead(message)) readBytes += message.length;
  }
  const decode = messages.some(isCounted) ? (read: Uint8Array) => trimCounted(messages, read) : undefined;
  return { ioctl: { kind: "rdwr", messages }, bufferBytes, readBytes, decode };
}

/** Linux refuses an SMBus block of no bytes, which SMBus allows. As plain I2C, the bytes on the wire are the same. */
function emptyBlockCall(planning: Planning, transfer: SmbusTransfer): Call | Failure {
  if (!planning.capabilities.i2c) return unsupported("Linux cannot send a block of no bytes on an SMBus controller");
  const call = rdwrCall(planning, toMessages(transfer));
  if (isFailure(call) || !call.decode) return call;
  const trim = call.decode;
  const decode: Decode = (read) => {
    const reply = trim(read);
    try {
      return isFailure(reply) ? reply : fromReply(transfer, reply);
    } catch {
      return { reason: "PEC_MISMATCH", detail: "the PEC was wrong", wireTouched: true };
    }
  };
  return { ...call, decode };
}

function countedBlock(union: Uint8Array): Uint8Array | Failure {
  const count = union[0] ?? 0;
  return count > BLOCK_MAX ? overlong(count) : union.slice(1, 1 + count);
}

/** How much of the union holds a command's reply, and how to take it out. */
function smbusReply({ protocol, length }: SmbusTransfer): Pick<Call, "readBytes" | "decode"> {
  switch (protocol) {
    case "receive-byte":
    case "read-byte":
      return { readBytes: 1, decode: undefined };
    case "read-word":
    case "process-call":
      return { readBytes: 2, decode: LITTLE_ENDIAN ? undefined : (word) => word.toReversed() };
    case "read-block":
    case "block-process-call":
      return { readBytes: 1 + BLOCK_MAX, decode: countedBlock };
    case "read-i2c-block":
      return {
        readBytes: 1 + length,
        decode: (union) =>
          union[0] === length ? union.slice(1) : protocolError(`the kernel read ${union[0]} bytes, not ${length}`),
      };
    default:
      return { readBytes: 0, decode: undefined };
  }
}

function unionOf(size: number, data: Uint8Array, length: number): Uint8Array {
  if (size >= SMBUS_SIZE.BLOCK_DATA) return Uint8Array.of(length, ...data);
  // A word is in the machine's own order.
  return LITTLE_ENDIAN ? data : data.toReversed();
}

function smbusCall(planning: Planning, transfer: SmbusTransfer): Call | Failure {
  const { protocol, pec } = transfer;
  const kernel = KERNEL_COMMANDS.get(protocol);
  if (!kernel) return unsupported(`Linux has no ${protocol} command`);
  const { capabilities } = planning;
  if (!capabilities.smbus.has(protocol)) return unsupported(`the controller has no ${protocol} command`);
  const { size, read } = kernel;
  // The kernel would leave the PEC out without a word.
  if (pec && !capabilities.pec) return unsupported("the controller has no PEC");
  if (pec && (size === SMBUS_SIZE.QUICK || size === SMBUS_SIZE.I2C_BLOCK_DATA)) {
    return unsupported(`${protocol} has no PEC`);
  }
  const length = protocol === "read-i2c-block" ? transfer.length : transfer.data.length;
  if (length > BLOCK_MAX) return unsupported(`Linux takes ${BLOCK_MAX} bytes at most in a block`);
  if (length === 0 && size >= SMBUS_SIZE.BLOCK_DATA && protocol !== "read-block") {
    return emptyBlockCall(planning, transfer);
  }

  // The one byte of a send-byte travels in the command's place.
  const command = protocol === "send-byte" ? (transfer.data[0] ?? 0) : transfer.command;
  const data = unionOf(size, transfer.data, length);
  const { readBytes, decode } = smbusReply(transfer);
  return { ioctl: { kind: "smbus", pec, read, command, size, data }, bufferBytes: SMBUS_DATA_BYTES, readBytes, decode };
}

/** I2C_RDWR does not look for a kernel driver by itself, so each of its addresses has to be asked about. */
function addressesOf({ transfer, via = [] }: Step): Address[] {
  const addresses = [...via];
  if (transfer.kind === "smbus") addresses.push(transfer.address);
  else for (const { address } of transfer.messages) if (!addresses.includes(address)) addresses.push(address);
  return addresses;
}

function joinableRead({ joinsReads }: Planning, { joinable, force, transfer }: Step): JoinableRead | undefined {
  if (!joinsReads || !joinable || force || (transfer.kind === "smbus" && transfer.pec)) return undefined;
  const messages = transfer.kind === "i2c" ? transfer.messages : toMessages(transfer);
  const [first, second, third] = messages;
  // A write by itself may take effect only at a STOP, and an empty message ends a transfer on some adapters.
  const isRegisterRead = first?.kind === "write" && second?.kind === "read" && second.length > 0 && !third;
  return isRegisterRead ? new JoinableRead(messages.map(toKernelMessage)) : undefined;
}

export function toPlan(planning: Planning, step: Step): Plan | Failure {
  const { channel, transfer, force } = step;
  const call = transfer.kind === "smbus" ? smbusCall(planning, transfer) : rdwrCall(planning, transfer.messages);
  if (isFailure(call)) return call;
  const { ioctl, bufferBytes, readBytes, decode } = call;
  const bus = channel === planning.ownChannel ? OWN_BUS : channel;
  const joinable = decode ? undefined : joinableRead(planning, step);
  return {
    bus,
    addresses: addressesOf(step),
    force,
    ioctl,
    bufferBytes,
    readBytes,
    decode,
    joinable,
    parts: undefined,
  };
}
