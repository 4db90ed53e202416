import type { LockOwner } from "./errors.js";
import { quote } from "./text.js";

function describeClient({ tenant, client, peer }: LockOwner): string {
  const parts = [tenant && `tenant ${quote(tenant)}`, client && quote(client), peer && `at ${peer}`];
  return parts.filter(Boolean).join(" ") || "another client";
}

export function describeOwner(owner: LockOwner): string {
  const { purpose, grantId, since } = owner;
  const what = grantId ? `grant ${grantId}` : "a single operation";
  return `${describeClient(owner)} since ${since.toISOString()} (${what}${purpose && `, for ${quote(purpose)}`})`;
}

/** `tenant "lab" for "flashing" until 2025-01-01T12:00:00.000Z`, with as much as is known. */
export function describeReserver(owner: LockOwner): string {
  const { purpose, grantId, expires } = owner;
  const until = expires && `until ${expires.toISOString()}`;
  const parts = [describeClient(owner), purpose && `for ${quote(purpose)}`, until, grantId && `(grant ${grantId})`];
  return parts.filter(Boolean).join(" ");
}

/** Why `path` is out of reach. `reserved` is empty if the reader may not know what is reserved. */
export function describeReservation(path: string, reserved: string, owner: LockOwner): string {
  const subject = reserved === path ? path : `${path} needs ${reserved || "something"}, which`;
  return `${subject} is ${owner.expires ? "reserved by" : "being kept for"} ${describeReserver(owner)}`;
}
