/** Who is calling. The tenants can be replaced while the server runs. */
import { createHash } from "node:crypto";
import { BuswayError } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import { quote } from "../../common/text.js";
import type { Tree } from "../i2c/tree/tree.js";
import type { Settings } from "../settings.js";
import type { TenantEntry } from "./access-file.js";
import { type Grant, Policy } from "./policy.js";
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

function includes(wide: Grant, narrow: Grant): boolean {
  const sameThing = wide.kind === narrow.kind && wide.name === narrow.name;
  const registers =
    !wide.registers || (narrow.registers?.every((register) => wide.registers?.includes(register)) ?? false);
  return (
    sameThing &&
    registers &&
    (wide.undeclared || !narrow.undeclared) &&
    narrow.allow.every((right) => wide.allow.includes(right))
  );
}

function refusal(message: string): BuswayError {
  return new BuswayError("UNAUTHENTICATED", message);
}

export class Tenants {
  /** Everyone, until there is an access file. */
  readonly anyone: Session;
  readonly #pool: Pool;
  #byName = new Map<string, Tenant>();
  #byCredential: Map<string, Session> | undefined;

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
    const known = this.#byCredential;
    if (!known) return this.anyone;
    // Only a hash is looked up, so the time that this takes says nothing about a token.
    const keys =
      token === undefined
        ? names.map((name) => `certificate:${name}`)
        : [`token:${createHash("sha256").update(token).digest("hex")}`];
    const [session, ...others] = keys.flatMap((key) => known.get(key) ?? []);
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

  replace(entries: readonly TenantEntry[]): void {
    const [oldTenants, oldSessions] = [this.#byName, this.#byCredential ?? new Map<string, Session>()];
    this.#byName = new Map();
    this.#byCredential = new Map();
    for (const entry of entries) {
      const tenant = this.#update(oldTenants.get(entry.name), entry);
      this.#byName.set(entry.name, tenant);
      for (const key of entry.credentials) {
        const old = oldSessions.get(key);
        this.#byCredential.set(key, old?.tenant === tenant ? old : { tenant, lifetime: new Lifetime() });
      }
    }
    for (const [name, old] of oldTenants) {
      if (this.#byName.get(name) === old) continue;
      old.lifetime.end(
        this.#byName.has(name)
          ? new BuswayError("PERMISSION_DENIED", `tenant ${quote(name)} has lost a grant, or some of its hold time`)
          : refusal(`tenant ${quote(name)} was removed`),
      );
    }
    for (const [key, old] of oldSessions)
      if (this.#byCredential.get(key) !== old) old.lifetime.end(refusal(`the ${key.split(":")[0]} was withdrawn`));
  }

  /** A tenant that has only gained is kept, with its calls. */
  #update(old: Tenant | undefined, { name, grants, maxHoldMs = this.settings.maxHoldMs }: TenantEntry): Tenant {
    const holdCeilingMs = Math.min(maxHoldMs, this.settings.holdCeilingMs);
    const limits = {
      holdCeilingMs,
      maxHoldMs: Math.min(this.settings.maxHoldMs, holdCeilingMs),
      idleMs: Math.min(this.settings.idleMs, holdCeilingMs),
    };
    const keepsAll =
      old?.policy.grants?.every((had) => grants.some((grant) => includes(grant, had))) &&
      holdCeilingMs >= old.settings.holdCeilingMs;
    if (!old || !keepsAll)
      return {
        policy: new Policy(this.tree, name, grants),
        quota: old?.quota ?? new Quota(this.#pool),
        settings: { ...this.settings, ...limits },
        lifetime: new Lifetime(),
      };
    old.policy.grants = grants;
    Object.assign(old.settings, limits);
    return old;
  }
}
