/**
 * The one door to a controller's wire. It runs jobs in the order given, each with no other in between:
 *
 *   plan a list ──▶ send it ──▶ settle each step ──▶ recover from the failure, if there was one
 *        ▲             └──▶ plan the next meanwhile            │
 *        └─────────────────────────────────────────────────────┘
 *
 * It is the only caller of `Backend.run`. Who may give it a job is the lock's affair.
 */
import { setTimeout } from "node:timers/promises";
import { NO_BYTES } from "../../../common/bytes.js";
import { asBuswayError, BuswayError } from "../../../common/errors.js";
import type { Failure, RunResult } from "../protocol/backend.js";
import { forgetMuxesUnder } from "../tree/mux.js";
import type { Controller } from "../tree/tree.js";
import { cyclesPerMs } from "./admit.js";
import { asidesOf } from "./asides.js";
import type { Job } from "./job.js";
import { MuxSteps } from "./mux-steps.js";
import { type List, type Obstacle, Planner, type Purpose } from "./plan.js";
import { type Asides, Recovery } from "./recover.js";
import { abandon, settle } from "./settle.js";
import { Trust } from "./trust.js";

/** A device's delay is waited out in pieces no longer than this, so that the end of a hold is not kept waiting. */
const DELAY_SLICE_MS = 10;

/** A list that the backend has. */
interface Flight {
  readonly list: List;
  readonly result: Promise<RunResult>;
}

/** Jobs, and the recovery of those that have met a failure. An aside has a queue of its own. */
interface Queue {
  jobs: Job[];
  readonly recoveries: Map<Job, Recovery>;
}

const NONE_FAILED = (): boolean => false;

export class Sequencer {
  readonly #trust: Trust;
  readonly #asides: Asides;
  readonly #queue: Queue = { jobs: [], recoveries: new Map() };
  readonly #muxSteps = new MuxSteps();
  #isRunning = false;

  constructor(private readonly controller: Controller) {
    this.#trust = new Trust(controller);
    this.#asides = asidesOf(controller, (job, recovery) =>
      this.#drain({ jobs: [job], recoveries: new Map(recovery && [[job, recovery]]) }),
    );
  }

  /** The job will be finished, whatever happens. Those that are added in one tick can share a list. */
  add(job: Job): void {
    this.#queue.jobs.push(job);
    if (this.#isRunning) return;
    this.#isRunning = true;
    void Promise.resolve().then(() => this.#run());
  }

  /** Stops the wire after the transfer in flight, so that jobs which have lost their right to it go no further. */
  interrupt(): void {
    this.controller.backend.interrupt();
  }

  /** Makes every mux be written again before it is next relied on. */
  doubtMuxes(): void {
    this.#trust.doubtAll();
  }

  async #run(): Promise<void> {
    while (this.#queue.jobs.length > 0) await this.#drain(this.#queue);
    this.#isRunning = false;
  }

  /** Runs until the queue is empty. It never rejects. */
  async #drain(queue: Queue): Promise<void> {
    try {
      for (let first = this.#firstJob(queue); first; first = this.#firstJob(queue)) {
        const hasFailed = queue.recoveries.get(first)?.hasFailed ?? NONE_FAILED;
        const plan = new Planner(this.#trust, this.#muxSteps, hasFailed).plan(queue.jobs);
        if (!plan) first.finish();
        else if (plan.kind === "list") await this.#fly(queue, plan);
        else await this.#overcome(queue, first, plan);
      }
    } catch (error) {
      forgetMuxesUnder(this.controller.ports);
      for (const job of queue.jobs.splice(0)) if (!job.isFinished) job.finish(asBuswayError(error));
    }
  }

  /** With nothing on its way: drops the jobs that are over, and has the rest planned again from where they stand. */
  #firstJob(queue: Queue): Job | undefined {
    this.#trust.dropPlans();
    for (const job of queue.jobs) job.planned = job.replies.length;
    this.#prune(queue);
    return queue.jobs[0];
  }

  /** Finishing a job can bring more, so this looks at those too. */
  #prune(queue: Queue): void {
    let kept = 0;
    for (const job of queue.jobs) {
      const isOnItsWay = job.planned > job.replies.length;
      const stop = job.isFinished || isOnItsWay ? undefined : job.owner.whyStop(job.replies.length > 0);
      if (stop) job.finish(stop);
      if (job.isFinished) queue.recoveries.delete(job);
      else queue.jobs[kept++] = job;
    }
    queue.jobs.length = kept;
  }

  #recoveryOf({ recoveries }: Queue, job: Job): Recovery {
    const recovery = recoveries.get(job) ?? new Recovery(this.controller, this.#trust, this.#asides);
    recoveries.set(job, recovery);
    return recovery;
  }

  #send(list: List, follows: boolean): Flight {
    return { list, result: this.controller.backend.run(list.steps, follows) };
  }

  /** Sends a list, and keeps another behind it for as long as they succeed. */
  async #fly(queue: Queue, first: List): Promise<void> {
    for (let flight: Flight | undefined = this.#send(first, false); flight; ) {
      const beganAt = Date.now();
      const next: Flight | undefined = this.#follow(queue, flight.list);
      const result = await flight.result;
      const stopped = settle(this.controller.tree, flight.list, result, beganAt, queue.recoveries);
      if (stopped || result.replies.length < flight.list.steps.length) {
        if (stopped?.failure?.wasCutOff) return this.#abandon(flight, stopped.purpose, stopped.failure, next);
        if (next) checkUnsent(await next.result);
        if (stopped) await this.#recover(queue, stopped.purpose, stopped.failure);
        return;
      }
      flight = next;
    }
  }

  /** No word came of a list, nor will any of the one behind it. */
  async #abandon({ list }: Flight, at: Purpose, failure: Failure, next: Flight | undefined): Promise<void> {
    const { tree, ports } = this.controller;
    const wasNextSent = (await next?.result)?.failure?.wasCutOff;
    forgetMuxesUnder(ports);
    abandon(tree, list, list.purposes.indexOf(at), failure);
    if (next && wasNextSent) abandon(tree, next.list, 0, failure);
  }

  #follow(queue: Queue, list: List): Flight | undefined {
    if (!this.controller.backend.overlaps || list.isLast || queue.recoveries.size > 0) return undefined;
    this.#prune(queue);
    const last = queue.jobs.at(-1);
    if (!last || last.planned === last.items.length) return undefined;
    // A job that must stop is left to finish what is on its way, and nothing may overtake the rest of it.
    const current = queue.jobs.find((job) => job.planned < job.items.length);
    if (current?.owner.whyStop(current.planned > 0)) return undefined;
    const behindMs = list.cycles / cyclesPerMs(this.controller);
    const plan = new Planner(this.#trust, this.#muxSteps, NONE_FAILED, behindMs).plan(queue.jobs);
    return plan?.kind === "list" ? this.#send(plan, true) : undefined;
  }

  /** @param failure Undefined if a mux declined to connect. */
  async #recover(queue: Queue, purpose: Purpose, failure: Failure | undefined): Promise<void> {
    const { job } = purpose;
    if (failure?.reason === "BUS_TIMEOUT") giveBackBehind(queue, job);
    const recovery = this.#recoveryOf(queue, job);
    if (purpose.kind !== "access") {
      if (failure) await recovery.selectFailed(job, purpose.write, failure);
      else recovery.declined(job, purpose.write);
    } else if (failure && job.role === "routed") await recovery.accessFailed(job, purpose.admitted, failure);
    else if (failure) job.finish(new BuswayError(failure.reason, `${job.path}: ${failure.detail}`));
  }

  async #overcome(queue: Queue, job: Job, obstacle: Obstacle): Promise<void> {
    switch (obstacle.kind) {
      case "arrived":
        return job.succeed(NO_BYTES);
      case "refused":
        return job.finish(obstacle.error);
      case "pins":
        return this.#recoveryOf(queue, job).setPins(job, obstacle.write, obstacle.pins);
      case "delay": {
        const ms = Math.min(Math.ceil(obstacle.until - performance.now()), DELAY_SLICE_MS);
        job.owner.usage.wireMs += ms;
        job.owner.usage.ownMs += ms;
        return setTimeout(ms);
      }
      case "unset":
      case "shadowed":
        return this.#recoveryOf(queue, job).blocked(job, obstacle);
    }
  }
}

function checkUnsent({ replies, failure }: RunResult): void {
  // A link may fail before the word comes that the list was skipped.
  const wasTried = failure !== undefined && failure.reason !== "CONTROLLER_UNAVAILABLE";
  if (replies.length > 0 || wasTried) throw new Error("the backend ran a list although the one before it had stopped");
}

/**
 * Lists were granted in the belief that they would be quick. Once the wire has timed out each could take a second,
 * so those that have not begun go back to the lock, where tenants take turns and waits have limits.
 */
function giveBackBehind({ jobs }: Queue, failed: Job): void {
  for (let job = jobs.at(-1); job?.owner.giveBack && job !== failed && !job.wireTouched; job = jobs.at(-1)) {
    jobs.pop();
    job.owner.giveBack();
  }
}
