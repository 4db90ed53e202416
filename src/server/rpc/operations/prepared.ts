/** Operations that have been checked, and have not yet joined a queue. */
import { asBuswayError, invalid, overLimit } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { lockFor } from "../../i2c/lock/caller.js";
import type { Controller } from "../../i2c/tree/tree.js";
import { type Access, type Admitted, admit, wireBits } from "../../i2c/wire/admit.js";
import type { Outcome } from "../../i2c/wire/job.js";
import type { Call } from "../transport/call.js";

export interface Prepared<T, On = Controller | undefined> {
  /** Undefined if it was refused, or may use several. */
  readonly controller: On;
  /** It joins its controller's queue once, as it starts, so the queue keeps such operations in order. */
  readonly queuesOnce: boolean;
  start(): Promise<T>;
}

export type Routed<T> = Prepared<T, Controller>;

/** Slower than a bus is likely to be, for one whose speed is not known. */
const ASSUMED_HZ = 100_000;

export function wireMsOf(admitted: readonly Admitted[]): number {
  return admitted.reduce(
    (sum, { messages, access }) =>
      sum + (1000 * wireBits(messages)) / (access.port.controller.backend.speed.hz ?? ASSUMED_HZ),
    0,
  );
}

/** Checks every step, and the limits on all of them. A refusal of one has its index as `failedStep`. */
export function admitAll<Step>(call: Call, steps: readonly Step[], accessOf: (step: Step) => Access): Admitted[] {
  if (steps.length > LIMITS.batchSteps) throw overLimit("steps in a batch", LIMITS.batchSteps);
  const admitted = steps.map((step, failedStep) => {
    try {
      return admit(call, accessOf(step));
    } catch (error) {
      throw asBuswayError(error).with({ failedStep });
    }
  });
  const wireMs = wireMsOf(admitted);
  if (wireMs > LIMITS.batchWireMs) {
    throw overLimit(
      "time on the wire per batch",
      `${LIMITS.batchWireMs} ms, and this would take ${Math.ceil(wireMs)} ms`,
      admitted[0]?.path,
    );
  }
  return admitted;
}

function checkOneController(admitted: readonly Admitted[], controller: Controller): void {
  const failedStep = admitted.findIndex(({ access }) => access.port.controller !== controller);
  const path = admitted[failedStep]?.path;
  if (path)
    throw invalid(`${path} is not on ${controller.name}: a batch runs on one controller`, path).with({ failedStep });
}

/** `check` is called now, and again if the tree changes during the wait: what counts is the tree that the traffic meets. */
export function prepareAccesses(
  call: Call,
  check: () => Admitted[],
): Routed<Outcome & { readonly admitted: readonly Admitted[] }> {
  const { tree } = call.board;
  const { version } = tree;
  let admitted = check();
  const controller = admitted[0]?.access.port.controller;
  if (!controller) throw invalid("a batch needs at least one step");
  checkOneController(admitted, controller);
  const current = (): Admitted[] => {
    if (tree.version !== version) {
      admitted = check();
      checkOneController(admitted, controller);
    }
    return admitted;
  };
  const start = async (): Promise<Outcome & { admitted: Admitted[] }> => {
    const { replies, error } = await lockFor(call, controller).submit(call, current);
    return { replies, error, admitted };
  };
  return { controller, queuesOnce: true, start };
}

export function mapPrepared<T, U, On>(
  prepared: Prepared<T, On>,
  start: (running: Promise<T>) => Promise<U>,
): Prepared<U, On> {
  return { controller: prepared.controller, queuesOnce: prepared.queuesOnce, start: () => start(prepared.start()) };
}

export function settled<T>(value: T): Prepared<T> {
  return { controller: undefined, queuesOnce: true, start: () => Promise.resolve(value) };
}
