/** The operations in which a client spells out what goes on the wire: a transfer, an SMBus command, a batch. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { NO_BYTES } from "../../../common/bytes.js";
import type * as pb from "../../../gen/busway/v1/io_pb.js";
import { quarantineRefusal } from "../../i2c/tree/quarantine.js";
import { type Admitted, checkUnreserved } from "../../i2c/wire/admit.js";
import type { Outcome } from "../../i2c/wire/job.js";
import { type Call, errorFor } from "../transport/call.js";
import { admitAll, checkWireTime } from "./admit-all.js";
import type { ListRow } from "./row.js";
import { accessOf, resultOf, type StepKind, smbusResult, transferResult } from "./steps.js";

function admitSteps(call: Call, steps: readonly StepKind[]): Admitted[] {
  return admitAll(call, steps, (step) => accessOf(call.policy, step));
}

/** The one step of a list, and its reply. */
function only({ replies, error }: Outcome, [admitted]: readonly Admitted[]): [Admitted["access"], Uint8Array] {
  if (error || !admitted) throw error;
  return [admitted.access, replies[0] ?? NO_BYTES];
}

export const transfer: ListRow<pb.TransferRequest, pb.TransferResponse> = {
  kind: "list",
  pathOf: ({ target }) => target?.path,
  admit: (call, value) => admitSteps(call, [{ case: "transfer", value }]),
  answer: (outcome, list) => transferResult(...only(outcome, list)),
};

/** All that tells one SMBus command from another, if it carries no data. Polling clients send the same few for ever. */
function keyOf({ target, protocol, command, length, pec, value, data }: pb.SmbusRequest): string | undefined {
  if (!target || target.force || target.allowReserved || value !== 0n || data.length > 0) return undefined;
  return `${protocol} ${command} ${length} ${pec} ${target.path}`;
}

function admitSmbus(call: Call, value: pb.SmbusRequest): readonly Admitted[] {
  const key = keyOf(value);
  const known = key === undefined ? undefined : call.memos.reads.get(key);
  const first = known?.list[0];
  const port = first?.access.port;
  if (known && port?.controller.backend.capabilities === known.capabilities && !quarantineRefusal(port, "")) {
    checkUnreserved(call, call.board.tree, known.list);
    checkWireTime(call, known.list);
    return known.list;
  }
  const list = admitSteps(call, [{ case: "smbus", value }]);
  const capabilities = list[0]?.access.port.controller.backend.capabilities;
  if (key !== undefined && capabilities) call.memos.reads.set(key, { list, capabilities });
  return list;
}

export const smbus: ListRow<pb.SmbusRequest, pb.SmbusResponse> = {
  kind: "list",
  pathOf: ({ target }) => target?.path,
  admit: admitSmbus,
  answer: (outcome, list) => smbusResult(...only(outcome, list)),
};

export const batch: ListRow<pb.BatchRequest, MessageInitShape<typeof pb.BatchResponseSchema>> = {
  kind: "list",
  pathOf: ({ steps }) => steps[0]?.kind.value?.target?.path,
  admit: (call, { steps }) =>
    admitSteps(
      call,
      steps.map(({ kind }) => kind),
    ),
  answer: ({ replies, error }, list, call) => ({
    results: list
      .slice(0, replies.length)
      .map(({ access }, index) => ({ kind: resultOf(access, replies[index] ?? NO_BYTES) })),
    ...(error && { error: errorFor(call, error), failedStep: replies.length }),
  }),
  // A step's refusal belongs in the response. The batch's own, such as LOCK_BUSY, does not.
  answerRefusal(error, call) {
    if (error.failedStep === undefined) throw error;
    return { error: errorFor(call, error), failedStep: error.failedStep };
  },
};
