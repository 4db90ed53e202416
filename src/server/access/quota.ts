/** How much of the server each tenant is using, and all of them together. */
import { type Adjustable, overSetting, type Settings } from "../settings.js";
import { Pacer } from "./pacer.js";

const SETTING = {
  streams: "tenantStreams",
  holds: "tenantHolds",
  reservations: "tenantReservations",
  operations: "tenantOperations",
  bytes: "tenantBytes",
} as const satisfies Record<string, Adjustable>;

export type Resource = keyof typeof SETTING;

/** This much of the server's bytes is only for tenants that have little, so that a few cannot shut out the rest. */
const RESERVED_SHARE = 1 / 4;
/** A tenant has little while it has less than this share of the server's bytes. */
const MODEST_SHARE = 1 / 48;

/** A tenant's requests may take this share of the main thread while another tenant is at work. */
const REQUEST_SHARE = 0.2;
/** The same, for beginning and refusing its calls. */
const CALL_SHARE = 0.15;
/** All watchers and traces may take this share together. The tenants that have some at work divide it equally. */
const WATCH_SHARE = 0.2;
/** What waits for watchers may fill this much of a tenant's bytes, so that there is still room for its requests. */
const WATCH_BYTES_SHARE = 1 / 2;
/** A tenant is at work for this long after each request. */
const ACTIVE_MS = 1000;

/** What all tenants share. */
export class Pool {
  bytes = 0;
  #lastActive: Quota | undefined;
  #lastActiveAt = Number.NEGATIVE_INFINITY;
  /** When a tenant other than the last was active. */
  #otherActiveAt = Number.NEGATIVE_INFINITY;
  /** When each tenant's watchers were last at work, oldest first. */
  readonly #watchedAt = new Map<Quota, number>();

  constructor(readonly settings: Settings) {}

  /** Notes that a tenant is at work, and returns whether another is too. */
  isContended(quota: Quota, now: number): boolean {
    if (quota.isAnonymous) return now - this.#lastActiveAt < ACTIVE_MS;
    if (quota !== this.#lastActive) this.#otherActiveAt = this.#lastActiveAt;
    this.#lastActive = quota;
    this.#lastActiveAt = now;
    return now - this.#otherActiveAt < ACTIVE_MS;
  }

  /** Notes that a tenant's watchers are at work, and returns the share of the main thread that they may have. */
  watchShareFor(quota: Quota, now: number): number {
    this.#watchedAt.delete(quota);
    for (const [other, at] of this.#watchedAt) {
      if (now - at < ACTIVE_MS) break;
      this.#watchedAt.delete(other);
    }
    return WATCH_SHARE / this.#watchedAt.set(quota, now).size;
  }
}

export class Quota {
  readonly used: Record<Resource, number> = { streams: 0, holds: 0, reservations: 0, operations: 0, bytes: 0 };
  /** Its requests are decoded and checked through this. */
  readonly pacer: Pacer;
  /** The beginning of each of its calls is charged to this, and so is each refusal. */
  readonly callPacer: Pacer;
  /** All that is done for its watchers and traces goes through this, however many they are. */
  readonly watchPacer: Pacer;

  /** @param isAnonymous It is for callers with no credentials. Their health checks do not make tenants share the thread. */
  constructor(
    private readonly pool: Pool,
    readonly isAnonymous = false,
  ) {
    this.pacer = new Pacer((now) => (pool.isContended(this, now) ? REQUEST_SHARE : 1));
    this.callPacer = new Pacer((now) => (pool.isContended(this, now) ? CALL_SHARE : 1));
    this.watchPacer = new Pacer((now) => pool.watchShareFor(this, now));
  }

  check(resource: Resource, amount: number): void {
    const { settings } = this.pool;
    const wanted = this.used[resource] + amount;
    if (wanted > settings[SETTING[resource]]) throw overSetting(SETTING[resource], settings[SETTING[resource]]);
    if (resource === "bytes" && !this.#serverHasRoom(amount)) throw overSetting("serverBytes", settings.serverBytes);
  }

  take(resource: Resource, amount = 1): void {
    this.check(resource, amount);
    this.give(resource, -amount);
  }

  /** Takes bytes for something that can be dropped instead. Whether there was room. */
  takeForWatching(bytes: number): boolean {
    const mostBytes = this.pool.settings.tenantBytes * WATCH_BYTES_SHARE;
    const hasRoom = this.used.bytes + bytes <= mostBytes && this.#serverHasRoom(bytes);
    if (hasRoom) this.give("bytes", -bytes);
    return hasRoom;
  }

  give(resource: Resource, amount = 1): void {
    this.used[resource] -= amount;
    if (resource === "bytes") this.pool.bytes -= amount;
  }

  #serverHasRoom(bytes: number): boolean {
    const { serverBytes } = this.pool.settings;
    const isModest = this.used.bytes + bytes < serverBytes * MODEST_SHARE;
    return this.pool.bytes + bytes <= serverBytes * (isModest ? 1 : 1 - RESERVED_SHARE);
  }
}
