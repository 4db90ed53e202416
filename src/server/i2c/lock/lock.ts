/**
 * One transaction at a time on a controller.
 *
 * A controller has a lock, and a hold has an inner lock of its own for the work done inside it, so the
 * same rules order both. Waiters that only want a list of accesses run are served several at a time:
 * they reach the backend as one list, still in their order and each still indivisible.
 */
import { asBuswayError, BuswayError, type LockOwner } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import type { HoldEnding } from "../../../common/names.js";
import { describeOwner } from "../../../common/owner.js";
import { Transaction } from "../transaction/transaction.js";
import type { Controller } from "../tree/tree.js";
import { type Admitted, wireBits } from "../wire/admit.js";
import { Job, type Outcome } from "../wire/job.js";
import { runJobs } from "../wire/wire.js";
import type { Caller } from "./caller.js";
import { Turns } from "./fair-queue.js";

/** Waiters stop joining a list at this many clock cycles, about 4 ms at 400 kHz, as their answers wait for its end. */
const LIST_BITS = 1600;

export interface Intention {
  readonly grantId: string;
  readonly purpose: string;
}

const SINGLE_OPERATION: Intention = { grantId: "", purpose: "" };

type Work =
  | { readonly kind: "list"; prepare(): readonly Admitted[]; done(outcome: Outcome): void }
  | { readonly kind: "exclusive"; granted(release: () => void): void };

interface Waiter {
  readonly caller: Caller;
  readonly intention: Intention;
  readonly work: Work;
  readonly fail: (error: BuswayError) => void;
  since: number;
  stopWaiting: () => void;
}

export interface AbnormalEnding {
  readonly controller: string;
  readonly ending: HoldEnding;
  readonly holder: LockOwner;
  readonly cleanupFailed: boolean;
}

function nothing(): void {}

function ownerOf({ caller, intention, since }: Waiter): LockOwner {
  const { tenant, client, peer } = caller.identity;
  return { tenant, client, peer, grantId: intention.grantId, purpose: intention.purpose, since: new Date(since) };
}

export class Lock {
  /** How the last hold ended, if abnormally. */
  previous: AbnormalEnding | undefined;
  readonly #waiters = new Turns<Waiter>();
  #holder: Waiter | undefined;
  #scheduled = false;
  #alarm: { readonly time: number; readonly timer: NodeJS.Timeout } | undefined;
  #closed: BuswayError | undefined;
  #drained: (() => void)[] = [];

  /** @param onFree Called whenever the last work is done. */
  constructor(
    private readonly controller: Controller,
    private readonly onFree?: () => void,
  ) {}

  get holder(): LockOwner | undefined {
    return this.#holder && ownerOf(this.#holder);
  }

  get waiters(): LockOwner[] {
    return this.#waiters.inOrder().map(ownerOf);
  }

  get queueLength(): number {
    return this.#waiters.size;
  }

  get isFree(): boolean {
    return !this.#holder && this.#waiters.size === 0;
  }

  /** Runs accesses in a transaction of their own. `prepare` is called once the transaction has begun. */
  submit(caller: Caller, prepare: () => readonly Admitted[]): Promise<Outcome> {
    return new Promise((done, fail) => this.#join(caller, SINGLE_OPERATION, { kind: "list", prepare, done }, fail));
  }

  /** Resolves to the function that releases the lock. */
  acquire(caller: Caller, intention: Intention): Promise<() => void> {
    return new Promise((granted, fail) => this.#join(caller, intention, { kind: "exclusive", granted }, fail));
  }

  async transact<T>(caller: Caller, work: (transaction: Transaction) => T | Promise<T>): Promise<T> {
    const release = await this.acquire(caller, SINGLE_OPERATION);
    let over: BuswayError | undefined;
    const transaction = new Transaction(this.controller, caller, () => this.#closed ?? over);
    try {
      caller.lifetime.check();
      return await work(transaction);
    } catch (error) {
      throw error instanceof BuswayError && transaction.wireTouched ? error.with({ wireTouched: true }) : error;
    } finally {
      over = TRANSACTION_OVER;
      release();
    }
  }

  /** Turns away all waiters, now and later, and stops the wire. Resolves once the holder has let go. */
  close(reason: BuswayError): Promise<void> {
    this.#closed ??= reason;
    for (const waiter of this.#waiters.inOrder()) this.#leave(waiter, reason);
    if (!this.#holder) return Promise.resolve();
    this.controller.backend.interrupt();
    return new Promise((resolve) => this.#drained.push(resolve));
  }

  #join(caller: Caller, intention: Intention, work: Work, fail: Waiter["fail"]): void {
    const refusal = this.#closed ?? caller.lifetime.ended;
    if (refusal) throw refusal;
    const waiter: Waiter = { caller, intention, work, fail, since: Date.now(), stopWaiting: nothing };
    const wasFree = this.isFree;
    this.#waiters.add(caller.identity.tenant, waiter);
    if (work.kind === "exclusive" && !this.#holder) this.#serve();
    if (this.#holder === waiter) return;

    const { waitUntil } = caller;
    if (waitUntil !== undefined && !wasFree) {
      if (waitUntil <= performance.now()) {
        this.#leave(waiter, this.#busy());
        return;
      }
      this.#wakeBy(waitUntil);
    }
    waiter.stopWaiting = caller.lifetime.onEnd((reason) => this.#leave(waiter, reason));
    // Lists wait for the end of this tick, so that those asked for together run together.
    if (this.#holder || this.#scheduled) return;
    this.#scheduled = true;
    void Promise.resolve().then(() => {
      this.#scheduled = false;
      if (!this.#holder) this.#serve();
    });
  }

  /** One timer serves all the waiters, as most are served long before theirs would fire. */
  #wakeBy(time: number): void {
    if (this.#alarm && this.#alarm.time <= time) return;
    clearTimeout(this.#alarm?.timer);
    const ring = (): void => {
      this.#alarm = undefined;
      for (const waiter of this.#waiters.inOrder()) {
        const { waitUntil } = waiter.caller;
        if (waitUntil === undefined) continue;
        if (waitUntil <= performance.now()) this.#leave(waiter, this.#busy());
        else this.#wakeBy(waitUntil);
      }
    };
    this.#alarm = { time, timer: setTimeout(ring, Math.min(Math.ceil(time - performance.now()), MAX_TIMER_MS)) };
  }

  #busy(): BuswayError {
    const { name } = this.controller;
    const holder = this.holder ?? this.waiters[0];
    return new BuswayError("LOCK_BUSY", `${name} is held by ${holder ? describeOwner(holder) : "another client"}`, {
      path: name,
      holder,
    });
  }

  #leave(waiter: Waiter, reason: BuswayError): void {
    if (!this.#waiters.delete(waiter.caller.identity.tenant, waiter)) return;
    waiter.stopWaiting();
    waiter.fail(reason);
  }

  #take(wanted?: (waiter: Waiter) => boolean): Waiter | undefined {
    const waiter = this.#waiters.take(wanted);
    waiter?.stopWaiting();
    if (waiter && this === this.controller.lock)
      this.controller.tree.events.emit("waited", this.controller, Math.max(0, Date.now() - waiter.since));
    return waiter;
  }

  /** Passes the lock on. */
  #serve(): void {
    const first = this.#take();
    this.#holder = first;
    if (!first) {
      clearTimeout(this.#alarm?.timer);
      this.#alarm = undefined;
      for (const resolve of this.#drained.splice(0)) resolve();
      this.onFree?.();
      return;
    }
    first.since = Date.now();
    if (first.work.kind === "exclusive") {
      first.work.granted(() => this.#holder === first && this.#serve());
      return;
    }
    void runJobs(this.controller, this.#gather(first), () => this.#closed).then(() => this.#serve());
  }

  #gather(first: Waiter): Job[] {
    const jobs: Job[] = [];
    let bits = 0;
    let waiter: Waiter | undefined = first;
    while (waiter?.work.kind === "list") {
      try {
        const items = waiter.work.prepare();
        jobs.push(new Job(waiter.caller, items, waiter.work.done));
        for (const { messages } of items) bits += wireBits(messages);
      } catch (error) {
        waiter.fail(asBuswayError(error));
      }
      waiter = bits < LIST_BITS ? this.#take(({ work }) => work.kind === "list") : undefined;
    }
    return jobs;
  }
}

const TRANSACTION_OVER = new BuswayError("INTERNAL", "a transaction was used after its end");
