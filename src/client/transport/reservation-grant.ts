/** What the server says of reservations. */
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { decodeOwner } from "../../common/error-message.js";
import type { LockOwner } from "../../common/errors.js";
import { type HoldEnding, holdEndings } from "../../common/names.js";
import type * as pb from "../../gen/busway/v1/reservation_pb.js";

/** How the last reservation of something ended. */
export interface ReservationEnding {
  /** What was reserved: a path, or a DPIO's name. */
  readonly path: string;
  /** How it ended. Anything but `released` may have left work half done. */
  readonly ending: HoldEnding;
  /** Whose it was. */
  readonly holder: LockOwner;
  /** A step of its clean-up, or a safe value, failed or did not run. */
  readonly cleanupFailed: boolean;
}

/** Where a request for a reservation stands. */
export interface ReservationPosition {
  /** 1 is next. */
  readonly position: number;
  /** What it waits for: a path, a DPIO's name, or the controller that someone holds. */
  readonly path: string;
  /** Who has that, or is ahead in the line for it. */
  readonly holder: LockOwner;
}

/** A reservation, or a request that waits for one. */
export interface ReservationState {
  /** What it has or wants on this controller: paths, and DPIOs' names. */
  readonly paths: readonly string[];
  /** Whose it is and, once it is granted, when it expires. */
  readonly owner: LockOwner;
  /** Its place in line; 1 is next. Zero once it is granted. */
  readonly position: number;
  /** Its client has fallen silent, and it is in its grace time. */
  readonly silent: boolean;
  /** Whether it lets drivers' reads through. */
  readonly allowSensors: boolean;
}

export interface ReservationGrant {
  readonly grantId: string;
  readonly token: string;
  readonly paths: readonly string[];
  readonly slot: string | undefined;
  readonly expires: Date;
  readonly previous: readonly ReservationEnding[];
}

export function decodeExpiry({ expires }: Pick<pb.ReservationGranted, "expires">): Date {
  return expires ? timestampDate(expires) : new Date(0);
}

export function decodeReservationGrant(granted: pb.ReservationGranted): ReservationGrant {
  const { grantId, token, paths, slot } = granted;
  const previous = granted.previous.map(({ path, ending, holder, cleanupFailed }) => ({
    path,
    ending: holdEndings.name(ending) ?? "revoked",
    holder: decodeOwner(holder),
    cleanupFailed,
  }));
  return { grantId, token, paths, slot: slot || undefined, expires: decodeExpiry(granted), previous };
}

export function decodeReservationPosition({ position, path, holder }: pb.ReservationQueued): ReservationPosition {
  return { position, path, holder: decodeOwner(holder) };
}

export function decodeReservationState(state: pb.ReservationState): ReservationState {
  const { paths, owner, position, silent, allowSensors } = state;
  return { paths, owner: decodeOwner(owner), position, silent, allowSensors };
}
