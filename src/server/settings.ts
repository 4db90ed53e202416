/** The limits that an operator may change. `docs/limits.md` gives the reason for each. */
import { BuswayError } from "../common/errors.js";

const MEBIBYTE = 1024 * 1024;

/** Those that `serve --limit NAME=VALUE` sets. */
export const ADJUSTABLE = {
  batchWireMs: { name: "batch-wire-ms", value: 2000, what: "time on the wire per batch, in ms," },
  cleanupWireMs: { name: "cleanup-wire-ms", value: 250, what: "time on the wire for a hold's clean-ups, in ms," },
  tenantStreams: { name: "tenant-streams", value: 1024, what: "streams per tenant" },
  tenantHolds: { name: "tenant-holds", value: 512, what: "holds and waiters for a hold per tenant" },
  tenantReservations: { name: "tenant-reservations", value: 256, what: "reservations and waiters for one per tenant" },
  maxReservationMs: { name: "max-reservation-ms", value: 4 * 3_600_000, what: "a reservation's time, in ms," },
  tenantOperations: { name: "tenant-operations", value: 8192, what: "waiting operations per tenant" },
  tenantBytes: { name: "tenant-bytes", value: 16 * MEBIBYTE, what: "bytes waiting in a tenant's requests and replies" },
  serverBytes: {
    name: "server-bytes",
    value: 48 * MEBIBYTE,
    what: "bytes waiting in all tenants' requests and replies",
  },
  tenantAddedBytes: {
    name: "tenant-added-bytes",
    value: 8 * MEBIBYTE,
    what: "bytes of memory for the devices and DPIOs that a tenant has added",
  },
  addedBytes: {
    name: "added-bytes",
    value: 16 * MEBIBYTE,
    what: "bytes of memory for the devices and DPIOs that all tenants have added",
  },
  connections: { name: "connections", value: 512, what: "connections" },
  hostConnections: { name: "host-connections", value: 256, what: "connections from one host" },
} as const;

export type Adjustable = keyof typeof ADJUSTABLE;

export interface Settings extends Readonly<Record<Adjustable, number>> {
  /** The idle limit of a hold that asks for none. */
  readonly idleMs: number;
  /** The maximum time of a hold that asks for none. */
  readonly maxHoldMs: number;
  /** The most that a hold can ask for either, and the longest that anything may keep other tenants waiting. */
  readonly holdCeilingMs: number;
  /** The longest that a frozen or cut-off client goes unnoticed. */
  readonly keepaliveMs: number;
}

export const DEFAULT_SETTINGS: Settings = {
  idleMs: 10_000,
  maxHoldMs: 60_000,
  holdCeilingMs: 600_000,
  keepaliveMs: 8000,
  ...(Object.fromEntries(Object.entries(ADJUSTABLE).map(([key, { value }]) => [key, value])) as Record<
    Adjustable,
    number
  >),
};

export const DEFAULT_AUDIT_BYTES = 2 * MEBIBYTE;

/** @param need How much was asked for, as in "this would take 2500". */
export function overSetting(key: Adjustable, limit: number, need?: string, path?: string): BuswayError {
  const { name, what } = ADJUSTABLE[key];
  const message = `the limit on ${what} is ${limit}${need ? `, and ${need}` : ""}; "serve --limit ${name}=N" raises it`;
  return new BuswayError("LIMIT_EXCEEDED", message, { path });
}

/** A refusal for what could keep other tenants waiting too long. */
export function overHoldCeiling(what: string, limitMs: number, need?: string, path?: string): BuswayError {
  const raise = "the tenant's max-hold-ms in the access file raises it, as far as the server's --hold-ceiling";
  const message = `the limit on ${what} is ${limitMs} ms${need ? `, and ${need}` : ""}; ${raise}`;
  return new BuswayError("LIMIT_EXCEEDED", message, { path });
}
