/** How much of the server each tenant is using, and all of them together. */
import { type Adjustable, overSetting, type Settings } from "../settings.js";
import { Pacer } from "./pacer.js";

const SETTING = {
  streams: "tenantStreams",
  holds: "tenantHolds",
  operations: "tenantOperations",
  bytes: "tenantBytes",
} as const satisfies Record<string, Adjustable>;

export type Resource = keyof typeof SETTING;

/** This much of the server's bytes is only for tenants that have little, so that a few cannot shut out the rest. */
const RESERVED_SHARE = 1 / 4;
/** A tenant has little while it has less than this share of the server's bytes. */
const MODEST_SHARE = 1 / 48;

/** A tenant's requests may take this share of the main thread while another tenant is at work. */
const CONTENDED_SHARE = 0.25;
/** A tenant's watchers and traces may take this share, together. */
const WATCH_SHARE = 0.15;
/** A tenant is at work for this long after each request. */
const ACTIVE_MS = 1000;

/** What all tenants share. */
export class Pool {
  bytes = 0;
  #lastActive: Quota | undefined;
  #lastActiveAt = Number.NEGATIVE_INFINITY;
  /** When a tenant other than the last was active. */
  #otherActiveAt = Number.NEGATIVE_INFINITY;

  constructor(readonly settings: Settings) {}

  /** Notes that a tenant is at work, and returns the share of the main thread that it may have. */
  shareFor(quota: Quota, now: number): number {
    if (quota !== this.#lastActive) this.#otherActiveAt = this.#lastActiveAt;
    this.#lastActive = quota;
    this.#lastActiveAt = now;
    return now - this.#otherActiveAt < ACTIVE_MS ? CONTENDED_SHARE : 1;
  }
}

export class Quota {
  readonly used: Record<Resource, number> = { streams: 0, holds: 0, operations: 0, bytes: 0 };
  /** Its requests are decoded and checked through this. */
  readonly pacer: Pacer;
  /** All that is done for its watchers and traces goes through this, however many they are. */
  readonly watchPacer = new Pacer(() => WATCH_SHARE);

  constructor(private readonly pool: Pool) {
    this.pacer = new Pacer((now) => pool.shareFor(this, now));
  }

  check(resource: Resource, amount: number): void {
    const { settings, bytes } = this.pool;
    const wanted = this.used[resource] + amount;
    if (wanted > settings[SETTING[resource]]) throw overSetting(SETTING[resource], settings[SETTING[resource]]);
    if (resource !== "bytes") return;
    const { serverBytes } = settings;
    const reserved = wanted < serverBytes * MODEST_SHARE ? 0 : serverBytes * RESERVED_SHARE;
    if (bytes + amount > serverBytes - reserved) throw overSetting("serverBytes", serverBytes);
  }

  take(resource: Resource, amount = 1): void {
    this.check(resource, amount);
    this.give(resource, -amount);
  }

  give(resource: Resource, amount = 1): void {
    this.used[resource] -= amount;
    if (resource === "bytes") this.pool.bytes -= amount;
  }
}
