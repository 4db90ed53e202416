/**
 * A reservation: devices and DPIOs that are one client's until something ends that.
 *
 *   waiting ──▶ clearing ──▶ granted ──▶ ending ──▶ ended
 *      └───────────┴────────────────────────▲
 *
 * It waits in the line for other reservations. It then has its stakes, and clears them: it waits for others' errands,
 * and takes one turn at each controller. That turn comes after every hold, with its clean-up, and after all that is
 * on the wire, and what is still queued is admitted again. So nothing is cut short, and nothing slips through.
 */
import { randomBytes } from "node:crypto";
import { asBuswayError, BuswayError, type LockOwner } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import type { HoldEnding } from "../../common/names.js";
import { unsafeWarning } from "../board/dpios.js";
import { Dpio } from "../gpio/dpio.js";
import type { Caller, Pass } from "../i2c/lock/caller.js";
import type { Cleanup } from "../i2c/transaction/cleanup.js";
import { CAUSES } from "../i2c/transaction/hold.js";
import type { ReservationReport } from "../i2c/tree/fence.js";
import { type Controller, checkDeclared, Device, Port } from "../i2c/tree/tree.js";
import { type Asset, overlap } from "./asset.js";
import {
  awaitErrand,
  awaitLink,
  awaitPulse,
  controllersOf,
  dpiosOf,
  errandsOn,
  runCleanup,
  type Site,
  workerOf,
} from "./handover.js";
import { refusalBy, type Stake } from "./keeper.js";

export interface ReservationTerms {
  readonly wanted: readonly Asset[];
  /** The first of them that is free will do. */
  readonly any: boolean;
  readonly durationMs: number;
  readonly graceMs: number;
  readonly purpose: string;
  readonly allowSensors: boolean;
  readonly cleanupWireMs: number;
}

/** Another reservation that has something, or is ahead in the line for it. */
export interface Blocker {
  readonly asset: Asset;
  readonly reservation: Reservation;
}

/** Where a request stands while it waits. */
export interface Standing {
  readonly position: number;
  readonly path: string;
  readonly holder: LockOwner;
  /** What the holder has, if it is a reservation. */
  readonly reserved: Asset | undefined;
}

export interface ReservationOutcome {
  readonly ending: HoldEnding;
  readonly cleanupFailed: boolean;
}

/** Even a try waits this long for work that is under way, or it would fail whenever a sensor was being read. */
const LEAST_CLEARING_MS = 500;

/** What was named may have been removed during the wait. */
function checkExists({ thing }: Asset): void {
  if (thing instanceof Dpio) thing.lifetime.check();
  else if (thing instanceof Device) checkDeclared(thing);
  else if (thing instanceof Port && thing.mux) checkDeclared(thing.mux.device);
}

export class Reservation implements Pass {
  readonly id: string;
  readonly token: string;
  /** Unlike the token, it is not handed on to the programs that work inside. */
  readonly reattachKey: string;
  /** Ends at the moment of revocation, with the reason to give the owner. */
  readonly lifetime = new Lifetime();
  /** Resolves once it can pass on: to its outcome, if it was ever granted. */
  readonly ended: Promise<ReservationOutcome | undefined>;
  /** Told when its standing changes, when it is granted, and when it is extended. */
  onChange: (() => void) | undefined;
  /** Set for as long as it has to wait. */
  standing: Standing | undefined;
  /** Empty while it is in the line. */
  stakes: readonly Stake[] = [];
  /** Its client has fallen silent, and the grace time is running. */
  isSilent = false;

  readonly #caller: Caller;
  /** Ends when the server is stopping, even if the reservation had already ended for another reason. */
  readonly #serving = new Lifetime();
  #since = new Date();
  #obstacle: Blocker | undefined;
  /** On the clock of `performance.now()`. */
  #grantedAt: number | undefined;
  #durationMs: number;
  #cleanups: ReadonlyMap<Controller, Cleanup> = new Map();
  /** Runs out the wait in the line, and later the reservation. */
  #timer: NodeJS.Timeout | undefined;
  #clearing: Promise<void> = Promise.resolve();

  constructor(
    private readonly site: Site,
    { identity, waitUntil, maxTurnMs, authorize }: Caller,
    readonly terms: ReservationTerms,
  ) {
    const random = randomBytes(54);
    this.id = random.toString("hex", 0, 6);
    this.token = random.toString("base64url", 6, 30);
    this.reattachKey = random.toString("base64url", 30);
    const { lifetime } = this;
    this.#caller = { identity, lifetime, waitUntil, maxTurnMs, authorize, hold: undefined, reservation: this };
    this.#durationMs = terms.durationMs;
    this.ended = new Promise<BuswayError>((resolve) => lifetime.onEnd(resolve)).then((reason) => this.#finish(reason));
    lifetime.onEnd(() => clearTimeout(this.#timer));
  }

  get tenant(): string {
    return this.#caller.identity.tenant;
  }

  get isGranted(): boolean {
    return this.#grantedAt !== undefined;
  }

  /** From the grant to the expiry. */
  get durationMs(): number {
    return this.#durationMs;
  }

  /** What it has or, in the line, what it wants. */
  get assets(): readonly Asset[] {
    return this.stakes.length > 0 ? this.stakes.map(({ asset }) => asset) : this.terms.wanted;
  }

  get owner(): LockOwner {
    const since = this.#since;
    const expiry = this.isGranted && { expires: new Date(since.getTime() + this.#durationMs) };
    return { ...this.#caller.identity, grantId: this.id, purpose: this.terms.purpose, since, ...expiry };
  }

  /** It stays in the line. */
  waitBehind(obstacle: Blocker, position: number): void {
    const { waitUntil } = this.#caller;
    const isSame = this.#obstacle?.reservation === obstacle.reservation && this.standing?.position === position;
    this.#obstacle = obstacle;
    const leftMs = (waitUntil ?? Number.POSITIVE_INFINITY) - performance.now();
    if (leftMs <= 0) {
      this.#giveUp();
      return;
    }
    if (waitUntil !== undefined) this.#timer ??= setTimeout(() => this.#giveUp(), Math.ceil(leftMs));
    if (isSame) return;
    const { asset, reservation } = obstacle;
    this.#announce({ position, path: asset.name, holder: reservation.owner, reserved: asset });
  }

  /** It leaves the line with these, which no other reservation has. */
  take(stakes: readonly Stake[]): void {
    clearTimeout(this.#timer);
    this.stakes = stakes;
    this.#clearing = this.#clear().then(
      () => this.#grant(),
      (error: unknown) => this.lifetime.end(asBuswayError(error)),
    );
  }

  extend(byMs: number): void {
    this.#durationMs += byMs;
    this.#setExpiry();
    this.site.tree.events.emit("reservation", this.#report(), { extendedMs: byMs });
    this.onChange?.();
  }

  setCleanup(cleanups: ReadonlyMap<Controller, Cleanup>): void {
    this.#cleanups = cleanups;
  }

  /** Idempotent: the first ending is the one that counts. */
  end(ending: HoldEnding, detail?: string): Promise<unknown> {
    const names = this.assets.map(({ name }) => name);
    const what = `the ${this.isGranted ? "reservation of" : "wait for"} ${names.join(", ")}`;
    const message = `${what} has ended: ${CAUSES[ending]}${detail ? ` (${detail})` : ""}`;
    const reason = new BuswayError("HOLD_LOST", message, { path: names[0], holdEnding: ending });
    this.lifetime.end(reason);
    if (ending === "shutdown") this.#serving.end(reason);
    return this.ended;
  }

  #giveUp(): void {
    const obstacle = this.#obstacle;
    const wanted = obstacle && this.terms.wanted.find(({ key }) => overlap(key, obstacle.asset.key));
    if (wanted) this.lifetime.end(refusalBy(obstacle, wanted.name));
  }

  #announce(standing: Standing): void {
    this.standing = standing;
    this.onChange?.();
  }

  async #clear(): Promise<void> {
    const { site, assets, terms } = this;
    const { waitUntil } = this.#caller;
    const caller = {
      ...this.#caller,
      waitUntil: waitUntil && Math.max(waitUntil, performance.now() + LEAST_CLEARING_MS),
    };
    const path = assets[0]?.name ?? "";
    const errands = errandsOn(site, assets, terms.allowSensors);
    if (errands[0]) this.#announce({ position: 1, path, holder: workerOf(errands[0]), reserved: undefined });
    await Promise.all(errands.map((errand) => awaitErrand(site, caller, errand, path)));
    await Promise.all(controllersOf(assets).map((controller) => this.#enforceOn(caller, controller)));
    for (const stake of this.stakes) stake.isEnforced = true;
    await Promise.all(dpiosOf(site, assets).map((dpio) => awaitPulse(caller, dpio)));
    assets.forEach(checkExists);
  }

  async #enforceOn(caller: Caller, controller: Controller): Promise<void> {
    const { lock, name, tree } = controller;
    const { holder } = lock;
    if (holder?.grantId) this.#announce({ position: 1, path: name, holder, reserved: undefined });
    const turn = await lock.acquire(caller, { grantId: this.id, purpose: this.terms.purpose });
    for (const stake of this.stakes) stake.isEnforced ||= stake.asset.controller === controller;
    tree.version++;
    turn.release();
  }

  #grant(): void {
    if (this.lifetime.ended) return;
    this.standing = undefined;
    this.#obstacle = undefined;
    this.#since = new Date();
    this.#grantedAt = performance.now();
    this.#setExpiry();
    this.site.tree.events.emit("reservation", this.#report());
    this.onChange?.();
  }

  #setExpiry(): void {
    clearTimeout(this.#timer);
    const leftMs = (this.#grantedAt ?? 0) + this.#durationMs - performance.now();
    this.#timer = setTimeout(() => this.end("expired", `${this.#durationMs} ms`), Math.ceil(leftMs));
  }

  #report(): ReservationReport {
    return { owner: this.owner, paths: this.assets.map(({ name }) => name) };
  }

  async #finish({ holdEnding: ending = "revoked" }: BuswayError): Promise<ReservationOutcome | undefined> {
    await this.#clearing;
    if (!this.isGranted) return undefined;
    // The holds inside it end with it, and their clean-ups need what is reserved.
    await Promise.all(this.site.holds.all.filter((hold) => hold.reservation === this).map((hold) => hold.ended));
    await this.#awaitLinks();
    const isClean = await runCleanup(this.#caller, this.#cleanups, this.terms.cleanupWireMs);
    const areSafe = await Promise.all(dpiosOf(this.site, this.assets).map((dpio) => this.#makeSafe(dpio)));
    const outcome = { ending, cleanupFailed: !isClean || areSafe.includes(false) };
    this.site.tree.events.emit("reservation", this.#report(), outcome);
    return outcome;
  }

  /** A job often ends just because the link to a relay has failed, and its clean-up must not be lost with that. */
  async #awaitLinks(): Promise<void> {
    const caller = { ...this.#caller, lifetime: this.#serving, waitUntil: performance.now() + this.terms.graceMs };
    await Promise.allSettled([...this.#cleanups.keys()].map((controller) => awaitLink(caller, controller)));
  }

  async #makeSafe(dpio: Dpio): Promise<boolean> {
    try {
      await dpio.makeSafe();
      return true;
    } catch (error) {
      this.site.warn(unsafeWarning(dpio, error));
      return false;
    }
  }
}
