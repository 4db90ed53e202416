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
import { asBuswayError, BuswayError, invalid, type LockOwner, overLimit } from "../../../common/errors.js";
import { Lifetime } from "../../../common/lifetime.js";
import { LIMITS } from "../../../common/limits.js";
import type { HoldEnding } from "../../../common/names.js";
import { type Caller, lockFor } from "../lock/caller.js";
import { type AbnormalEnding, Lock } from "../lock/lock.js";
import type { Controller } from "../tree/tree.js";
import { type Access, admit } from "../wire/admit.js";

export interface HoldTerms {
  readonly controllers: readonly Controller[];
  readonly purpose: string;
  readonly idleMs: number;
  readonly maxHoldMs: number;
}

export interface Queued {
  readonly controller: string;
  readonly position: number;
  readonly holder: LockOwner | undefined;
}

/** One step of a clean-up. It is resolved when it runs, as the tree may have changed. */
export type CleanupStep = () => Access;

interface Cleanup {
  readonly steps: readonly CleanupStep[];
  readonly wireMs: number;
}

const CAUSES: Readonly<Record<HoldEnding, string>> = {
  released: "it was released",
  "half-closed": "its stream was closed without a release",
  disconnected: "its stream was cancelled or its connection lost",
  deadline: "its stream's deadline passed",
  idle: "it reached its idle limit",
  "max-hold": "it reached its maximum hold time",
  broken: "it was broken by force",
  shutdown: "the server is shutting down",
  revoked: "the server revoked it",
};

interface Taken {
  readonly outer: Lock;
  readonly inner: Lock;
  readonly release: () => void;
}

export class Hold {
  readonly id = randomBytes(6).toString("hex");
  readonly token = randomBytes(24).toString("base64url");
  /** Ends at the moment of revocation, with the reason to give the holder. */
  readonly lifetime = new Lifetime();
  /** Resolves once the controllers have passed on. */
  readonly ended: Promise<void>;
  /** In the one global order, which is what keeps holds from deadlocking. */
  readonly controllers: readonly Controller[];

  #cleanup: Cleanup = { steps: [], wireMs: 0 };
  /** The outermost hold and all that are inside it. They end together, so their clean-ups share the limits of one. */
  readonly #family: { readonly root: Hold; readonly holds: Set<Hold>; readonly stuck: Set<Controller> };
  readonly #taken = new Map<Controller, Taken>();
  #since = new Date();
  #granted = false;
  #lastActive = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  #maxTimer: NodeJS.Timeout | undefined;
  #acquiring: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly caller: Caller,
    readonly terms: HoldTerms,
  ) {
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
    this.#family = parent ? parent.#family : { root: this, holds: new Set(), stuck: new Set() };
    const forget = parent?.lifetime.onEnd(({ holdEnding }) => {
      const ending = holdEnding === undefined || holdEnding === "released" ? "revoked" : holdEnding;
      void this.end(ending, "the hold that it was inside has ended");
    });
    if (forget) this.lifetime.onEnd(forget);
  }

  get owner(): LockOwner {
    return { ...this.caller.identity, grantId: this.id, purpose: this.terms.purpose, since: this.#since };
  }

  get isGranted(): boolean {
    return this.#granted;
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
    const { holds } = this.#family;
    const all = [cleanup, ...[...holds].filter((hold) => hold !== this).map((hold) => hold.#cleanup)];
    const sum = (size: (one: Cleanup) => number): number => all.reduce((total, one) => total + size(one), 0);
    if (sum(({ steps }) => steps.length) > LIMITS.batchSteps || sum(({ wireMs }) => wireMs) > LIMITS.batchWireMs) {
      throw overLimit(
        "the clean-ups of a hold and of those inside it",
        `${LIMITS.batchSteps} steps, and ${LIMITS.batchWireMs} ms on the wire`,
      );
    }
    this.#cleanup = cleanup;
    holds.add(this);
  }

  /** Idempotent: the first ending is the one that counts. */
  end(ending: HoldEnding, detail?: string): Promise<void> {
    const path = this.controllers.map(({ name }) => name).join(", ");
    const message = `the ${this.#granted ? "hold on" : "wait for"} ${path} has ended: ${CAUSES[ending]}${detail ? ` (${detail})` : ""}`;
    this.lifetime.end(new BuswayError("HOLD_LOST", message, { path: this.controllers[0]?.name, holdEnding: ending }));
    return this.ended;
  }

  async #takeAll(onQueued: (queued: Queued) => void): Promise<AbnormalEnding[]> {
    const intention = { grantId: this.id, purpose: this.terms.purpose };
    let { waitUntil } = this.caller;
    for (const controller of this.controllers) {
      const outer = lockFor(this.caller, controller);
      const grant = outer.acquire({ ...this.caller, lifetime: this.lifetime, waitUntil }, intention);
      const position = outer.queueLength && outer.waiters.findIndex(({ grantId }) => grantId === this.id) + 1;
      if (position > 0) onQueued({ controller: controller.name, position, holder: outer.holder });
      const release = await grant;
      this.#taken.set(controller, { outer, release, inner: new Lock(controller, () => this.#touch()) });
      this.lifetime.check();
      // From here on the wait blocks a controller, and so is limited as a hold is.
      waitUntil = Math.min(waitUntil ?? Number.POSITIVE_INFINITY, performance.now() + this.terms.maxHoldMs);
    }
    this.#granted = true;
    this.#since = new Date();
    this.#touch();
    this.controllers[0]?.tree.events.emit("hold", this);
    const { idleMs, maxHoldMs } = this.terms;
    this.#maxTimer = setTimeout(() => this.end("max-hold", `${maxHoldMs} ms`), maxHoldMs);
    this.#idleTimer = setTimeout(() => this.#checkIdle(), idleMs);
    return [...this.#taken.values()].flatMap(({ outer }) => outer.previous ?? []);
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
    return Promise.all([...this.#taken.values()].map(({ inner }) => inner.close(reason)));
  }

  async #finish(reason: BuswayError): Promise<void> {
    await this.#acquiring;
    await this.#revoke(reason);
    const ending = reason.holdEnding ?? "revoked";
    const abnormal = this.#granted && ending !== "released";
    const cleanupFailed = abnormal && !(await this.#cleanUp());
    this.#family.holds.delete(this);
    const events = this.controllers[0]?.tree.events;
    if (this.#granted) events?.emit("hold", this, { ending, cleanupFailed });
    else if (this.#taken.size > 0) events?.emit("partial-hold", this, [...this.#taken.keys()]);
    for (const [{ name }, { outer, inner, release }] of this.#taken) {
      if (abnormal) outer.previous = { controller: name, ending, holder: this.owner, cleanupFailed };
      else if (this.#granted) outer.previous = inner.previous;
      release();
    }
  }

  /** Whether every step succeeded. */
  async #cleanUp(): Promise<boolean> {
    const caller = { ...this.caller, lifetime: new Lifetime(), waitUntil: undefined };
    const stuck = this.#family.root.lifetime.ended ? this.#family.stuck : new Set<Controller>();
    let succeeded = true;
    for (const step of this.#cleanup.steps) {
      try {
        const access = step();
        const { controller } = access.port;
        if (stuck.has(controller) || !this.#taken.has(controller)) throw invalid("cannot be reached");
        const { error } = await new Lock(controller).submit(caller, () => [admit(caller, access)]);
        // Each timeout can take a second, and others are waiting.
        if (error?.reason === "BUS_TIMEOUT") stuck.add(controller);
        if (error) throw error;
      } catch {
        succeeded = false;
      }
    }
    return succeeded;
  }
}

/** The server's holds, granted or waiting. */
export class Holds {
  readonly #byId = new Map<string, Hold>();
  readonly #byToken = new Map<string, Hold>();

  get all(): Hold[] {
    return [...this.#byId.values()];
  }

  open(caller: Caller, terms: HoldTerms): Hold {
    const hold = new Hold(caller, terms);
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
