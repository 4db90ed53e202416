/** From a step to its ioctl, and from what the kernel did to a reply or a failure. Nothing here does I/O. */
import { addressValue, formatAddress, isTenBit } from "../../../../common/address.js";
import { concat, NO_BYTES } from "../../../../common/bytes.js";
import type { Failure, Message, SmbusTransfer, Step } from "../../../i2c/protocol/backend.js";
import { errnoName, openFailure, transferFailure } from "../errno.js";
import { KERNEL_COMMANDS } from "./capabilities.js";
import {
  BLOCK_MAX,
  deviceFile,
  LITTLE_ENDIAN,
  MESSAGE_FLAG,
  MESSAGE_MAX,
  SMBUS_DATA_BYTES,
  SMBUS_SIZE,
} from "./i2c-dev.js";
import type { Fault, KernelMessage, RdwrIoctl, Request, SmbusIoctl } from "./runner.js";

export function isFailure(value: object): value is Failure {
  return "reason" in value;
}

function unsupported(detail: string): Failure {
  return { reason: "UNSUPPORTED", detail, wireTouched: false };
}

function protocolError(detail: string): Failure {
  return { reason: "PROTOCOL_ERROR", detail, wireTouched: true };
}

/** Turns a word between wire order and the machine's. */
function swapWord(bytes: Uint8Array): Uint8Array {
  return LITTLE_ENDIAN ? bytes : bytes.toReversed();
}

function toKernelMessage(message: Message): KernelMessage {
  const address = addressValue(message.address);
  const ten = isTenBit(message.address) ? MESSAGE_FLAG.TEN : 0;
  switch (message.kind) {
    case "write":
      return { address, flags: ten, buffer: message.data };
    case "read":
      return { address, flags: ten | MESSAGE_FLAG.RD, buffer: new Uint8Array(message.length) };
    case "counted-read": {
      // The first byte tells the kernel how many bytes are not data, and it wants room for a full block besides.
      const extra = message.pec ? 2 : 1;
      const buffer = new Uint8Array(extra + BLOCK_MAX);
      buffer[0] = extra;
      // aspeed ignores that byte, and reads a PEC only if it sees the flag that the kernel's SMBus layer sets.
      const pec = message.pec ? MESSAGE_FLAG.CLIENT_PEC : 0;
      return { address, flags: ten | pec | MESSAGE_FLAG.RD | MESSAGE_FLAG.RECV_LEN, buffer };
    }
  }
}

function toRdwr(from: readonly Message[]): RdwrIoctl | Failure {
  const messages = from.map(toKernelMessage);
  if (messages.some(({ buffer }) => buffer.length > MESSAGE_MAX)) {
    return unsupported(`Linux takes ${MESSAGE_MAX} bytes at most in one message`);
  }
  // aspeed sends STOP after an empty message and drops the rest, and nothing says which adapters do the same.
  if (messages.slice(0, -1).some(({ buffer }) => buffer.length === 0)) {
    return unsupported("on Linux, only the last message of a transfer may have no bytes");
  }
  return { kind: "rdwr", messages };
}

function toSmbus(transfer: SmbusTransfer): SmbusIoctl | Failure {
  const { protocol, pec } = transfer;
  const kernel = KERNEL_COMMANDS.get(protocol);
  if (!kernel) return unsupported(`Linux has no ${protocol} command`);
  const { size, read } = kernel;
  // The kernel would leave the PEC out without a word.
  if (pec && (size === SMBUS_SIZE.QUICK || size === SMBUS_SIZE.I2C_BLOCK_DATA))
    return unsupported(`${protocol} has no PEC`);
  const length = protocol === "read-i2c-block" ? transfer.length : transfer.data.length;
  if (length > BLOCK_MAX) return unsupported(`Linux takes ${BLOCK_MAX} bytes at most in a block`);

  const data = new Uint8Array(SMBUS_DATA_BYTES);
  if (size === SMBUS_SIZE.BYTE_DATA) data.set(transfer.data);
  else if (size === SMBUS_SIZE.WORD_DATA || size === SMBUS_SIZE.PROC_CALL) data.set(swapWord(transfer.data));
  else if (size >= SMBUS_SIZE.BLOCK_DATA) data.set([length, ...transfer.data]);
  // The one byte of a send-byte travels in the command's place.
  const command = protocol === "send-byte" ? (transfer.data[0] ?? 0) : transfer.command;
  return { kind: "smbus", pec, read, command, size, data };
}

export function toRequest({ channel, transfer, via = [], force }: Step): Request | Failure {
  const ioctl = transfer.kind === "smbus" ? toSmbus(transfer) : toRdwr(transfer.messages);
  if (isFailure(ioctl)) return ioctl;
  // I2C_RDWR does not look for a kernel driver by itself, so each of its addresses has to be asked about.
  const addresses =
    transfer.kind === "smbus" ? [transfer.address] : [...new Set(transfer.messages.map(({ address }) => address))];
  return { bus: channel, addresses: via.length === 0 ? addresses : via.concat(addresses), force, ioctl };
}

function isCounted({ flags }: KernelMessage): boolean {
  return (flags & MESSAGE_FLAG.RECV_LEN) !== 0;
}

/** Whether `toReply` can find fault with a request that the kernel was content with. */
export function replyCanFail({ ioctl }: Request): boolean {
  if (ioctl.kind === "rdwr") return ioctl.messages.some(isCounted);
  return ioctl.size === SMBUS_SIZE.BLOCK_PROC_CALL || (ioctl.read && ioctl.size >= SMBUS_SIZE.BLOCK_DATA);
}

/** Not every driver checks the count that a device sends. */
function overlong(count: number): Failure {
  return protocolError(`the device announced a block of ${count} bytes, and Linux reads ${BLOCK_MAX} at most`);
}

function rdwrReply({ messages }: RdwrIoctl): Uint8Array | Failure {
  const reads: Uint8Array[] = [];
  for (const message of messages) {
    const { flags, buffer } = message;
    if (isCounted(message)) {
      const count = buffer[0] ?? 0;
      if (count > BLOCK_MAX) return overlong(count);
      reads.push(buffer.subarray(0, buffer.length - BLOCK_MAX + count));
    } else if (flags & MESSAGE_FLAG.RD) reads.push(buffer);
  }
  return concat(reads);
}

function smbusReply({ protocol, length }: SmbusTransfer, { data }: SmbusIoctl): Uint8Array | Failure {
  const count = data[0] ?? 0;
  switch (protocol) {
    case "receive-byte":
    case "read-byte":
      return data.slice(0, 1);
    case "read-word":
    case "process-call":
      return swapWord(data.slice(0, 2));
    case "read-block":
    case "block-process-call":
      return count > BLOCK_MAX ? overlong(count) : data.slice(1, 1 + count);
    case "read-i2c-block":
      return count === length
        ? data.slice(1, 1 + count)
        : protocolError(`the kernel read ${count} bytes, not ${length}`);
    default:
      return NO_BYTES;
  }
}

/** The reply to a step whose request ran without a fault. */
export function toReply({ transfer }: Step, { ioctl }: Request): Uint8Array | Failure {
  if (ioctl.kind === "rdwr") return rdwrReply(ioctl);
  return transfer.kind === "smbus" ? smbusReply(transfer, ioctl) : NO_BYTES;
}

export function toFailure({ bus }: Request, fault: Fault): Failure {
  switch (fault.kind) {
    case "open":
      return openFailure(deviceFile(bus), fault.errno);
    case "setup":
      return {
        reason: "IO_ERROR",
        detail: `cannot set up ${deviceFile(bus)} (${errnoName(fault.errno)})`,
        wireTouched: false,
      };
    case "owned": {
      const detail = `a kernel driver owns ${formatAddress(fault.address)} (EBUSY): unbind the driver, or use force`;
      return { reason: "KERNEL_OWNED", detail, wireTouched: false };
    }
    case "transfer":
      return transferFailure(fault.errno);
    case "cut-short":
      return {
        reason: "IO_ERROR",
        detail: `the kernel ended the transfer early, after ${fault.sent} of its messages`,
        wireTouched: true,
      };
  }
}
