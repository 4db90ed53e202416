/** Applies what the backend did with a list: to the jobs, to what is known of the muxes, and to the record. */
import { asBuswayError, BuswayError } from "../../../common/errors.js";
import type { Failure, RunResult, Step } from "../protocol/backend.js";
import type { Device, Tree } from "../tree/tree.js";
import type { Admitted } from "./admit.js";
import type { Job } from "./job.js";
import type { List, Purpose } from "./plan.js";
import type { TransferRecord } from "./record.js";
import type { Recovery } from "./recover.js";

/** The step at which a list went wrong. With no failure, it is a check which showed that a mux did not connect. */
export interface Stop {
  readonly purpose: Purpose;
  readonly failure: Failure | undefined;
}

function recordOf(
  purpose: Purpose,
  { transfer }: Step,
  outcome: Pick<TransferRecord, "reply" | "failure" | "timeMs" | "durationUs">,
): TransferRecord {
  const { identity } = purpose.job.owner.caller;
  if (purpose.kind !== "access") {
    const { port, path } = purpose.write.mux.device;
    return { port, path, identity, access: undefined, transfer, ...outcome };
  }
  const { access, path } = purpose.admitted;
  const drivesPins = purpose.job.role === "aside" && access.intent !== "probe";
  return { port: access.port, path, identity, access: drivesPins ? undefined : access, transfer, ...outcome };
}

/** Tells the trace, the audit log and the metrics, if any of them is there. */
function report(list: List, { replies, failure, durationsUs }: RunResult, beganAt: number, { events }: Tree): void {
  const isHeard = events.listenerCount("transfer") > 0;
  if (!isHeard && !failure) return;
  // `abandon` tells of the steps that were cut off.
  const failed = failure && !failure.wasCutOff ? 1 : 0;
  let timeMs = beganAt;
  for (let index = 0; index < replies.length + failed; index++) {
    const [purpose, step, reply] = [list.purposes[index], list.steps[index], replies[index]];
    const durationUs = durationsUs[index] ?? 0;
    if (!purpose || !step) return;
    const record = recordOf(purpose, step, { reply, failure: reply ? undefined : failure, timeMs, durationUs });
    events.emit("transfer", record);
    if (record.failure) events.emit("failure", record);
    timeMs += durationUs / 1000;
  }
}

function beginDelay(device: Device): void {
  if (device.spec.delayMs > 0) device.readyAt = performance.now() + device.spec.delayMs;
}

/** What follows from a step's having been tried, whatever came of it. */
function account(purpose: Purpose, durationUs: number): void {
  const { usage } = purpose.job.owner;
  usage.wireMs += durationUs / 1000;
  if (purpose.kind !== "access") {
    beginDelay(purpose.write.mux.device);
    return;
  }
  if (purpose.job.role === "routed") usage.ownMs += durationUs / 1000;
  for (const device of purpose.admitted.slowDevices) beginDelay(device);
}

function answer(job: Job, { access, decode, disturbs, path }: Admitted, reply: Uint8Array): void {
  for (const { quarantine } of access.port.route) quarantine.worked();
  for (const mux of disturbs) mux.disturb();
  if (job.role === "routed") job.owner.usage.answers++;
  let decoded: Uint8Array;
  try {
    decoded = decode ? decode(reply) : reply;
  } catch (thrown) {
    const error = asBuswayError(thrown);
    job.finish(error.with({ message: `${path}: ${error.message}` }));
    return;
  }
  job.succeed(decoded);
}

/** Whether it went as planned. */
function succeed(purpose: Purpose, reply: Uint8Array, recoveries: ReadonlyMap<Job, Recovery>): boolean {
  const { job } = purpose;
  job.touchWire();
  switch (purpose.kind) {
    case "access":
      answer(job, purpose.admitted, reply);
      return true;
    case "select":
      purpose.write.mux.learn(purpose.knowledge);
      // A mux with checks has not worked until those have, and they can fail again and again.
      if (!("checks" in purpose.write.mux.spec.switch)) recoveries.get(job)?.muxWorked(purpose.write.mux);
      return true;
    case "check":
      return ((reply[0] ?? 0) & purpose.check.mask) === purpose.check.value;
  }
}

/**
 * Undefined if every step succeeded, or the list was interrupted.
 *
 * @param beganAt As `Date.now()`.
 */
export function settle(
  tree: Tree,
  list: List,
  result: RunResult,
  beganAt: number,
  recoveries: ReadonlyMap<Job, Recovery>,
): Stop | undefined {
  const { replies, failure, durationsUs } = result;
  report(list, result, beganAt, tree);
  let index = 0;
  for (const purpose of list.purposes) {
    const reply = replies[index];
    if (reply || failure) account(purpose, durationsUs[index++] ?? 0);
    if (reply && succeed(purpose, reply, recoveries)) continue;
    if (reply) return { purpose, failure: undefined };
    if (failure?.wireTouched) purpose.job.touchWire();
    // A selection that was interrupted before its checks has not been seen to connect.
    if (purpose.kind === "check") purpose.write.mux.forget();
    return failure && { purpose, failure };
  }
  return undefined;
}

/** The steps from `first` on may have been done, and nobody can tell. So their jobs fail, and are never planned again. */
export function abandon(tree: Tree, { steps, purposes }: List, first: number, failure: Failure): void {
  const timeMs = Date.now();
  for (const [index, purpose] of purposes.entries()) {
    const step = steps[index];
    if (index < first || !step) continue;
    const record = recordOf(purpose, step, { reply: undefined, failure, timeMs, durationUs: 0 });
    tree.events.emit("transfer", record);
    tree.events.emit("failure", record);
    const { job } = purpose;
    job.touchWire();
    if (!job.isFinished) job.finish(new BuswayError(failure.reason, `${job.path}: ${failure.detail}`));
  }
}
