/** Transfers and SMBus commands, from their messages in the API to accesses and back. */
import { toAddress } from "../../../common/address.js";
import { NO_BYTES, toBigInt, toBytes } from "../../../common/bytes.js";
import { BuswayError, checkRange, invalid, overLimit } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { type SmbusProtocol, smbusProtocols } from "../../../common/names.js";
import type * as pb from "../../../gen/busway/v1/io_pb.js";
import type { Message } from "../../i2c/protocol/backend.js";
import { SHAPES, smbus } from "../../i2c/protocol/smbus.js";
import { reached } from "../../i2c/tree/addresses.js";
import { asPort, asTarget, resolve, Vacancy, type View } from "../../i2c/tree/resolve.js";
import { Device } from "../../i2c/tree/tree.js";
import type { Access } from "../../i2c/wire/admit.js";

export type StepKind = pb.Step["kind"];

const MAX_MESSAGE = 0xffff;
const MAX_BLOCK = 255;

function required(target: pb.Target | undefined): pb.Target {
  if (target) return target;
  throw invalid("the request has no target");
}

function transferAccess(policy: View, request: pb.TransferRequest): Access {
  const { path, force, allowReserved } = required(request.target);
  if (request.messages.length === 0) throw invalid("a transfer needs at least one message");
  if (request.messages.length > LIMITS.transferMessages)
    throw overLimit("messages in a transfer", LIMITS.transferMessages);
  const place = resolve(policy, path);
  const messages = request.messages.map(({ direction, address: other }, index): Message => {
    const address = other ? toAddress(other.value, other.tenBit) : asTarget(place, path).address;
    if (direction.case === "write") return { kind: "write", address, data: direction.value };
    if (direction.case === "read")
      return { kind: "read", address, length: checkRange("a read's length", direction.value, 0, MAX_MESSAGE) };
    throw invalid(`message ${index} is neither a write nor a read`);
  });
  const port = place instanceof Device || place instanceof Vacancy ? place.port : asPort(policy, place, path);
  return { port, transfer: { kind: "i2c", messages }, intent: "raw", force, allowReserved };
}

function checkUnused(protocol: SmbusProtocol, { command, value, data, length, pec }: pb.SmbusRequest): void {
  const shape = SHAPES[protocol];
  const unused = (field: string, used: boolean, given: boolean): void => {
    if (given && !used) throw invalid(`${protocol} takes no ${field}`);
  };
  unused("command", shape.command, command !== 0);
  unused("value", typeof shape.write === "number" && shape.write > 0, value !== 0n);
  unused("data", typeof shape.write === "string", data.length > 0);
  unused("length", shape.read === "uncounted", length !== 0);
  if (pec && !shape.pec) throw new BuswayError("UNSUPPORTED", `SMBus defines no PEC for ${protocol}`);
}

/** What a command writes after its command byte, in wire order. */
function dataOf(protocol: SmbusProtocol, { value, data }: pb.SmbusRequest): Uint8Array {
  const { write } = SHAPES[protocol];
  if (!write) return NO_BYTES;
  if (typeof write === "string") {
    checkRange("a block's length", data.length, write === "counted" ? 0 : 1, MAX_BLOCK);
    return data;
  }
  const most = (1n << BigInt(8 * write)) - 1n;
  if (value > most) throw invalid(`the value of ${protocol} must be from 0 to ${most}, not ${value}`);
  return toBytes(value, write, "little");
}

function smbusAccess(policy: View, request: pb.SmbusRequest): Access {
  const { path, force, allowReserved } = required(request.target);
  const protocol = smbusProtocols.name(request.protocol);
  if (!protocol) throw invalid(`${request.protocol} is not an SMBus protocol`);
  checkUnused(protocol, request);
  const shape = SHAPES[protocol];
  const data = dataOf(protocol, request);
  const length = shape.read === "uncounted" ? checkRange("a block's length", request.length, 1, MAX_BLOCK) : 0;
  const command = checkRange("the command", request.command, 0, 0xff);

  const { port, address } = asTarget(resolve(policy, path), path);
  const pec = request.pec ?? (shape.pec && reached(port, address).some((device) => device.spec.pec));
  const transfer = smbus(address, protocol, { command, data, length, pec });
  return { port, transfer, intent: "raw", force, allowReserved };
}

export function accessOf(policy: View, step: StepKind): Access {
  if (step.case === undefined) throw invalid("a step is neither a transfer nor an SMBus command");
  try {
    return step.case === "transfer" ? transferAccess(policy, step.value) : smbusAccess(policy, step.value);
  } catch (error) {
    throw error instanceof BuswayError && !error.path ? error.with({ path: step.value.target?.path }) : error;
  }
}

export function smbusResult({ transfer }: Access, reply: Uint8Array): pb.SmbusResponse {
  const isBlock = transfer.kind === "smbus" && typeof SHAPES[transfer.protocol].read === "string";
  const [value, data] = isBlock ? [0n, reply] : [toBigInt(reply, "little"), NO_BYTES];
  return { $typeName: "busway.v1.SmbusResponse", value, data };
}

export function transferResult({ transfer }: Access, reply: Uint8Array): pb.TransferResponse {
  const reads: Uint8Array[] = [];
  let offset = 0;
  for (const message of transfer.kind === "i2c" ? transfer.messages : []) {
    if (message.kind !== "read") continue;
    reads.push(reply.subarray(offset, offset + message.length));
    offset += message.length;
  }
  return { $typeName: "busway.v1.TransferResponse", reads };
}

export function resultOf(access: Access, reply: Uint8Array): pb.StepResult["kind"] {
  return access.transfer.kind === "smbus"
    ? { case: "smbus", value: smbusResult(access, reply) }
    : { case: "transfer", value: transferResult(access, reply) };
}
