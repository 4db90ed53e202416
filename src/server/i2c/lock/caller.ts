import { Lifetime } from "../../../common/lifetime.js";
import type { Message } from "../protocol/backend.js";
import type { Hold } from "../transaction/hold.js";
import type { Access } from "../wire/admit.js";

export interface Identity {
  /** Empty when the server has no access file. */
  readonly tenant: string;
  /** The name that the client gave itself. */
  readonly client: string;
  readonly peer: string;
}

/** Throws unless the caller may put these messages on the wire. */
export type Authorize = (access: Access, messages: readonly Message[]) => void;

/** A reservation, as those who work inside it know it. */
export interface Pass {
  readonly id: string;
}

/** For the server's own traffic that must go on whoever has reserved what: keeping track of muxes, and safe values. */
export const MASTER_PASS: Pass = { id: "" };

/** On whose behalf, and on what terms, something is done. */
export interface Caller {
  readonly identity: Identity;
  /** Ends when the caller no longer wants the answer. */
  readonly lifetime: Lifetime;
  /** When to stop waiting for a controller, on the clock of `performance.now()`. */
  readonly waitUntil: number | undefined;
  /** The longest that it may keep others waiting at a stretch: its tenant's `max-hold-ms`. */
  readonly maxTurnMs: number;
  /** The hold that the caller works inside. */
  readonly hold: Hold | undefined;
  /** The reservation that the caller works inside. */
  readonly reservation: Pass | undefined;
  /** Absent if the caller may do anything. */
  readonly authorize: Authorize | undefined;
}

/** The server itself, at work for the reason given. */
export function serverCaller(reason: string): Caller {
  return {
    identity: { tenant: "", client: `busway (${reason})`, peer: "" },
    lifetime: new Lifetime(),
    waitUntil: undefined,
    maxTurnMs: Number.POSITIVE_INFINITY,
    hold: undefined,
    reservation: undefined,
    authorize: undefined,
  };
}

/** The same caller, for work that ends sooner or later than its own lifetime does. */
export function withLifetime(caller: Caller, lifetime: Lifetime): Caller {
  const { identity, waitUntil, maxTurnMs, hold, reservation, authorize } = caller;
  return { identity, lifetime, waitUntil, maxTurnMs, hold, reservation, authorize };
}
