/**
 * The requests that wait for a reservation. Each is given all that it needs at once or nothing, so none can deadlock.
 * None is served before an earlier one that names any of the same things, so a wide request is not starved by narrow
 * ones, although what it wants may stand free meanwhile.
 */

import { type Asset, keysAbove } from "./asset.js";
import type { Stake } from "./keeper.js";
import type { KeyIndex } from "./key-index.js";
import type { Blocker, Reservation } from "./reservation.js";

/** A waiter, as one who comes later meets it. */
interface Ahead extends Blocker {
  readonly position: number;
}

function later(a: Ahead | undefined, b: Ahead | undefined): Ahead | undefined {
  return a && b && a.position >= b.position ? a : (b ?? a);
}

/** For any key, the last of the waiters so far that want something which overlaps it. */
class Tails {
  readonly #at = new Map<string, Ahead>();
  readonly #below = new Map<string, Ahead | undefined>();

  add(ahead: Ahead): void {
    const { key } = ahead.asset;
    this.#at.set(key, ahead);
    for (const above of keysAbove(key)) this.#below.set(above, later(ahead, this.#below.get(above)));
  }

  last(key: string): Ahead | undefined {
    return [key, ...keysAbove(key)].map((one) => this.#at.get(one)).reduce(later, this.#below.get(key));
  }
}

export interface Giver {
  /** What is reserved now. `give` adds to it. */
  readonly stakes: KeyIndex<Stake>;
  /** @param free All that it asked for or, with `any`, those of them that are free. */
  give(waiter: Reservation, free: readonly Asset[]): void;
}

export class WaitingLine {
  #waiters: Reservation[] = [];

  /** In order of arrival, except that tenants take turns: a tenant's first request passes another's second. */
  join(newcomer: Reservation): void {
    const wanted = new Tails();
    for (const asset of newcomer.terms.wanted) wanted.add({ asset, reservation: newcomer, position: 1 });
    const counts = new Map<string, number>();
    const rivals = this.#waiters
      .filter(({ terms }) => terms.wanted.some(({ key }) => wanted.last(key)))
      .map((waiter) => {
        const turn = counts.get(waiter.tenant) ?? 0;
        counts.set(waiter.tenant, turn + 1);
        return { waiter, turn };
      });
    const ownTurn = counts.get(newcomer.tenant) ?? 0;
    const firstPassed = rivals[rivals.findLastIndex(({ turn }) => turn <= ownTurn) + 1]?.waiter;
    this.#waiters.splice(firstPassed ? this.#waiters.indexOf(firstPassed) : this.#waiters.length, 0, newcomer);
  }

  leave(waiter: Reservation): void {
    this.#waiters = this.#waiters.filter((other) => other !== waiter);
  }

  /** Serves all who can be served, and tells the rest where they stand. */
  advance({ stakes, give }: Giver): void {
    const tails = new Tails();
    this.#waiters = this.#waiters.filter((waiter) => {
      if (waiter.lifetime.ended) return false;
      const { wanted, any } = waiter.terms;
      const lines = wanted.map((asset) => {
        const [ahead, [stake]] = [tails.last(asset.key), stakes.overlapping(asset.key)];
        return { asset, obstacle: stake ?? ahead, position: (ahead?.position ?? 0) + 1 };
      });
      const free = lines.flatMap(({ asset, obstacle }) => (obstacle ? [] : asset));
      if (any ? free.length > 0 : free.length === wanted.length) {
        give(waiter, free);
        return false;
      }
      // It is served with the shortest of its lines if any will do, and otherwise with the longest.
      const [telling] = lines
        .filter(({ obstacle }) => obstacle)
        .sort((a, b) => (any ? a.position - b.position : b.position - a.position));
      if (telling?.obstacle) waiter.waitBehind(telling.obstacle, telling.position);
      for (const { asset, position } of lines) tails.add({ asset, reservation: waiter, position });
      return true;
    });
  }
}
