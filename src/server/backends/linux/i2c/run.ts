/** One call of `Backend.run`: its steps go to the runner as few lists as can be, and the results add up here. */
import { copyOut } from "../../../../common/bytes.js";
import type { Reason } from "../../../../common/errors.js";
import type { Failure, RunResult, Step } from "../../../i2c/protocol/backend.js";
import type { Attachment } from "./attachment.js";
import { joinReads, keepApart } from "./joining.js";
import { isFailure, type Plan } from "./plan.js";
import type { ListResult } from "./runner.js";

/** Failures that leave the bus and its muxes as they were. The core must hear of any other, even from joined reads. */
const REFUSALS: ReadonlySet<Reason> = new Set(["ADDRESS_NACK", "UNSUPPORTED", "INVALID_ARGUMENT"]);

export class Run {
  hasEnded = false;
  failure: Failure | undefined;
  /** It is to send nothing more. */
  #stopped = false;
  #lastListIsOut = false;
  readonly #replies: Uint8Array[] = [];
  readonly #durationsUs: number[] = [];

  constructor(readonly steps: readonly Step[]) {}

  get isOver(): boolean {
    return this.#stopped || this.failure !== undefined || this.#replies.length === this.steps.length;
  }

  /** Every step succeeded, with no interrupt. */
  get isWhole(): boolean {
    return !this.#stopped && this.#replies.length === this.steps.length;
  }

  /** The runner has all the steps that are left, and can tell by itself whether the run is whole. */
  get isWithRunner(): boolean {
    return this.#lastListIsOut && !this.isOver;
  }

  interrupt(): void {
    if (!this.hasEnded) this.#stopped = true;
  }

  /** The next step fails, and is given no time if it has had none. */
  fail(failure: Failure): void {
    this.failure = failure;
    if (this.#durationsUs.length === this.#replies.length) this.#durationsUs.push(0);
  }

  end(): RunResult {
    this.hasEnded = true;
    return { replies: this.#replies, durationsUs: this.#durationsUs, failure: this.failure };
  }

  canBegin(attachment: Attachment): boolean {
    const first = this.steps[0];
    return first !== undefined && !isFailure(attachment.plan(first));
  }

  /** As many of the steps that are left as a runner can take at once. If the first cannot be sent, the run fails. */
  nextList(attachment: Attachment): Plan[] | undefined {
    const { steps } = this;
    const plans: Plan[] = [];
    for (let index = this.#replies.length; index < steps.length; index++) {
      const plan = attachment.plan(steps[index] as Step);
      if (isFailure(plan)) {
        if (plans.length > 0) break;
        this.fail(plan);
        return undefined;
      }
      plans.push(plan);
      if (plan.decode) break;
    }
    this.#lastListIsOut = this.#replies.length + plans.length === steps.length && !plans.at(-1)?.decode;
    return attachment.joinsReads && plans.length > 1 ? joinReads(plans) : plans;
  }

  record(attachment: Attachment, plans: readonly Plan[], { reads, durationsUs, fault }: ListResult): void {
    this.#lastListIsOut = false;
    let index = 0;
    for (const read of reads) {
      this.#succeed(plans[index]?.parts, read, durationsUs[index] ?? 0);
      index++;
    }
    const unfinished = plans[index];
    const step = this.steps[this.#replies.length];
    const durationUs = durationsUs[index] ?? 0;
    if (!unfinished || !step) this.#decodeLast(plans);
    else if (!fault) this.#stopped = true;
    else this.#failed(unfinished, attachment.diagnosis.explain(step, unfinished, fault, durationUs), durationUs);
  }

  #succeed(parts: readonly Plan[] | undefined, read: Uint8Array, durationUs: number): void {
    if (!parts) {
      this.#replies.push(read);
      this.#durationsUs.push(durationUs);
      return;
    }
    let at = 0;
    for (const { readBytes } of parts) {
      this.#replies.push(copyOut(read, at, readBytes));
      this.#durationsUs.push(Math.round(durationUs / parts.length));
      at += readBytes;
    }
  }

  #failed(request: Plan, failure: Failure, durationUs: number): void {
    keepApart(request);
    const { parts } = request;
    // The next list has the same reads one by one, and so finds which of them it was.
    if (parts && (!failure.wireTouched || REFUSALS.has(failure.reason))) return;
    this.#durationsUs.push(durationUs);
    this.fail(
      parts
        ? { ...failure, detail: `${failure.detail}, among ${parts.length} joined reads`, wasJoined: true }
        : failure,
    );
  }

  #decodeLast(plans: readonly Plan[]): void {
    const decode = plans.at(-1)?.decode;
    const read = decode && this.#replies.pop();
    if (!decode || !read) return;
    const reply = decode(read);
    if (isFailure(reply)) this.fail(reply);
    else this.#replies.push(reply);
  }
}
