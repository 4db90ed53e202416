/** What each SMBus command puts on the wire. */

import { type Address, addressValue } from "../../../common/address.js";
import { concat, NO_BYTES } from "../../../common/bytes.js";
import { BuswayError } from "../../../common/errors.js";
import type { SmbusProtocol } from "../../../common/names.js";
import { crc8 } from "../../../common/pec.js";
import { hex } from "../../../common/text.js";
import type { Message, SmbusTransfer, Transfer } from "./backend.js";

/** So many bytes; a count and then bytes; or bytes with no count. */
type Payload = number | "counted" | "uncounted";

export interface Shape {
  readonly command: boolean;
  readonly write?: Payload;
  readonly read?: Payload;
  /** Whether SMBus defines a PEC for it. */
  readonly pec: boolean;
}

export const SHAPES: Readonly<Record<SmbusProtocol, Shape>> = {
  "quick-write": { command: false, write: 0, pec: false },
  "quick-read": { command: false, read: 0, pec: false },
  "send-byte": { command: false, write: 1, pec: true },
  "receive-byte": { command: false, read: 1, pec: true },
  "write-byte": { command: true, write: 1, pec: true },
  "read-byte": { command: true, read: 1, pec: true },
  "write-word": { command: true, write: 2, pec: true },
  "read-word": { command: true, read: 2, pec: true },
  "write-uint32": { command: true, write: 4, pec: true },
  "read-uint32": { command: true, read: 4, pec: true },
  "write-uint64": { command: true, write: 8, pec: true },
  "read-uint64": { command: true, read: 8, pec: true },
  "process-call": { command: true, write: 2, read: 2, pec: true },
  "write-block": { command: true, write: "counted", pec: true },
  "read-block": { command: true, read: "counted", pec: true },
  "write-i2c-block": { command: true, write: "uncounted", pec: false },
  "read-i2c-block": { command: true, read: "uncounted", pec: false },
  "block-process-call": { command: true, write: "counted", read: "counted", pec: true },
};

export function smbus(
  address: Address,
  protocol: SmbusProtocol,
  { command = 0, data = NO_BYTES, length = 0, pec = false }: Partial<SmbusTransfer> = {},
): SmbusTransfer {
  return { kind: "smbus", address, protocol, command, data, length, pec };
}

/** A write, then a read after a repeated START if `read` is not zero. */
export function writeRead(address: Address, data: Uint8Array, read = 0): Transfer {
  const messages: Message[] = [{ kind: "write", address, data }];
  if (read > 0) messages.push({ kind: "read", address, length: read });
  return { kind: "i2c", messages };
}

function written({ protocol, command, data }: SmbusTransfer): Uint8Array | undefined {
  const shape = SHAPES[protocol];
  if (!shape.command) return shape.write === undefined ? undefined : data;
  if (shape.write === undefined) return Uint8Array.of(command);
  return concat([shape.write === "counted" ? Uint8Array.of(command, data.length) : Uint8Array.of(command), data]);
}

function crcOfWrite(address: Address, bytes: Uint8Array | undefined): number {
  return bytes ? crc8(bytes, crc8([addressValue(address) << 1])) : 0;
}

/** The same bytes as plain I2C. Without `withPec`, they are the bytes that mean something to the device. */
export function toMessages(transfer: SmbusTransfer, withPec = transfer.pec): Message[] {
  const { address } = transfer;
  const { read } = SHAPES[transfer.protocol];
  const data = written(transfer);
  const messages: Message[] = [];
  if (data) {
    const last = withPec && read === undefined;
    messages.push({
      kind: "write",
      address,
      data: last ? concat([data, Uint8Array.of(crcOfWrite(address, data))]) : data,
    });
  }
  if (read === "counted") messages.push({ kind: "counted-read", address, pec: withPec });
  else if (read !== undefined) {
    messages.push({ kind: "read", address, length: (read === "uncounted" ? transfer.length : read) + Number(withPec) });
  }
  return messages;
}

/** The PEC that follows these bytes, as read by this command. */
export function pecOfRead(transfer: SmbusTransfer, body: Uint8Array): number {
  return crc8(body, crc8([(addressValue(transfer.address) << 1) | 1], crcOfWrite(transfer.address, written(transfer))));
}

/** The data in the reply to `toMessages`, once its PEC is checked. */
export function fromReply(transfer: SmbusTransfer, reply: Uint8Array): Uint8Array {
  const { read } = SHAPES[transfer.protocol];
  if (read === undefined) return NO_BYTES;
  const body = transfer.pec ? reply.subarray(0, -1) : reply;
  if (transfer.pec) {
    const expected = pecOfRead(transfer, body);
    if (reply.at(-1) !== expected) {
      throw new BuswayError("PEC_MISMATCH", `the PEC was ${hex(reply.at(-1) ?? 0)}, not ${hex(expected)}`, {
        wireTouched: true,
      });
    }
  }
  return read === "counted" ? body.subarray(1) : body;
}

/** The data of a command of this shape that writes exactly these bytes. Undefined if none does. */
function dataOf(shape: Shape, written: Uint8Array | undefined): Uint8Array | undefined {
  const writes = shape.command || shape.write !== undefined;
  if (!written) return writes ? undefined : NO_BYTES;
  if (!writes || (shape.command && written.length === 0)) return undefined;
  const data = written.subarray(Number(shape.command));
  if (shape.write === "counted") return data[0] === data.length - 1 ? data.subarray(1) : undefined;
  const fits = shape.write === "uncounted" ? data.length > 0 : data.length === (shape.write ?? 0);
  return fits ? data : undefined;
}

/** What the messages write, and how much they then read. Undefined unless that is all they do, at one address. */
function asWriteThenRead(messages: readonly Message[]): { written?: Uint8Array; length?: number } | undefined {
  const [first, second] = messages;
  if (messages.length === 1 && first?.kind === "read") return { length: first.length };
  if (messages.length > 2 || first?.kind !== "write") return undefined;
  if (!second) return { written: first.data };
  const isItsRead = second.kind === "read" && second.address === first.address;
  return isItsRead ? { written: first.data, length: second.length } : undefined;
}

/** Every SMBus command that puts exactly these messages on the wire. */
export function toCommands(messages: readonly Message[]): SmbusTransfer[] {
  const [address, parts] = [messages[0]?.address, asWriteThenRead(messages)];
  if (address === undefined || !parts) return [];
  const { written, length } = parts;
  return (Object.entries(SHAPES) as [SmbusProtocol, Shape][]).flatMap(([protocol, shape]) => {
    const data = dataOf(shape, written);
    const readsAny = shape.read === "uncounted";
    if (!data || (readsAny ? !length : length !== shape.read)) return [];
    const command = shape.command ? written?.[0] : 0;
    return smbus(address, protocol, { command: command ?? 0, data, length: readsAny ? (length ?? 0) : 0 });
  });
}
