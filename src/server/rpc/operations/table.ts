/** Every kind of operation. Its unary RPC, and its forms on Pipeline and LockBus, all come from its row here. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Operation, OperationResultSchema } from "../../../gen/busway/v1/io_pb.js";
import type { Call } from "../transport/call.js";
import { execute } from "./execute.js";
import { pollRegister, readRegisters, updateRegister, writeRegisters } from "./registers.js";
import type { Row } from "./row.js";
import { readSensors } from "./sensors.js";
import { batch, smbus, transfer } from "./transfers.js";

export type Result = Extract<MessageInitShape<typeof OperationResultSchema>["kind"], { case: string }>;
export type Kind = NonNullable<Operation["kind"]["case"]>;

type RequestOf<K extends Kind> = Extract<Operation["kind"], { case: K }>["value"];
type ResponseOf<K extends Kind> = Extract<Result, { case: K }>["value"];

export const OPERATIONS: { readonly [K in Kind]: Row<RequestOf<K>, ResponseOf<K>> } = {
  transfer,
  smbus,
  batch,
  readRegisters,
  writeRegisters,
  updateRegister,
  pollRegister,
  readSensors,
};

type UnaryForms = { readonly [K in Kind]: (request: RequestOf<K>, call: Call) => Promise<ResponseOf<K>> };

/** The row for an operation of any kind. The table's type has made sure that each row fits its own kind. */
export function rowOf(kind: Kind): Row<unknown, unknown> {
  return OPERATIONS[kind];
}

/** A handler for each, under the name of its RPC. */
export const UNARY = Object.fromEntries(
  (Object.keys(OPERATIONS) as Kind[]).map((kind) => [
    kind,
    (request: unknown, call: Call) => execute(call, rowOf(kind), request),
  ]),
) as UnaryForms;
