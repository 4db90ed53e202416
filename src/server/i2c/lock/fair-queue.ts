/**
 * A queue in which tenants take turns by time. Each tenant's own items stay in order of arrival.
 *
 * Tenants that have used about the same time simply alternate. One that is further ahead waits until the
 * others have caught up, or have nothing more to ask. Meanwhile it may still have a brief turn now and then, so
 * that a long hold does not make its holder's next read wait.
 */

/** Tenants within this much of each other alternate, so that the order does not depend on small differences. */
const SLACK_MS = 50;
/** The furthest ahead that a tenant can be counted, so that one long hold does not shut it out for as long again. */
const MAX_LEAD_MS = 3000;
/**
 * A client that asks for one thing at a time is out of the queue between them. If it lost its place in every
 * such pause, a neighbour would get a whole batch for each of its reads. So a pause this short keeps the place.
 */
export const PAUSE_MS = 10;
/** Brief turns out of order take no more than this share of the time. */
const BRIEF_SHARE = 0.02;

interface Account<T> {
  line: Set<T>;
  /** How many of its items have been taken, and have not finished. */
  running: number;
  usedMs: number;
  /** When an item last finished. */
  finishedAt: number;
  /** When it may next have a brief turn although it is ahead. */
  briefAt: number;
  /** Among tenants that may be served, the lowest goes first. */
  rank: number;
}

function isPresent({ line, running, finishedAt }: Account<unknown>, now: number): boolean {
  return line.size > 0 || running > 0 || now - finishedAt < PAUSE_MS;
}

export class FairQueue<T> {
  readonly #accounts = new Map<string, Account<T>>();
  #lastServed: Account<T> | undefined;
  #nextRank = 0;
  #size = 0;

  /** @param isBrief Whether an item should take no longer than a single read does. */
  constructor(private readonly isBrief: (item: T) => boolean) {}

  get size(): number {
    return this.#size;
  }

  /** Whether anyone but this tenant is waiting. */
  hasOthers(tenant: string): boolean {
    return this.#size > (this.#accounts.get(tenant)?.line.size ?? 0);
  }

  add(tenant: string, item: T, now: number): void {
    const account = this.#accountOf(tenant);
    if (account.line.size === 0) this.#arrive(account, now);
    account.line.add(item);
    this.#size++;
  }

  delete(tenant: string, item: T): boolean {
    if (!this.#accounts.get(tenant)?.line.delete(item)) return false;
    this.#size--;
    return true;
  }

  /** Whose turn it is. Undefined if nobody waits, or a place is being kept for a tenant that has had less time. */
  next(now: number): T | undefined {
    if (this.#size === 0) return undefined;
    const leastMs = this.#leastUsedMs(now);
    let due: Account<T> | undefined;
    for (const account of this.#accounts.values()) {
      if (account.line.size === 0) continue;
      if (account.usedMs > leastMs + SLACK_MS && !this.#mayBeBrief(account, now)) continue;
      if (!due || this.#rankOf(account) < this.#rankOf(due)) due = account;
    }
    return due?.line.values().next().value;
  }

  /** Starts an item's turn, which `finish` or `putBack` ends. */
  take(tenant: string, item: T): void {
    const account = this.#accountOf(tenant);
    this.delete(tenant, item);
    account.running++;
    if (this.#lastServed) this.#lastServed.rank = this.#nextRank++;
    this.#lastServed = account;
  }

  finish(tenant: string, item: T, usedMs: number, now: number): void {
    const account = this.#accountOf(tenant);
    account.usedMs = Math.min(account.usedMs + usedMs, this.#leastUsedMs(now, account) + MAX_LEAD_MS);
    account.running--;
    account.finishedAt = now;
    if (this.isBrief(item)) account.briefAt = now + usedMs / BRIEF_SHARE;
  }

  /** Returns an item that was taken to the front of its tenant's line. */
  putBack(tenant: string, item: T): void {
    const account = this.#accountOf(tenant);
    account.line = new Set([item, ...account.line]);
    account.running--;
    this.#size++;
  }

  /** Everything, in the order in which it would be taken if every turn were short. */
  inOrder(): T[] {
    const waiting = [...this.#accounts.values()].filter(({ line }) => line.size > 0);
    const leastMs = Math.min(...waiting.map(({ usedMs }) => usedMs));
    const ranked = waiting
      .sort((a, b) => this.#rankOf(a) - this.#rankOf(b))
      .flatMap(({ line, usedMs }) => {
        const firstRound = usedMs > leastMs + SLACK_MS ? this.#size : 0;
        return [...line].map((item, index) => ({ item, round: firstRound + index }));
      });
    return ranked.sort((a, b) => a.round - b.round).map(({ item }) => item);
  }

  #accountOf(tenant: string): Account<T> {
    let account = this.#accounts.get(tenant);
    if (!account) {
      account = { line: new Set(), running: 0, usedMs: 0, finishedAt: Number.NEGATIVE_INFINITY, briefAt: 0, rank: 0 };
      this.#accounts.set(tenant, account);
    }
    return account;
  }

  #mayBeBrief({ line: [first], running, briefAt }: Account<T>, now: number): boolean {
    return first !== undefined && running === 0 && now >= briefAt && this.isBrief(first);
  }

  /** The tenant that was served last goes behind all the others, even those that came since. */
  #rankOf(account: Account<T>): number {
    return account === this.#lastServed ? Number.MAX_SAFE_INTEGER : account.rank;
  }

  /** Of the tenants that are present. Infinite if there are none. */
  #leastUsedMs(now: number, except?: Account<T>): number {
    let leastMs = Number.POSITIVE_INFINITY;
    for (const account of this.#accounts.values()) {
      if (account !== except && isPresent(account, now)) leastMs = Math.min(leastMs, account.usedMs);
    }
    return leastMs;
  }

  #arrive(account: Account<T>, now: number): void {
    account.rank = this.#nextRank++;
    const othersMs = this.#leastUsedMs(now, account);
    if (account.running > 0 || othersMs === Number.POSITIVE_INFINITY) return;
    const awayMs = now - account.finishedAt;
    if (awayMs >= PAUSE_MS) {
      // Time away wears off a lead, but earns no credit.
      account.usedMs = Math.max(account.usedMs - awayMs, othersMs);
    } else if (account.usedMs + SLACK_MS < othersMs) {
      // The wire was kept idle for it.
      account.usedMs += awayMs;
    }
  }
}
