/** Runs operations. Unary calls, pipelines and holds all come through here. */

import type { MessageInitShape } from "@bufbuild/protobuf";
import { NO_BYTES } from "../../../common/bytes.js";
import { asBuswayError, BuswayError } from "../../../common/errors.js";
import type * as pb from "../../../gen/busway/v1/io_pb.js";
import type { Controller } from "../../i2c/tree/tree.js";
import type { Admitted } from "../../i2c/wire/admit.js";
import { readSensors } from "../services/sensor.js";
import { type Call, errorFor } from "../transport/call.js";
import { admitAll, mapPrepared, type Prepared, prepareAccesses, settled } from "./prepared.js";
import { preparePoll, prepareRead, prepareUpdate, prepareWrite } from "./registers.js";
import { accessOf, resultOf, type StepKind, type StepResult } from "./steps.js";

export type Result = Extract<MessageInitShape<typeof pb.OperationResultSchema>["kind"], { case: string }>;
type BatchResult = MessageInitShape<typeof pb.BatchResponseSchema>;

export function admitSteps(call: Call, steps: readonly StepKind[]): Admitted[] {
  return admitAll(call, steps, (step) => accessOf(call.view, step));
}

export function prepareStep(call: Call, step: StepKind): Prepared<StepResult> {
  return mapPrepared(
    prepareAccesses(call, () => admitSteps(call, [step])),
    async (running) => {
      const { admitted, replies, error } = await running;
      if (error || !admitted[0]) throw error;
      return resultOf(admitted[0].access, replies[0] ?? NO_BYTES);
    },
  );
}

/** A step's refusal belongs in the response; the batch's own, such as LOCK_BUSY, is thrown. */
function refusedStep(call: Call, thrown: unknown): BatchResult {
  const error = asBuswayError(thrown);
  if (error.failedStep === undefined) throw error;
  return { error: errorFor(call, error), failedStep: error.failedStep };
}

export function prepareBatch(call: Call, { steps }: pb.BatchRequest): Prepared<BatchResult> {
  const kinds = steps.map(({ kind }) => kind);
  try {
    return mapPrepared(
      prepareAccesses(call, () => admitSteps(call, kinds)),
      (running) =>
        running.then(
          ({ admitted, replies, error }): BatchResult => ({
            results: admitted
              .slice(0, replies.length)
              .map(({ access }, index) => ({ kind: resultOf(access, replies[index] ?? NO_BYTES) })),
            ...(error && { error: errorFor(call, error), failedStep: replies.length }),
          }),
          (error: unknown) => refusedStep(call, error),
        ),
    );
  } catch (error) {
    return settled(refusedStep(call, error));
  }
}

function tagged<Case extends string, T>(name: Case, prepared: Prepared<T>): Prepared<{ case: Case; value: T }> {
  return mapPrepared(prepared, async (running) => ({ case: name, value: await running }));
}

function prepareKind(call: Call, kind: pb.Operation["kind"]): Prepared<Result> {
  switch (kind.case) {
    case "transfer":
    case "smbus":
      return prepareStep(call, kind);
    case "batch":
      return tagged(kind.case, prepareBatch(call, kind.value));
    case "readRegisters":
      return tagged(kind.case, prepareRead(call, kind.value));
    case "writeRegisters":
      return tagged(kind.case, prepareWrite(call, kind.value));
    case "updateRegister":
      return tagged(kind.case, prepareUpdate(call, kind.value));
    case "pollRegister":
      return tagged(kind.case, preparePoll(call, kind.value));
    case "readSensors":
      return tagged(kind.case, {
        controller: undefined,
        queuesOnce: false,
        start: () => readSensors(kind.value, call),
      });
    case undefined:
      throw new BuswayError("UNSUPPORTED", "the operation is empty, or of a kind that this server does not know");
  }
}

export function errorResult(call: Call, error: unknown): Result {
  return { case: "error", value: errorFor(call, asBuswayError(error)) };
}

/** Never throws or rejects: a failure is the operation's result. */
export function prepareOperation(
  call: Call,
  kind: pb.Operation["kind"],
  check?: (controller: Controller) => void,
): Prepared<Result> {
  try {
    const prepared = prepareKind(call, kind);
    if (prepared.controller) check?.(prepared.controller);
    return mapPrepared(prepared, (running) => running.catch((error: unknown) => errorResult(call, error)));
  } catch (error) {
    return settled(errorResult(call, error));
  }
}
