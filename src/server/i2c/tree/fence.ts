/**
 * Where reservations meet the rest of the server. They are loaded only once a client asks for one, and while there
 * is none, each check is one look at an empty field.
 */
import type { LockOwner } from "../../../common/errors.js";
import type { HoldEnding } from "../../../common/names.js";
import type { Pin } from "../../gpio/controller.js";
import type { Caller } from "../lock/caller.js";
import type { Message } from "../protocol/backend.js";
import type { Access } from "../wire/admit.js";
import type { Place, Vacancy } from "./resolve.js";
import type { Device } from "./tree.js";

/** A `read` is a driver's, which a reservation may let through. All else is a `write`, raw reads included. */
export type Use = "read" | "write";

/** Work that outlasts a transaction, and that a new reservation must therefore wait for by itself. */
export interface Errand {
  readonly caller: Caller;
  readonly subject: Place | Pin;
  readonly use: Use;
  /** How long a reservation waits for it. After that, its next transfer is refused. By default, to its end. */
  readonly patienceMs?: number;
}

export interface Underway extends Errand {
  readonly since: Date;
}

export interface ReservationReport {
  readonly owner: LockOwner;
  readonly paths: readonly string[];
}

export type ReservationChange =
  { readonly extendedMs: number } | { readonly ending: HoldEnding; readonly cleanupFailed: boolean };

/** Each check throws `RESERVED` if the caller would reach what someone else has reserved. */
export interface Keeper {
  checkTransfer(caller: Caller, access: Access, messages: readonly Message[]): void;
  checkUse(caller: Caller, subject: Place | Pin, use: Use): void;
  /** Removing a mux takes away the ports below it too. */
  checkRemoval(caller: Caller, device: Device): void;
  /** It also refuses while a reservation is still waiting for earlier errands, which could otherwise starve it. */
  checkErrand(errand: Errand): void;
}

export class Fence {
  /** Present only while something is reserved. */
  keeper: Keeper | undefined;
  /** Each with the functions to call at its end. */
  readonly #errands = new Map<Underway, Set<() => void>>();

  get errands(): Underway[] {
    return [...this.#errands.keys()];
  }

  /** Throws `RESERVED`, or returns the function that ends the errand. */
  begin(errand: Errand): () => void {
    this.keeper?.checkErrand(errand);
    const waiters = new Set<() => void>();
    const underway = { ...errand, since: new Date() };
    this.#errands.set(underway, waiters);
    return () => {
      if (this.#errands.delete(underway)) for (const wake of waiters) wake();
    };
  }

  /** Runs an errand on the wire. Inside a hold it is none, since a reservation waits for the whole hold. */
  async during<T>(errand: Errand & { readonly subject: Device | Vacancy }, work: () => Promise<T>): Promise<T> {
    if (errand.caller.hold?.lockOn(errand.subject.port.controller)) return work();
    const end = this.begin(errand);
    return work().finally(end);
  }

  /** Calls the listener when the errand ends, or now if it has. Returns a function that removes it. */
  onEnd(errand: Underway, listener: () => void): () => void {
    const waiters = this.#errands.get(errand)?.add(listener);
    if (!waiters) listener();
    return () => waiters?.delete(listener);
  }
}
