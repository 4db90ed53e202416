/**
 * Decides who is next, and nothing else.
 *
 * A waiter wants either the controller to itself, or only to have a list of transfers run. The wire runs lists
 * whole and in the order in which they were granted, so several of those can be granted at once, and reach the
 * backend together. A hold has an inner lock for the work done inside it, so the same rules order both.
 */
import { BuswayError, type LockOwner } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { describeOwner } from "../../../common/owner.js";
import type { Caller } from "./caller.js";
import { FairQueue, PAUSE_MS } from "./fair-queue.js";

/**
 * No more lists are granted once those granted take this many clock cycles: 8 ms at 400 kHz. It is enough to
 * keep the wire busy, and is what a newcomer can have to wait behind.
 */
export const GRANTED_CYCLES = 3200;
/** Enough for a word read with a PEC. */
const BRIEF_CYCLES = 64;

/** What a hold is called, and what it is for. */
export interface Intention {
  readonly grantId: string;
  readonly purpose: string;
}

export interface Waiter {
  readonly caller: Caller;
  /** Absent for a single operation. */
  readonly intention?: Intention | undefined;
  /** How many clock cycles its list takes. Undefined if it wants the controller to itself. */
  readonly cycles: number | undefined;
  granted(turn: Turn): void;
  refused(error: BuswayError): void;
}

/** A waiter's time with the lock. */
export interface Turn {
  /** Why it can no longer be used, if it cannot. */
  readonly revoked: BuswayError | undefined;
  /** Whether another tenant is waiting for it to end. */
  readonly keepsOthersWaiting: boolean;
  /** @param wireMs For a list, its time on the wire. Otherwise the whole turn counts. */
  release(wireMs?: number): void;
  /** For a list that has not begun: it waits again, at the front of its tenant's line. */
  giveBack(): void;
}

export interface LockHooks {
  /** Something got the lock, after this many milliseconds. */
  onGrant?(waitedMs: number): void;
  /** The last turn has ended, and nobody waits. */
  onFree?(): void;
}

interface Entry {
  readonly waiter: Waiter;
  readonly tenant: string;
  /** When it began to wait or, once granted, when that was. On the clock of `performance.now()`. */
  since: number;
  /** The same as a date, once it has been asked for. The two clocks drift, so it is worked out only once. */
  sinceDate: Date | undefined;
  stopWaiting: (() => void) | undefined;
}

const TURN_OVER = new BuswayError("INTERNAL", "a transaction was used after its end");

function ownerOf(entry: Entry): LockOwner {
  const { caller, intention } = entry.waiter;
  entry.sinceDate ??= new Date(Date.now() - (performance.now() - entry.since));
  return {
    ...caller.identity,
    grantId: intention?.grantId ?? "",
    purpose: intention?.purpose ?? "",
    since: entry.sinceDate,
  };
}

export class Lock {
  readonly #queue = new FairQueue<Entry>(({ waiter: { cycles } }) => cycles !== undefined && cycles <= BRIEF_CYCLES);
  /** One that has the controller to itself, or any number with lists, oldest first. */
  readonly #holders = new Set<Entry>();
  /** The cycles of the holders' lists. Infinite for a holder that has the controller to itself. */
  #grantedCycles = 0;
  #isScheduled = false;
  #alarm: { readonly time: number; readonly timer: NodeJS.Timeout } | undefined;
  #closed: BuswayError | undefined;
  #onDrained: (() => void)[] = [];

  /** @param path What it locks, for messages. */
  constructor(
    private readonly path: string,
    private readonly hooks: LockHooks = {},
  ) {}

  get holder(): LockOwner | undefined {
    const [first] = this.#holders;
    return first && ownerOf(first);
  }

  get waiters(): LockOwner[] {
    return this.#queue.inOrder().map(ownerOf);
  }

  get queueLength(): number {
    return this.#queue.size;
  }

  get isFree(): boolean {
    return this.#holders.size === 0 && this.#queue.size === 0;
  }

  /** Counted from one. Zero if that hold is not waiting here. */
  positionOf(intention: Intention): number {
    return this.#queue.inOrder().findIndex(({ waiter }) => waiter.intention === intention) + 1;
  }

  /** Waits for a turn in which the caller has the controller to itself. */
  acquire(caller: Caller, intention?: Intention): Promise<Turn> {
    return new Promise((granted, refused) => this.join({ caller, intention, cycles: undefined, granted, refused }));
  }

  /** Either the waiter is granted or it is refused, perhaps before this returns. */
  join(waiter: Waiter): void {
    const { caller } = waiter;
    const refusal = this.#closed ?? caller.lifetime.ended;
    if (refusal) {
      waiter.refused(refusal);
      return;
    }
    const now = performance.now();
    const { tenant } = caller.identity;
    const entry: Entry = { waiter, tenant, since: now, sinceDate: undefined, stopWaiting: undefined };
    const wasFree = this.isFree;
    this.#queue.add(entry.tenant, entry, now);
    // A hold that finds the lock free gets it, whatever time its tenant has had: a try must not fail for nothing.
    if (wasFree && waiter.intention) this.#grant(entry, now);
    else if (waiter.cycles === undefined && this.#holders.size === 0) this.#serve();
    if (this.#holders.has(entry)) return;

    if (!wasFree && caller.waitUntil !== undefined && caller.waitUntil <= now) {
      this.#leave(entry, this.busy());
      return;
    }
    this.#wait(entry, !wasFree);
    if (this.#holders.size === 0) this.#serveSoon();
  }

  /** Turns away all waiters, now and later, and revokes the holders' turns. Resolves once they have let go. */
  close(reason: BuswayError): Promise<void> {
    this.#closed ??= reason;
    for (const entry of this.#queue.inOrder()) this.#leave(entry, reason);
    return this.#holders.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#onDrained.push(resolve));
  }

  #wait(entry: Entry, isTimed: boolean): void {
    const { lifetime, waitUntil } = entry.waiter.caller;
    if (isTimed && waitUntil !== undefined) this.#wakeBy(waitUntil);
    entry.stopWaiting = lifetime.onEnd((reason) => this.#leave(entry, reason));
  }

  #leave(entry: Entry, reason: BuswayError): void {
    if (!this.#queue.delete(entry.tenant, entry)) return;
    entry.stopWaiting?.();
    entry.waiter.refused(reason);
  }

  /** The error for one who has waited long enough. */
  busy(): BuswayError {
    const { path } = this;
    const holder = this.holder ?? this.waiters[0];
    const message = `${path} is held by ${holder ? describeOwner(holder) : "another client"}`;
    return new BuswayError("LOCK_BUSY", message, { path, holder });
  }

  /** One timer serves all the waiters, as most are served long before theirs would fire. */
  #wakeBy(time: number): void {
    if (this.#alarm && this.#alarm.time <= time) return;
    clearTimeout(this.#alarm?.timer);
    const delayMs = Math.min(Math.ceil(time - performance.now()), MAX_TIMER_MS);
    this.#alarm = { time, timer: setTimeout(() => this.#ring(), delayMs) };
  }

  #ring(): void {
    this.#alarm = undefined;
    if (this.#holders.size === 0) this.#serve();
    for (const entry of this.#queue.inOrder()) {
      const { waitUntil } = entry.waiter.caller;
      if (waitUntil === undefined) continue;
      if (waitUntil <= performance.now()) this.#leave(entry, this.busy());
      else this.#wakeBy(waitUntil);
    }
  }

  /** Lists wait for the end of this tick, so that those asked for together are granted together. */
  #serveSoon(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    void Promise.resolve().then(() => {
      this.#isScheduled = false;
      if (this.#holders.size === 0) this.#serve();
    });
  }

  #serve(): void {
    const now = performance.now();
    while (this.#grantedCycles < GRANTED_CYCLES) {
      const entry = this.#queue.next(now);
      if (!entry || (entry.waiter.cycles === undefined && this.#holders.size > 0)) break;
      this.#grant(entry, now);
    }
    if (this.#holders.size > 0) return;
    // With waiters and no holder, a place is being kept for a tenant that may be about to ask again.
    if (this.#queue.size > 0) this.#wakeBy(now + PAUSE_MS);
    else this.#becomeFree();
  }

  #becomeFree(): void {
    clearTimeout(this.#alarm?.timer);
    this.#alarm = undefined;
    if (this.#onDrained.length > 0) for (const resolve of this.#onDrained.splice(0)) resolve();
    this.hooks.onFree?.();
  }

  #grant(entry: Entry, now: number): void {
    const { waiter, tenant } = entry;
    this.#queue.take(tenant, entry);
    this.#holders.add(entry);
    this.#grantedCycles += waiter.cycles ?? Number.POSITIVE_INFINITY;
    this.hooks.onGrant?.(now - entry.since);
    entry.stopWaiting?.();
    entry.since = now;
    entry.sinceDate = undefined;
    waiter.granted(new Lock.#Turn(this, entry));
  }

  /** Whether it was still a holder. */
  #dismiss(entry: Entry): boolean {
    if (!this.#holders.delete(entry)) return false;
    this.#grantedCycles = this.#holders.size === 0 ? 0 : this.#grantedCycles - (entry.waiter.cycles ?? 0);
    return true;
  }

  /** It is declared here to reach the lock's private members. One is made for every operation. */
  static readonly #Turn = class implements Turn {
    constructor(
      private readonly lock: Lock,
      private readonly entry: Entry,
    ) {}

    get revoked(): BuswayError | undefined {
      return this.lock.#closed ?? (this.lock.#holders.has(this.entry) ? undefined : TURN_OVER);
    }

    get keepsOthersWaiting(): boolean {
      return this.lock.#queue.hasOthers(this.entry.tenant);
    }

    release(wireMs?: number): void {
      const { lock, entry } = this;
      if (!lock.#dismiss(entry)) return;
      const now = performance.now();
      lock.#queue.finish(entry.tenant, entry, wireMs ?? now - entry.since, now);
      lock.#serve();
    }

    giveBack(): void {
      const { lock, entry } = this;
      if (!lock.#dismiss(entry)) return;
      lock.#queue.putBack(entry.tenant, entry);
      lock.#wait(entry, true);
      if (lock.#closed) lock.#leave(entry, lock.#closed);
      lock.#serveSoon();
    }
  };
}
