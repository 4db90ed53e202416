/**
 * A transaction is a turn at a controller's lock, with the means to use the wire during it. There are two ways to
 * get one: `transact`, for work that decides as it goes, and `submit`, for lists that are known beforehand.
 */
import { setTimeout } from "node:timers/promises";
import { NO_BYTES } from "../../../common/bytes.js";
import { asBuswayError, BuswayError } from "../../../common/errors.js";
import { Lifetime } from "../../../common/lifetime.js";
import { overHoldCeiling } from "../../settings.js";
import { type Caller, withLifetime } from "../lock/caller.js";
import type { Lock, Turn } from "../lock/lock.js";
import type { Mux } from "../tree/mux.js";
import { type Supply, suppliesFor } from "../tree/supply.js";
import type { Controller, Port } from "../tree/tree.js";
import { type Access, type Admitted, admit } from "../wire/admit.js";
import { type Item, Job, type JobOwner, type Outcome, Usage } from "../wire/job.js";

/** A way to put accesses on a controller's wire, for one who has its transaction. */
export interface Wire {
  readonly controller: Controller;
  readonly caller: Caller;
  /** In order. The first failure is thrown. */
  run(accesses: readonly Access[]): Promise<readonly Uint8Array[]>;
  /** Leaves the wire idle, for a device that needs time. It counts as time on the wire, since others wait for it. */
  pause(ms: number): Promise<void>;
  /** The same wire, for work that must not be left half done. It goes on although the caller leaves or loses its hold. */
  toTheEnd(): Wire;
}

/** Use of a controller with nobody else in between. All that touches a controller takes one. */
export class Transaction implements Wire, JobOwner {
  /** The supplies that have let its traffic through. Each is looked at once. */
  #powered: Set<Supply> | undefined;

  /** @param turn Absent for one that nothing can revoke: see `toTheEnd`. */
  constructor(
    readonly controller: Controller,
    readonly caller: Caller,
    private readonly turn: Turn | undefined,
    readonly usage = new Usage(),
    readonly giveBack: (() => void) | undefined = undefined,
  ) {}

  whyStop(hasBegun: boolean): BuswayError | undefined {
    const { caller, turn } = this;
    if (turn?.revoked) return turn.revoked;
    // A device that stretches the clock can make a list take far longer than it was admitted for.
    if (this.usage.ownMs > caller.maxTurnMs && turn?.keepsOthersWaiting)
      return overHoldCeiling("time on the wire while others wait", caller.maxTurnMs);
    // Once it has begun, its caller's leaving does not stop a job: half a batch is worse than a whole one.
    return hasBegun ? undefined : caller.lifetime.ended;
  }

  checkCovers(port: Port): void {
    if (this.turn?.revoked) throw this.turn.revoked;
    this.checkController(port);
  }

  /** For a change in memory, which may follow its write to disk even if the hold has been lost since. */
  checkController(port: Port): void {
    if (port.controller === this.controller) return;
    // A label was moved to another controller while the request was waiting.
    throw new BuswayError("NOT_FOUND", `${port.path} is no longer on ${this.controller.name}; try again`, {
      path: port.path,
    });
  }

  /** Checks every access, then runs them in order until one fails. */
  attempt(accesses: readonly Access[]): Promise<Outcome> {
    for (const { port } of accesses) this.checkCovers(port);
    const list = accesses.map((access) => admit(this.caller, access));
    if (!this.controller.tree.hasSupplies) return this.#run(list);
    return this.checkPower(accesses.flatMap(suppliesFor)).then(() => this.#run(list));
  }

  /** Throws if one of them is off. */
  async checkPower(supplies: readonly Supply[]): Promise<void> {
    for (const supply of supplies) {
      if (this.#powered?.has(supply)) continue;
      await supply.check(this.caller, this);
      this.#powered = (this.#powered ?? new Set()).add(supply);
    }
  }

  /** As `attempt`, but a failure is thrown. */
  async run(accesses: readonly Access[]): Promise<readonly Uint8Array[]> {
    const { replies, error } = await this.attempt(accesses);
    if (error) throw error;
    return replies;
  }

  async io(access: Access): Promise<Uint8Array> {
    const [reply = NO_BYTES] = await this.run([access]);
    return reply;
  }

  pause(ms: number): Promise<void> {
    this.usage.ownMs += ms;
    return setTimeout(ms);
  }

  /** Connects a port, which closes every mux on it that can be closed. */
  connect(port: Port): Promise<Outcome> {
    this.checkCovers(port);
    return this.#run([{ kind: "connect", path: port.path, port }]);
  }

  /** Opens a mux on a port, or closes it, and leaves the muxes beside it as they are. */
  setMux(mux: Mux, to: Port | undefined): Promise<Outcome> {
    this.checkCovers(mux.device.port);
    return this.#run([{ kind: "set", path: (to ?? mux.device).path, write: { mux, to } }]);
  }

  /** The wire is still ours: a hold's ending waits for the turn to be released. */
  toTheEnd(): Transaction {
    const lasting = new Transaction(this.controller, withLifetime(this.caller, new Lifetime()), undefined, this.usage);
    lasting.#powered = this.#powered;
    return lasting;
  }

  start(items: readonly Item[], done: (outcome: Outcome) => void): void {
    this.controller.sequencer.add(new Job(this, items, done));
  }

  #run(items: readonly Item[]): Promise<Outcome> {
    return new Promise((resolve) => this.start(items, resolve));
  }
}

/** Where a caller queues for a controller: inside its hold, if that covers the controller. */
export function lockFor(caller: Caller, controller: Controller): Lock {
  return caller.hold?.lockOn(controller) ?? controller.lock;
}

/** Waits for the controller, and keeps it until the work is done. */
export async function transact<T>(
  caller: Caller,
  controller: Controller,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<T> {
  const turn = await lockFor(caller, controller).acquire(caller);
  const transaction = new Transaction(controller, caller, turn);
  try {
    caller.lifetime.check();
    return await work(transaction);
  } catch (error) {
    throw error instanceof BuswayError && transaction.usage.wireTouched ? error.with({ wireTouched: true }) : error;
  } finally {
    turn.release();
  }
}

/**
 * As `transact`, for work that reads a device in order to change it. A read from the wrong part, through a mux that
 * has been moved, would put that part's bits into the right one. So the muxes are written again first.
 */
export function transactToChange<T>(
  caller: Caller,
  controller: Controller,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<T> {
  return transact(caller, controller, (transaction) => {
    controller.sequencer.doubtMuxes();
    return work(transaction);
  });
}

/** Lists of accesses that share a turn. Each runs until it fails, which does not stop the next. */
export interface Submission {
  /** The clock cycles of them all. */
  readonly cycles: number;
  /** Called when the turn comes, so that what is admitted is judged by the tree that the traffic will meet. */
  lists(): readonly (readonly Admitted[])[];
  /** Told of each list as it ends. */
  ended(outcome: Outcome, index: number): void;
  /** Told instead if the turn never comes, or `lists` throws. */
  refused(error: BuswayError): void;
}

function begin(caller: Caller, controller: Controller, submission: Submission, turn: Turn): void {
  let lists: ReturnType<Submission["lists"]>;
  try {
    lists = submission.lists();
  } catch (error) {
    // Released later, or a long queue of refusals would be served by recursion.
    queueMicrotask(() => turn.release(0));
    submission.refused(asBuswayError(error));
    return;
  }
  const usage = new Usage();
  const giveBack = lists.length === 1 ? () => turn.giveBack() : undefined;
  const transaction = new Transaction(controller, caller, turn, usage, giveBack);
  let left = lists.length;
  if (left === 0) queueMicrotask(() => turn.release(0));
  for (const [index, list] of lists.entries()) {
    transaction.start(list, (outcome) => {
      if (--left === 0) turn.release(usage.wireMs);
      submission.ended(outcome, index);
    });
  }
}

/** Queues lists for a controller. They reach the backend together with those that are queued beside them. */
export function submit(caller: Caller, controller: Controller, submission: Submission): void {
  lockFor(caller, controller).join({
    caller,
    cycles: submission.cycles,
    granted: (turn) => begin(caller, controller, submission, turn),
    refused: (error) => submission.refused(error),
  });
}
