/**
 * A hold: transactions on one or more controllers that last until something ends them.
 *
 *   waiting ──▶ held ──▶ ending ──▶ ended
 *      └───────────────────▲
 *
 * Every ending takes the one path in `end`: revoke, let the transfer in flight finish, drop what is
 * queued, run the clean-up, and only then pass the controllers on.
 */

import { randomBytes } from "node:crypto";
import { asBuswayError, BuswayError, invalid, type LockOwner } from "../../../common/errors.js";
import { Lifetime } from "../../../common/lifetime.js";
import type { HoldEnding } from "../../../common/names.js";
import type { Caller, Pass } from "../lock/caller.js";
import { Lock, type Turn } from "../lock/lock.js";
import type { Controller } from "../tree/tree.js";
import { type Admitted, admit } from "../wire/admit.js";
import { type Cleanup, Cleanups } from "./cleanup.js";
import { lockFor, Transaction } from "./transaction.js";

export interface HoldTerms {
  readonly controllers: readonly Controller[];
  readonly purpose: string;
  readonly idleMs: number;
  readonly maxHoldMs: number;
  readonly cleanupWireMs: number;
}

export interface Queued {
  readonly controller: string;
  readonly position: number;
  readonly holder: LockOwner | undefined;
}

/** What the next holder is told of a hold that was not released. */
export interface AbnormalEnding {
  readonly controller: string;
  readonly ending: HoldEnding;
  readonly holder: LockOwner;
  readonly cleanupFailed: boolean;
}

export const CAUSES: Readonly<Record<HoldEnding, string>> = {
  released: "it was released",
  "half-closed": "its stream was closed without a release",
  disconnected: "its stream was cancelled or its connection lost",
  deadline: "its stream's deadline passed",
  idle: "it reached its idle limit",
  "max-hold": "it reached its maximum hold time",
  broken: "it was broken by force",
  shutdown: "the server is shutting down",
  revoked: "the server revoked it",
  expired: "its time was up",
};

/** One controller that a hold has. */
interface Taken {
  /** The controller's own lock, or the inner lock of the hold that this one is inside. */
  readonly outer: Lock;
  readonly turn: Turn;
  /** Orders the work that is done inside the hold. */
  readonly inner: Lock;
}

function unreachable(controller: Controller | undefined, why: string): BuswayError {
  const path = controller?.name;
  return new BuswayError("CONTROLLER_UNAVAILABLE", `cannot hold ${path}: ${why}`, { path });
}

export class Hold {
  readonly id: string;
  readonly token: string;
  /** Ends at the moment of revocation, with the reason to give the holder. */
  readonly lifetime = new Lifetime();
  /** Resolves once the controllers have passed on. */
  readonly ended: Promise<void>;
  /** In the one global order, which is what keeps holds from deadlocking. */
  readonly controllers: readonly Controller[];
  /** It was released, but the link failed before the relay was known to have dropped its clean-up. Set by `ended`. */
  releaseError: BuswayError | undefined;

  /** The hold that it is inside and that is inside no other, or itself. */
  readonly #outermost: Hold;
  readonly #cleanups: Cleanups;
  readonly #taken = new Map<Controller, Taken>();
  #since = new Date();
  #granted = false;
  #lastActive = 0;
  #maxHoldMs = 0;
  #endsAt = Number.POSITIVE_INFINITY;
  #idleTimer: NodeJS.Timeout | undefined;
  #maxTimer: NodeJS.Timeout | undefined;
  #acquiring: Promise<unknown> = Promise.resolve();

  /** @param endings How the last hold on each lock ended, if abnormally. */
  constructor(
    private readonly caller: Caller,
    readonly terms: HoldTerms,
    private readonly endings: WeakMap<Lock, AbnormalEnding | undefined>,
  ) {
    const random = randomBytes(30);
    this.id = random.toString("hex", 0, 6);
    this.token = random.toString("base64url", 6);
    this.controllers = [...new Set(terms.controllers)].sort((a, b) => (a.name < b.name ? -1 : 1));
    const inside = this.controllers.filter((controller) => caller.hold?.lockOn(controller));
    if (inside.length > 0 && inside.length < this.controllers.length) {
      throw invalid("inside a hold, lock either only controllers that it covers, or only others");
    }
    this.ended = new Promise<BuswayError>((resolve) => this.lifetime.onEnd(resolve)).then((reason) =>
      this.#finish(reason),
    );
    this.lifetime.onEnd((reason) => this.#revoke(reason));

    const parent = inside.length > 0 ? caller.hold : undefined;
    this.#outermost = parent ? parent.#outermost : this;
    this.#cleanups = parent
      ? parent.#cleanups
      : new Cleanups(terms.cleanupWireMs, (controller) => controller.tree.onCleanupChange?.(controller));
    const forget = parent?.lifetime.onEnd(({ holdEnding }) => {
      const ending = holdEnding === undefined || holdEnding === "released" ? "revoked" : holdEnding;
      void this.end(ending, "the hold that it was inside has ended");
    });
    if (forget) this.lifetime.onEnd(forget);
  }

  get owner(): LockOwner {
    return { ...this.caller.identity, grantId: this.id, purpose: this.terms.purpose, since: this.#since };
  }

  /** The reservation that it was taken inside. */
  get reservation(): Pass | undefined {
    return this.caller.reservation;
  }

  get isGranted(): boolean {
    return this.#granted;
  }

  /** How long it may last from its grant: what it asked for, unless waiting for its later controllers used that up. */
  get maxHoldMs(): number {
    return this.#maxHoldMs;
  }

  /** Until it, or a hold that it is inside, reaches its maximum time. */
  get leftMs(): number {
    const parent = this.#outermost === this ? undefined : this.caller.hold;
    return Math.min(this.#endsAt - performance.now(), parent?.leftMs ?? Number.POSITIVE_INFINITY);
  }

  get #isRelayed(): boolean {
    return this.controllers.some(({ backend }) => backend.link);
  }

  /** The queue for work inside the hold. After the end it is still there, and refuses everything. */
  lockOn(controller: Controller): Lock | undefined {
    return this.#taken.get(controller)?.inner;
  }

  /** Waits for every controller. Resolves to the abnormal endings of the holds before this one. */
  acquire(onQueued: (queued: Queued) => void): Promise<AbnormalEnding[]> {
    const acquiring = this.#takeAll(onQueued);
    this.#acquiring = acquiring.catch((error: unknown) => this.lifetime.end(asBuswayError(error)));
    return acquiring;
  }

  setCleanup(cleanup: Cleanup): void {
    this.#cleanups.set(this, cleanup);
  }

  /** Resolves once a relay that has its controllers knows what its clean-up now is. */
  async tellRelay(): Promise<void> {
    await Promise.all(this.controllers.map((controller) => controller.tree.onCleanupChange?.(controller)));
  }

  /** What its clean-up would do on a controller if it ran now. A step that would be refused is left out. */
  cleanupLeftOn(controller: Controller): Admitted[] {
    return this.#cleanups.left(this).flatMap((step) => {
      try {
        const access = step();
        return access.port.controller === controller ? [admit(this.caller, access)] : [];
      } catch {
        return [];
      }
    });
  }

  /** The link to a relay has failed. If that has any of its controllers, the hold ends, and the relay cleans up. */
  cutOff(why: string): void {
    if (!this.#isRelayed) return;
    if (!this.#granted) {
      this.lifetime.end(unreachable(this.controllers[0], why));
      return;
    }
    this.#cleanups.isLeftToRelay = true;
    void this.tellRelay();
    void this.end("revoked", why);
  }

  /** Idempotent: the first ending is the one that counts. */
  end(ending: HoldEnding, detail?: string): Promise<void> {
    this.lifetime.end(this.#lost(ending, detail));
    return this.ended;
  }

  #lost(ending: HoldEnding, detail: string | undefined): BuswayError {
    const path = this.controllers.map(({ name }) => name).join(", ");
    const message = `the ${this.#granted ? "hold on" : "wait for"} ${path} has ended: ${CAUSES[ending]}${detail ? ` (${detail})` : ""}`;
    return new BuswayError("HOLD_LOST", message, { path: this.controllers[0]?.name, holdEnding: ending });
  }

  async #takeAll(onQueued: (queued: Queued) => void): Promise<AbnormalEnding[]> {
    const { caller, terms } = this;
    const intention = { grantId: this.id, purpose: terms.purpose };
    let { waitUntil } = caller;
    let firstTakenAt: number | undefined;
    for (const controller of this.controllers) {
      const failure = controller.backend.link?.failure;
      if (failure !== undefined) throw unreachable(controller, failure);
      const outer = lockFor(caller, controller);
      const granting = outer.acquire({ ...caller, lifetime: this.lifetime, waitUntil }, intention);
      const position = outer.queueLength > 0 ? outer.positionOf(intention) : 0;
      if (position > 0) onQueued({ controller: controller.name, position, holder: outer.holder });
      const inner = new Lock(controller.name, { onFree: () => this.#touch() });
      this.#taken.set(controller, { outer, inner, turn: await granting });
      this.lifetime.check();
      // From here on the wait blocks a controller, and so is limited as a hold is.
      firstTakenAt ??= performance.now();
      waitUntil = Math.min(waitUntil ?? Number.POSITIVE_INFINITY, firstTakenAt + terms.maxHoldMs);
    }
    this.#grant(this.controllers.length > 1 ? performance.now() - (firstTakenAt ?? 0) : 0);
    return [...this.#taken.values()].flatMap(({ outer }) => this.endings.get(outer) ?? []);
  }

  /** @param blockedMs How long its first controller has been kept from others already. */
  #grant(blockedMs: number): void {
    this.#granted = true;
    this.#since = new Date();
    this.#touch();
    // A holder is about to rely on the bus being as it expects, for a sequence that cannot be done twice.
    for (const { sequencer } of this.controllers) sequencer.doubtMuxes();
    this.controllers[0]?.tree.events.emit("hold", this);
    this.#maxHoldMs = Math.max(1, Math.min(this.terms.maxHoldMs, this.caller.maxTurnMs - Math.floor(blockedMs)));
    this.#endsAt = performance.now() + this.#maxHoldMs;
    this.#maxTimer = setTimeout(() => this.end("max-hold", `${this.#maxHoldMs} ms`), this.#maxHoldMs);
    this.#idleTimer = setTimeout(() => this.#checkIdle(), this.terms.idleMs);
  }

  #touch(): void {
    this.#lastActive = performance.now();
  }

  #checkIdle(): void {
    const { idleMs } = this.terms;
    const busy = [...this.#taken.values()].some(({ inner }) => !inner.isFree);
    const left = busy ? idleMs : this.#lastActive + idleMs - performance.now();
    if (left > 0) this.#idleTimer = setTimeout(() => this.#checkIdle(), Math.ceil(left));
    else void this.end("idle", `${idleMs} ms`);
  }

  #revoke(reason: BuswayError): Promise<unknown> {
    clearTimeout(this.#idleTimer);
    clearTimeout(this.#maxTimer);
    const closing = [...this.#taken].map(([{ sequencer }, { inner }]) => {
      const drained = inner.close(reason);
      if (!inner.isFree) sequencer.interrupt();
      return drained;
    });
    return Promise.all(closing);
  }

  async #finish(reason: BuswayError): Promise<void> {
    await this.#acquiring;
    await this.#revoke(reason);
    if (reason.holdEnding === "released" && this.#isRelayed) await this.#withdrawCleanup();
    const ending = (this.releaseError ?? reason).holdEnding ?? "revoked";
    const abnormal = this.#granted && ending !== "released";
    const cleanupFailed = abnormal && (this.releaseError !== undefined || !(await this.#cleanUp()));
    if (this.#cleanups.delete(this)) void this.tellRelay();
    const events = this.controllers[0]?.tree.events;
    if (this.#granted) events?.emit("hold", this, { ending, cleanupFailed });
    else if (this.#taken.size > 0) events?.emit("partial-hold", this, [...this.#taken.keys()]);
    for (const [{ name }, { outer, inner, turn }] of this.#taken) {
      if (abnormal) this.endings.set(outer, { controller: name, ending, holder: this.owner, cleanupFailed });
      else if (this.#granted) this.endings.set(outer, this.endings.get(inner));
      turn.release();
    }
  }

  /** A release promises that the clean-up will not run. A relay that has not heard of it would run it all the same. */
  async #withdrawCleanup(): Promise<void> {
    if (!this.#cleanups.delete(this)) return;
    await this.tellRelay();
    if (!this.#cleanups.isLeftToRelay) return;
    const why = "the link to the relay failed during the release, so the clean-up may have run";
    this.releaseError = this.#lost("revoked", why);
  }

  /** We still have the controllers, and the hold's own queues are closed, so nothing can come between the steps. */
  #cleanUp(): Promise<boolean> {
    const transactions = new Map(
      [...this.#taken].map(([controller, { turn }]) => [
        controller,
        new Transaction(controller, this.caller, turn).toTheEnd(),
      ]),
    );
    return this.#cleanups.run(this, transactions, this.#outermost.lifetime.ended !== undefined);
  }
}

/** The server's holds, granted or waiting. */
export class Holds {
  readonly #byId = new Map<string, Hold>();
  readonly #byToken = new Map<string, Hold>();
  readonly #endings = new WeakMap<Lock, AbnormalEnding | undefined>();

  get all(): Hold[] {
    return [...this.#byId.values()];
  }

  open(caller: Caller, terms: HoldTerms): Hold {
    const hold = new Hold(caller, terms, this.#endings);
    this.#byId.set(hold.id, hold);
    this.#byToken.set(hold.token, hold);
    hold.lifetime.onEnd(() => this.#byToken.delete(hold.token));
    void hold.ended.then(() => this.#byId.delete(hold.id));
    return hold;
  }

  byId(id: string): Hold | undefined {
    return this.#byId.get(id);
  }

  /** Another tenant's token reads the same as one that never was. */
  byToken(token: string, tenant: string): Hold {
    const hold = this.#byToken.get(token);
    if (hold?.isGranted && hold.owner.tenant === tenant) return hold;
    throw new BuswayError("HOLD_LOST", "the hold token is not that of a current hold; the hold may have ended");
  }
}
