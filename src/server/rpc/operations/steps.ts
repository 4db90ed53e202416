/** Transfers and SMBus commands, from their messages in the API to accesses and back. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { toAddress } from "../../../common/address.js";
import { toBigInt, toBytes } from "../../../common/bytes.js";
import { BuswayError, checkRange, invalid, overLimit } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { smbusProtocols } from "../../../common/names.js";
import type * as pb from "../../../gen/busway/v1/io_pb.js";
import type { Message } from "../../i2c/protocol/backend.js";
import { SHAPES, smbus } from "../../i2c/protocol/smbus.js";
import { reached } from "../../i2c/tree/addresses.js";
import { asPort, asTarget, resolve, Vacancy, type View } from "../../i2c/tree/resolve.js";
import { Device } from "../../i2c/tree/tree.js";
import type { Access } from "../../i2c/wire/admit.js";

export type StepKind = pb.Step["kind"];
export type StepResult = Extract<MessageInitShape<typeof pb.StepResultSchema>["kind"], { case: string }>;

const MAX_MESSAGE = 0xffff;
const MAX_BLOCK = 255;

function required(target: pb.Target | undefined): pb.Target {
  if (target) return target;
  throw invalid("the request has no target");
}

function transferAccess(view: View, request: pb.TransferRequest): Access {
  const { path, force, allowReserved } = required(request.target);
  if (request.messages.length === 0) throw invalid("a transfer needs at least one message");
  if (request.messages.length > LIMITS.transferMessages)
    throw overLimit("messages in a transfer", LIMITS.transferMessages);
  const place = resolve(view, path);
  const messages = request.messages.map(({ direction, address: other }, index): Message => {
    const address = other ? toAddress(other.value, other.tenBit) : asTarget(place, path).address;
    if (direction.case === "write") return { kind: "write", address, data: direction.value };
    if (direction.case === "read")
      return { kind: "read", address, length: checkRange("a read's length", direction.value, 0, MAX_MESSAGE) };
    throw invalid(`message ${index} is neither a write nor a read`);
  });
  const port = place instanceof Device || place instanceof Vacancy ? place.port : asPort(view, place, path);
  return { port, transfer: { kind: "i2c", messages }, intent: "raw", force, allowReserved };
}

function smbusAccess(view: View, request: pb.SmbusRequest): Access {
  const { path, force, allowReserved } = required(request.target);
  const protocol = smbusProtocols.name(request.protocol);
  if (!protocol) throw invalid(`${request.protocol} is not an SMBus protocol`);
  const shape = SHAPES[protocol];
  const unused = (field: string, used: boolean, given: boolean): void => {
    if (given && !used) throw invalid(`${protocol} takes no ${field}`);
  };
  unused("command", shape.command, request.command !== 0);
  unused("value", typeof shape.write === "number" && shape.write > 0, request.value !== 0n);
  unused("data", typeof shape.write === "string", request.data.length > 0);
  unused("length", shape.read === "uncounted", request.length !== 0);
  if (request.pec && !shape.pec) throw new BuswayError("UNSUPPORTED", `SMBus defines no PEC for ${protocol}`);

  let { data } = request;
  if (typeof shape.write === "number") {
    const most = (1n << BigInt(8 * shape.write)) - 1n;
    if (request.value > most) throw invalid(`the value of ${protocol} must be from 0 to ${most}, not ${request.value}`);
    if (shape.write > 0) data = toBytes(request.value, shape.write, "little");
  } else if (shape.write) checkRange("a block's length", data.length, shape.write === "counted" ? 0 : 1, MAX_BLOCK);
  const length = shape.read === "uncounted" ? checkRange("a block's length", request.length, 1, MAX_BLOCK) : 0;
  const command = checkRange("the command", request.command, 0, 0xff);

  const { port, address } = asTarget(resolve(view, path), path);
  const pec = request.pec ?? (shape.pec && reached(port, address).some((device) => device.spec.pec));
  return {
    port,
    transfer: smbus(address, protocol, { command, data, length, pec }),
    intent: "raw",
    force,
    allowReserved,
  };
}

export function accessOf(view: View, step: StepKind): Access {
  if (step.case === undefined) throw invalid("a step is neither a transfer nor an SMBus command");
  try {
    return step.case === "transfer" ? transferAccess(view, step.value) : smbusAccess(view, step.value);
  } catch (error) {
    throw error instanceof BuswayError && !error.path ? error.with({ path: step.value.target?.path }) : error;
  }
}

export function resultOf({ transfer }: Access, reply: Uint8Array): StepResult {
  if (transfer.kind === "smbus") {
    const isBlock = typeof SHAPES[transfer.protocol].read === "string";
    return { case: "smbus", value: isBlock ? { data: reply } : { value: toBigInt(reply, "little") } };
  }
  const reads: Uint8Array[] = [];
  let offset = 0;
  for (const message of transfer.messages) {
    if (message.kind !== "read") continue;
    reads.push(reply.subarray(offset, offset + message.length));
    offset += message.length;
  }
  return { case: "transfer", value: { reads } };
}
