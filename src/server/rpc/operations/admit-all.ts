/** The limits on a list of transfers that a client chose. */
import { asBuswayError, overLimit } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { type Access, type Admitted, admit, wireMsOf } from "../../i2c/wire/admit.js";
import { overHoldCeiling, overSetting } from "../../settings.js";
import type { Call } from "../transport/call.js";

export function checkStepCount(steps: number): void {
  if (steps > LIMITS.batchSteps) throw overLimit("steps in a batch", LIMITS.batchSteps);
}

export function totalWireMs(list: readonly Admitted[]): number {
  return list.reduce((sum, admitted) => sum + wireMsOf(admitted), 0);
}

/** A list cannot be divided, so others wait for all of it. */
export function checkWireTime({ settings, maxTurnMs }: Call, list: readonly Admitted[]): void {
  const wireMs = totalWireMs(list);
  if (wireMs <= Math.min(maxTurnMs, settings.batchWireMs)) return;
  const [need, path] = [`this would take ${Math.ceil(wireMs)}`, list[0]?.path];
  if (maxTurnMs < settings.batchWireMs) throw overHoldCeiling("time on the wire per batch", maxTurnMs, need, path);
  throw overSetting("batchWireMs", settings.batchWireMs, need, path);
}

/** Checks every step. A refusal of one has its index as `failedStep`. */
export function admitEach<Step>(call: Call, steps: readonly Step[], accessOf: (step: Step) => Access): Admitted[] {
  checkStepCount(steps.length);
  return steps.map((step, failedStep) => {
    try {
      return admit(call, accessOf(step));
    } catch (error) {
      throw asBuswayError(error).with({ failedStep });
    }
  });
}

/** As `admitEach`, for steps that run as one list. */
export function admitAll<Step>(call: Call, steps: readonly Step[], accessOf: (step: Step) => Access): Admitted[] {
  const list = admitEach(call, steps, accessOf);
  checkWireTime(call, list);
  return list;
}
