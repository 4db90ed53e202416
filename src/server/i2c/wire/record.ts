/** What went on the wire, for the trace, the audit log and the metrics. */
import type { Address } from "../../../common/address.js";
import { concat, NO_BYTES } from "../../../common/bytes.js";
import type { Identity } from "../lock/caller.js";
import type { Failure, Transfer } from "../protocol/backend.js";
import { pecOfRead, SHAPES, toMessages } from "../protocol/smbus.js";
import type { Port } from "../tree/tree.js";
import type { Access } from "./admit.js";

export interface TransferRecord {
  readonly port: Port;
  readonly path: string;
  readonly identity: Identity;
  /** What was asked for. Undefined for the server's own write to a mux. */
  readonly access: Access | undefined;
  /** What the backend ran, and what it gave. */
  readonly transfer: Transfer;
  readonly reply: Uint8Array | undefined;
  readonly failure: Failure | undefined;
  /** Since 1970, with a fraction. */
  readonly timeMs: number;
  readonly durationUs: number;
}

export interface WireMessage {
  readonly address: Address;
  readonly read: boolean;
  readonly data: Uint8Array;
}

/** A controller that ran an SMBus command itself has taken off the count and the PEC, which are put back here. */
function wireReply({ transfer, reply = NO_BYTES, failure }: TransferRecord): Uint8Array {
  if (transfer.kind === "i2c" || failure) return reply;
  const body = SHAPES[transfer.protocol].read === "counted" ? concat([Uint8Array.of(reply.length), reply]) : reply;
  return transfer.pec ? concat([body, Uint8Array.of(pecOfRead(transfer, body))]) : body;
}

export function wireMessages(record: TransferRecord): WireMessage[] {
  const { transfer } = record;
  let rest = wireReply(record);
  return (transfer.kind === "i2c" ? transfer.messages : toMessages(transfer)).map((message) => {
    if (message.kind === "write") return { address: message.address, read: false, data: message.data };
    const data = message.kind === "read" ? rest.subarray(0, message.length) : rest;
    rest = rest.subarray(data.length);
    return { address: message.address, read: true, data };
  });
}

/** The silence of an empty address in a scan, or of an EEPROM in its write cycle. */
export function isExpected({ intent, mayBeBusy = false }: Access, { reason }: Failure): boolean {
  if (intent === "probe") return reason === "ADDRESS_NACK" || reason === "KERNEL_OWNED";
  return mayBeBusy && reason === "ADDRESS_NACK";
}

/** A failure that was not expected. */
export function isTrouble({ failure, access }: TransferRecord): boolean {
  return failure !== undefined && !(access && isExpected(access, failure));
}
