/** Fits a transfer to a controller, but only where the bytes on the wire stay the same. */
import { GENERAL_CALL, isTenBit } from "../../../common/address.js";
import { NO_BYTES } from "../../../common/bytes.js";
import { BuswayError } from "../../../common/errors.js";
import { type SmbusProtocol, smbusProtocols } from "../../../common/names.js";
import type { Capabilities, Message, SmbusTransfer, Transfer } from "./backend.js";
import { fromReply, SHAPES, smbus, toCommands, toMessages } from "./smbus.js";

export interface Translation {
  /** What the backend runs. */
  readonly transfer: Transfer;
  /** From the backend's reply to the one that was asked for. Absent if they are the same. */
  readonly decode?: ((reply: Uint8Array) => Uint8Array) | undefined;
}

function isNative(can: Capabilities, { address, protocol, pec, data, length }: SmbusTransfer): boolean {
  const isBlock = typeof SHAPES[protocol].write === "string" || typeof SHAPES[protocol].read === "string";
  const fits = !isBlock || Math.max(data.length, length) <= can.maxBlock;
  return can.smbus.has(protocol) && fits && !isTenBit(address) && (!pec || can.pec);
}

/** What keeps an I2C controller from sending a message. */
function lack(can: Capabilities, message: Message, isLast: boolean): string | undefined {
  if (message.kind === "counted-read")
    return can.countedRead ? undefined : "cannot read a block whose length the device gives";
  const [length, most] = message.kind === "read" ? [message.length, can.maxRead] : [message.data.length, can.maxWrite];
  if (length > most) return `can ${message.kind} ${most} bytes at most in one message, not ${length}`;
  if (length === 0 && !isLast)
    return "may end a transfer at a message with no bytes, so such a message must be the last";
  return length === 0 && !can.emptyMessage ? "cannot send a message with no bytes" : undefined;
}

/** The transfer that sends these messages, or else what the controller lacks. */
function carrier(can: Capabilities, messages: readonly Message[]): Transfer | string {
  if (can.i2c)
    return (
      messages.map((message, index) => lack(can, message, index === messages.length - 1)).find(Boolean) ?? {
        kind: "i2c",
        messages,
      }
    );
  const command = toCommands(messages).find((candidate) => isNative(can, candidate));
  return (
    command ??
    `speaks only SMBus, with blocks of up to ${can.maxBlock} bytes, and has no command that sends the same bytes`
  );
}

function tryTranslate(can: Capabilities, transfer: Transfer): Translation | string {
  if (transfer.kind === "i2c") {
    const fitted = carrier(can, transfer.messages);
    return typeof fitted === "string" ? fitted : { transfer: fitted };
  }
  if (isNative(can, transfer)) return { transfer };
  if (transfer.pec && isTenBit(transfer.address)) return "cannot add a PEC, as SMBus defines none for 10-bit addresses";
  const fitted = carrier(can, toMessages(transfer));
  return typeof fitted === "string" ? fitted : { transfer: fitted, decode: (reply) => fromReply(transfer, reply) };
}

export function translate(can: Capabilities, transfer: Transfer, path: string): Translation {
  const translation = tryTranslate(can, transfer);
  if (typeof translation !== "string") return translation;
  const what = transfer.kind === "smbus" ? `${transfer.protocol}${transfer.pec ? " with PEC" : ""}` : "this transfer";
  throw new BuswayError("UNSUPPORTED", `${path} cannot take ${what}: its controller ${translation}`, { path });
}

/** Whether the controller can run a command, by itself or translated. */
export function supports(can: Capabilities, protocol: SmbusProtocol, pec = false): boolean {
  const { write, read } = SHAPES[protocol];
  // Three bytes, so that a block is not taken for a byte or a word.
  const data = write === undefined ? NO_BYTES : new Uint8Array(typeof write === "number" ? write : 3);
  const sample = smbus(GENERAL_CALL, protocol, { data, length: read === "uncounted" ? 3 : 0, pec });
  return typeof tryTranslate(can, sample) !== "string";
}

export function supportedProtocols(can: Capabilities): SmbusProtocol[] {
  return smbusProtocols.all.filter((protocol) => supports(can, protocol));
}

/** The longest read after a one-byte write, and the longest write. */
export function largest(can: Capabilities): { read: number; write: number } {
  if (can.i2c) return { read: can.maxRead, write: can.maxWrite };
  const longest = (block: SmbusProtocol, word: SmbusProtocol): number => {
    if (can.smbus.has(block)) return can.maxBlock;
    return can.smbus.has(word) ? 2 : 1;
  };
  return { read: longest("read-i2c-block", "read-word"), write: 1 + longest("write-i2c-block", "write-word") };
}
