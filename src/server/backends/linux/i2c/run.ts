/** One call of `Backend.run`: its steps go to the runner as few lists as can be, and the results add up here. */
import type { Failure, RunResult, Step } from "../../../i2c/protocol/backend.js";
import type { Attachment } from "./attachment.js";
import { isFailure, type Plan } from "./plan.js";
import type { ListResult } from "./runner.js";

export class Run {
  hasEnded = false;
  failure: Failure | undefined;
  /** It is to send nothing more. */
  #stopped = false;
  #lastListIsOut = false;
  #replies: Uint8Array[] = [];
  #durationsUs: number[] = [];

  constructor(private readonly steps: readonly Step[]) {}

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
        if (plans.length > 0) return plans;
        this.fail(plan);
        return undefined;
      }
      plans.push(plan);
      if (plan.decode) return plans;
    }
    this.#lastListIsOut = true;
    return plans;
  }

  record(attachment: Attachment, plans: readonly Plan[], { reads, durationsUs, fault }: ListResult): void {
    if (this.#replies.length === 0) {
      this.#replies = reads;
      this.#durationsUs = durationsUs;
    } else {
      for (const read of reads) this.#replies.push(read);
      for (const durationUs of durationsUs) this.#durationsUs.push(durationUs);
    }
    const unfinished = plans[reads.length];
    const step = this.steps[this.#replies.length];
    if (!unfinished || !step) this.#decodeLast(plans);
    else if (fault) this.fail(attachment.diagnosis.explain(step, unfinished, fault, durationsUs.at(-1) ?? 0));
    else this.#stopped = true;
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
