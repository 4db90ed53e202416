/** Who is calling. The tenants can be replaced while the server runs. */
import { createHash } from "node:crypto";
import { BuswayError } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import { quote } from "../../common/text.js";
import { TimeSlices } from "../../common/time-slices.js";
import type { Tree } from "../i2c/tree/tree.js";
import type { Settings } from "../settings.js";
import type { AccessFile, TenantEntry } from "./access-file.js";
import { Policy } from "./policy.js";
import { Pool, Quota } from "./quota.js";

export interface Tenant {
  readonly policy: Policy;
  readonly quota: Quota;
  readonly settings: Settings;
  /** Ends when it loses anything that it had, and so ends all of its calls. */
  readonly lifetime: Lifetime;
}

export interface Credentials {
  readonly token: string | undefined;
  /** The CN and SANs of a certificate that has been verified. */
  readonly names: readonly string[];
}

/** A tenant, as one credential proves it. Its lifetime ends if that credential is withdrawn. */
export interface Session {
  readonly tenant: Tenant;
  readonly lifetime: Lifetime;
}

type TimeLimits = Pick<Settings, "holdCeilingMs" | "maxHoldMs" | "idleMs" | "maxReservationMs">;

function losesTime(before: TimeLimits, after: TimeLimits): boolean {
  return after.holdCeilingMs < before.holdCeilingMs || after.maxReservationMs < before.maxReservationMs;
}

function refusal(message: string): BuswayError {
  return new BuswayError("UNAUTHENTICATED", message);
}

export class Tenants {
  /** Everyone, until there is an access file. */
  readonly anyone: Session;
  readonly #pool: Pool;
  #file: AccessFile | undefined;
  /** Only those that have called, so a long file costs little more than its grants. */
  readonly #tenants = new Map<string, Tenant>();
  /** By credential. */
  readonly #sessions = new Map<string, Session>();
  /** By tenant. One outlasts a change of grants, as the calls that are ending still count against it. */
  readonly #quotas = new Map<string, Quota>();

  constructor(
    private readonly tree: Tree,
    private readonly settings: Settings,
  ) {
    this.#pool = new Pool(settings);
    const tenant = {
      policy: new Policy(tree, "", undefined),
      quota: new Quota(this.#pool, true),
      settings,
      lifetime: new Lifetime(),
    };
    this.anyone = { tenant, lifetime: new Lifetime() };
  }

  /** A token, if one is given, decides. A wrong one is never made good by a certificate. */
  authenticate({ token, names }: Credentials): Session {
    if (!this.#file) return this.anyone;
    // Only a hash is looked up, so the time that this takes says nothing about a token.
    const keys =
      token === undefined
        ? names.map((name) => `certificate:${name}`)
        : [`token:${createHash("sha256").update(token).digest("hex")}`];
    const [session, ...others] = keys.flatMap((key) => this.#sessionOf(key) ?? []);
    if (others.some(({ tenant }) => tenant !== session?.tenant))
      throw refusal("the certificate's names belong to more than one tenant");
    if (session) return session;
    if (token !== undefined) throw refusal("the token is not known");
    throw refusal(
      names.length > 0
        ? `no tenant has the certificate ${quote(names[0] ?? "")}`
        : "this server needs a token or a client certificate that its authority signed",
    );
  }

  /** A tenant that has only gained is kept, with its calls. The new file takes effect all at once. */
  async replace(file: AccessFile): Promise<void> {
    const slices = new TimeSlices();
    const kept = new Set<Tenant>();
    // A tenant that first calls during a pause is added to the map, and so is still met by this loop.
    for (const [name, tenant] of this.#tenants) {
      const entry = file.byName.get(name);
      const { policy, settings } = tenant;
      if (!entry || !policy.grants || losesTime(settings, this.#timeLimits(entry))) continue;
      if (await entry.grants.keepAll(policy.grants, slices)) kept.add(tenant);
    }

    this.#file = file;
    for (const [name, tenant] of [...this.#tenants]) {
      const entry = file.byName.get(name);
      if (!entry || !kept.has(tenant)) this.#end(name, tenant, entry !== undefined);
      else {
        tenant.policy.grants = entry.grants;
        Object.assign(tenant.settings, this.#timeLimits(entry));
      }
    }
    for (const [key, { tenant, lifetime }] of [...this.#sessions]) {
      if (kept.has(tenant) && file.byCredential.get(key)?.name === tenant.policy.tenant) continue;
      this.#sessions.delete(key);
      lifetime.end(refusal(`the ${key.split(":")[0]} was withdrawn`));
    }
  }

  #end(name: string, { lifetime }: Tenant, isStillListed: boolean): void {
    this.#tenants.delete(name);
    if (!isStillListed) this.#quotas.delete(name);
    lifetime.end(
      isStillListed
        ? new BuswayError(
            "PERMISSION_DENIED",
            `tenant ${quote(name)} has lost a grant, or some of its hold or reservation time`,
          )
        : refusal(`tenant ${quote(name)} was removed`),
    );
  }

  #sessionOf(credential: string): Session | undefined {
    const known = this.#sessions.get(credential);
    const entry = this.#file?.byCredential.get(credential);
    if (known || !entry) return known;
    const session = { tenant: this.#tenants.get(entry.name) ?? this.#admit(entry), lifetime: new Lifetime() };
    this.#sessions.set(credential, session);
    return session;
  }

  #admit(entry: TenantEntry): Tenant {
    const { name, grants } = entry;
    const tenant = {
      policy: new Policy(this.tree, name, grants, (dpio) => this.#file?.dpioNames.has(dpio) ?? false),
      quota: this.#quotas.get(name) ?? new Quota(this.#pool),
      settings: { ...this.settings, ...this.#timeLimits(entry) },
      lifetime: new Lifetime(),
    };
    this.#quotas.set(name, tenant.quota);
    this.#tenants.set(name, tenant);
    return tenant;
  }

  #timeLimits({ maxHoldMs = this.settings.maxHoldMs, maxReservationMs }: TenantEntry): TimeLimits {
    const holdCeilingMs = Math.min(maxHoldMs, this.settings.holdCeilingMs);
    return {
      holdCeilingMs,
      maxHoldMs: Math.min(this.settings.maxHoldMs, holdCeilingMs),
      idleMs: Math.min(this.settings.idleMs, holdCeilingMs),
      maxReservationMs: maxReservationMs ?? this.settings.maxReservationMs,
    };
  }
}
