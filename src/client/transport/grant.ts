/** What the server says while a hold is waited for and granted. */
import { decodeOwner } from "../../common/error-message.js";
import type { LockOwner } from "../../common/errors.js";
import { type HoldEnding, holdEndings } from "../../common/names.js";
import type { Granted, Queued } from "../../gen/busway/v1/lock_pb.js";

/** The last hold on a controller ended without a release, so its devices may be half way through something. */
export interface AbnormalEnding {
  /** The controller that it held. */
  readonly controller: string;
  /** How it ended. */
  readonly ending: HoldEnding;
  /** Whose it was. */
  readonly holder: LockOwner;
  /** A step of its clean-up failed, or did not run. */
  readonly cleanupFailed: boolean;
}

/** The terms of a hold. */
export interface Grant {
  /** Its public name, as `locks` shows it and `breakLock` takes it. */
  readonly grantId: string;
  /** A secret that lets other clients of the same tenant work inside the hold. */
  readonly token: string;
  /** The controllers that it holds. */
  readonly controllers: readonly string[];
  /** It ends if nothing is done in it for this long. */
  readonly idleMs: number;
  /** It ends this long after the grant. */
  readonly maxHoldMs: number;
  /** The holds before this one that ended abnormally. */
  readonly previous: readonly AbnormalEnding[];
}

/** Where a request for a hold stands in one controller's queue. */
export interface QueuePosition {
  /** The controller that is waited for. */
  readonly controller: string;
  /** 1 is next. */
  readonly position: number;
  /** Who has the controller now. */
  readonly holder: LockOwner;
}

export function decodeGrant({ grantId, token, controllers, idleMs, maxHoldMs, previous: endings }: Granted): Grant {
  const previous = endings.map(({ controller, ending, holder, cleanupFailed }) => ({
    controller,
    ending: holdEndings.name(ending) ?? "revoked",
    holder: decodeOwner(holder),
    cleanupFailed,
  }));
  return { grantId, token, controllers, idleMs, maxHoldMs, previous };
}

export function decodePosition({ controller, position, holder }: Queued): QueuePosition {
  return { controller, position, holder: decodeOwner(holder) };
}
