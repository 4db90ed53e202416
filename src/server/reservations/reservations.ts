/** The server's reservations, granted or waiting. */
import { BuswayError, type LockOwner } from "../../common/errors.js";
import { isUnder } from "../../common/path.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Asset } from "./asset.js";
import { errandsOn, type Site } from "./handover.js";
import { StakeKeeper } from "./keeper.js";
import { WaitingLine } from "./line.js";
import { Reservation, type ReservationOutcome, type ReservationTerms } from "./reservation.js";

/** What the next owner is told. */
export interface Ending extends ReservationOutcome {
  readonly asset: Asset;
  readonly holder: LockOwner;
}

/** Clients can add devices, reserve them and remove them without end, so the oldest endings are forgotten. */
const ENDINGS_KEPT = 1024;

export class Reservations {
  readonly #keeper = new StakeKeeper();
  readonly #line = new WaitingLine();
  readonly #byId = new Map<string, Reservation>();
  /** By token and by reattach key. */
  readonly #bySecret = new Map<string, Reservation>();
  /** By key, oldest first. Each replaces those under it, so the deeper of two is the newer. */
  readonly #endings = new Map<string, Ending>();
  #isAdvanceDue = false;

  constructor(private readonly site: Site) {}

  get all(): Reservation[] {
    return [...this.#byId.values()];
  }

  open(caller: Caller, terms: ReservationTerms): Reservation {
    const reservation = new Reservation(this.site, caller, terms);
    const secrets = [reservation.token, reservation.reattachKey];
    this.#byId.set(reservation.id, reservation);
    for (const secret of secrets) this.#bySecret.set(secret, reservation);
    this.#line.join(reservation);
    this.#advanceSoon();
    reservation.lifetime.onEnd(() => {
      for (const secret of secrets) this.#bySecret.delete(secret);
    });
    void reservation.ended.then((outcome) => this.#passOn(reservation, outcome));
    return reservation;
  }

  byId(id: string): Reservation | undefined {
    return this.#byId.get(id);
  }

  /** Another tenant's token reads the same as one that never was. */
  byToken(token: string, tenant: string): Reservation | undefined {
    const reservation = this.#bySecret.get(token);
    return reservation?.token === token && reservation.isGranted && reservation.tenant === tenant
      ? reservation
      : undefined;
  }

  byReattachKey(key: string, tenant: string): Reservation {
    const reservation = this.#bySecret.get(key);
    if (reservation?.reattachKey === key && reservation.tenant === tenant) return reservation;
    const why = "its grace time ran out, it expired or was broken, or the server was restarted";
    throw new BuswayError("HOLD_LOST", `the reservation ended while its client was away: ${why}`, {
      holdEnding: "disconnected",
    });
  }

  /** For each asset, the last ending that covered all of it, and any later ones that covered a part. */
  endingsBefore({ assets }: Reservation): Ending[] {
    const all = [...this.#endings.values()];
    const endings = assets.flatMap(({ key }) => [
      ...all.filter(({ asset }) => isUnder(key, asset.key)).slice(-1),
      ...all.filter(({ asset }) => asset.key !== key && isUnder(asset.key, key)),
    ]);
    return [...new Set(endings)];
  }

  /** Once for all the changes in a turn of the event loop, as it goes through the whole line. */
  #advanceSoon(): void {
    if (this.#isAdvanceDue) return;
    this.#isAdvanceDue = true;
    setImmediate(() => {
      this.#isAdvanceDue = false;
      this.#line.advance({ stakes: this.#keeper.stakes, give: (waiter, free) => this.#give(waiter, free) });
    });
  }

  #give(reservation: Reservation, free: readonly Asset[]): void {
    const { any, allowSensors } = reservation.terms;
    const isQuiet = (asset: Asset): boolean =>
      !asset.controller?.lock.holder?.grantId && errandsOn(this.site, [asset], allowSensors).length === 0;
    const quiet = any ? free.find(isQuiet) : undefined;
    const assets = any ? [quiet ?? free[0] ?? []].flat() : free;
    const stakes = assets.map((asset) => ({ asset, reservation, isEnforced: false }));
    for (const stake of stakes) this.#keeper.stakes.add(stake.asset.key, stake);
    this.site.tree.fence.keeper = this.#keeper;
    reservation.take(stakes);
  }

  #passOn(reservation: Reservation, outcome: ReservationOutcome | undefined): void {
    const { stakes } = this.#keeper;
    this.#byId.delete(reservation.id);
    this.#line.leave(reservation);
    for (const stake of reservation.stakes) {
      this.#keeper.drop(stake);
      if (outcome) this.#remember({ ...outcome, asset: stake.asset, holder: reservation.owner });
    }
    if (stakes.isEmpty) this.site.tree.fence.keeper = undefined;
    this.#advanceSoon();
  }

  #remember(ending: Ending): void {
    const endings = this.#endings;
    for (const key of endings.keys()) if (isUnder(key, ending.asset.key)) endings.delete(key);
    endings.set(ending.asset.key, ending);
    const [oldest = ""] = endings.keys();
    if (endings.size > ENDINGS_KEPT) endings.delete(oldest);
  }
}
