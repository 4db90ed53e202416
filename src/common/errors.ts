import type { ErrorReason } from "../gen/busway/v1/error_pb.js";
import type { AttributeFault, HoldEnding } from "./names.js";
import { shown } from "./text.js";

/** The stable cause of a failure. `docs/errors.md` says what each means. */
export type Reason = Exclude<keyof typeof ErrorReason, "UNSPECIFIED">;

/** gRPC's status codes. They are repeated here so that the core need not load gRPC. */
export const STATUS = {
  CANCELLED: 1,
  INVALID_ARGUMENT: 3,
  DEADLINE_EXCEEDED: 4,
  NOT_FOUND: 5,
  ALREADY_EXISTS: 6,
  PERMISSION_DENIED: 7,
  RESOURCE_EXHAUSTED: 8,
  FAILED_PRECONDITION: 9,
  ABORTED: 10,
  UNIMPLEMENTED: 12,
  INTERNAL: 13,
  UNAVAILABLE: 14,
  DATA_LOSS: 15,
  UNAUTHENTICATED: 16,
} as const;

// No failure on the wire is UNAVAILABLE, which proxies and client libraries take as leave to retry.
export const STATUS_OF: Readonly<Record<Reason, keyof typeof STATUS>> = {
  INVALID_ARGUMENT: "INVALID_ARGUMENT",
  NOT_FOUND: "NOT_FOUND",
  NAME_IN_USE: "ALREADY_EXISTS",
  ADDRESS_IN_USE: "ALREADY_EXISTS",
  ADDRESS_RESERVED: "INVALID_ARGUMENT",
  HAS_CHILDREN: "FAILED_PRECONDITION",
  UNSUPPORTED: "UNIMPLEMENTED",
  READ_ONLY: "FAILED_PRECONDITION",
  KERNEL_OWNED: "FAILED_PRECONDITION",
  MUX_MANAGED: "FAILED_PRECONDITION",
  MUX_FAILED: "ABORTED",
  ADDRESS_NACK: "ABORTED",
  DATA_NACK: "ABORTED",
  BUS_TIMEOUT: "ABORTED",
  ARBITRATION_LOST: "ABORTED",
  PEC_MISMATCH: "DATA_LOSS",
  PROTOCOL_ERROR: "ABORTED",
  IO_ERROR: "ABORTED",
  CONTROLLER_UNAVAILABLE: "FAILED_PRECONDITION",
  LOCK_BUSY: "ABORTED",
  HOLD_LOST: "ABORTED",
  NOT_HELD: "FAILED_PRECONDITION",
  LIMIT_EXCEEDED: "RESOURCE_EXHAUSTED",
  UNAUTHENTICATED: "UNAUTHENTICATED",
  PERMISSION_DENIED: "PERMISSION_DENIED",
  CANCELLED: "CANCELLED",
  DEADLINE_EXCEEDED: "DEADLINE_EXCEEDED",
  UNAVAILABLE: "UNAVAILABLE",
  INTERNAL: "INTERNAL",
  DEVICE_FAULT: "ABORTED",
  DEVICE_BUSY: "ABORTED",
  WRITE_FAILED: "DATA_LOSS",
  POLL_TIMEOUT: "ABORTED",
  STORAGE_FAILED: "FAILED_PRECONDITION",
  BAD_ATTRIBUTES: "INVALID_ARGUMENT",
  PIN_FROZEN: "FAILED_PRECONDITION",
  HAS_DPIO: "FAILED_PRECONDITION",
  DPIO_BUSY: "ABORTED",
  PORT_QUARANTINED: "FAILED_PRECONDITION",
  NOT_READY: "ABORTED",
  KERNEL_DRIVER_FAILED: "ABORTED",
  PIN_UNNAMED: "FAILED_PRECONDITION",
  RESERVED: "FAILED_PRECONDITION",
  POWERED_OFF: "FAILED_PRECONDITION",
};

/** Someone who has a controller or a reservation, or is waiting for it. */
export interface LockOwner {
  /** Names the hold for `breakLock`. Empty for a single operation. */
  readonly grantId: string;
  /** Empty if the server has no access file. */
  readonly tenant: string;
  /** The name that the client gave itself. Not verified. */
  readonly client: string;
  /** The address from which it connected. Empty on a Unix socket. */
  readonly peer: string;
  /** Why it wants the controller, in its own words. */
  readonly purpose: string;
  /** When it was granted the controller, or began to wait. */
  readonly since: Date;
  /** When it ends at the latest, unless it is extended. For a granted reservation and, in `locks`, a granted hold. */
  readonly expires?: Date;
}

/** An attribute that a pin could not be given. */
export interface BadAttribute {
  /** The attribute's name. */
  readonly name: string;
  /** Why it was refused. */
  readonly cause: AttributeFault;
}

export interface ErrorDetails {
  /** The path that the request was about. */
  readonly path?: string | undefined;
  /** False only if the request certainly put nothing on the wire. */
  readonly wireTouched?: boolean | undefined;
  /** The mux at which the request failed. */
  readonly hop?: string | undefined;
  /** With `LOCK_BUSY`, who has the controller. With `RESERVED`, whose the reservation is. */
  readonly holder?: LockOwner | undefined;
  /** With `HOLD_LOST`, how the hold or reservation ended. */
  readonly holdEnding?: HoldEnding | undefined;
  /** A path, or `dpio:NAME`: what has the address (`ADDRESS_IN_USE`), is `RESERVED`, or gives no power (`POWERED_OFF`). */
  readonly conflict?: string | undefined;
  /** With `BAD_ATTRIBUTES`, every bad attribute. */
  readonly attributes?: readonly BadAttribute[] | undefined;
  /** From an EEPROM write, how many bytes from the start were written and read back. */
  readonly bytesWritten?: number | undefined;
  /** From a batch, the index of the step that failed. */
  readonly failedStep?: number | undefined;
  /** From a batch, the results of the steps that succeeded. */
  readonly results?: readonly unknown[] | undefined;
}

let keepStacks = true;

/** For a server, where these errors are routine, their stacks are never shown, and taking one costs more than a transfer's checks. */
export function dropErrorStacks(): void {
  keepStacks = false;
}

/** Every failure, on the server and in the SDK. Test `reason`, never the message. */
export class BuswayError extends Error {
  /** The same for every reason. */
  override readonly name = "BuswayError";
  /** The stable cause. */
  readonly reason: Reason;
  /** The path that the request was about. Empty if there is none. */
  readonly path: string;
  /** False only if the request certainly put nothing on the wire. */
  readonly wireTouched: boolean;
  /** The mux at which the request failed. */
  declare readonly hop?: string;
  /** With `LOCK_BUSY`, who has the controller. With `RESERVED`, whose the reservation is. */
  declare readonly holder?: LockOwner;
  /** With `HOLD_LOST`, how the hold or reservation ended. */
  declare readonly holdEnding?: HoldEnding;
  /** A path, or `dpio:NAME`: what has the address (`ADDRESS_IN_USE`), is `RESERVED`, or gives no power (`POWERED_OFF`). */
  declare readonly conflict?: string;
  /** With `BAD_ATTRIBUTES`, every bad attribute. */
  declare readonly attributes?: readonly BadAttribute[];
  /** From an EEPROM write, how many bytes from the start were written and read back. */
  declare readonly bytesWritten?: number;
  /** From a batch, the index of the step that failed. */
  declare readonly failedStep?: number;
  /** From a batch, the results of the steps that succeeded. */
  declare readonly results?: readonly unknown[];

  constructor(reason: Reason, message: string, details: ErrorDetails & { readonly cause?: unknown } = {}) {
    const { cause, path, wireTouched, ...rest } = details;
    const { stackTraceLimit } = Error;
    if (!keepStacks) Error.stackTraceLimit = 0;
    super(message, cause === undefined ? undefined : { cause });
    if (!keepStacks) Error.stackTraceLimit = stackTraceLimit;
    this.reason = reason;
    this.path = path ?? "";
    this.wireTouched = wireTouched ?? false;
    Object.assign(this, Object.fromEntries(Object.entries(rest).filter(([, value]) => value !== undefined)));
  }

  /** The gRPC status code that goes with the reason. */
  get code(): number {
    return STATUS[STATUS_OF[this.reason]];
  }

  /** A copy with some details, or the message, replaced. */
  with(
    changes: ErrorDetails & {
      /** In place of the present one. */
      readonly message?: string;
    },
  ): BuswayError {
    const { reason, message, ...details } = { ...this.toJSON(), ...changes };
    return new BuswayError(reason, message, { ...details, cause: this.cause });
  }

  /** The reason, the message and the details, as a plain object. */
  toJSON(): ErrorDetails & {
    /** The stable cause. */
    reason: Reason;
    /** For people. */
    message: string;
  } {
    const { name: _name, reason, ...details }: ErrorDetails & { name: string; reason: Reason } = this;
    return { reason, message: this.message, ...details };
  }
}

export function invalid(message: string, path?: string): BuswayError {
  return new BuswayError("INVALID_ARGUMENT", message, { path });
}

/** For a limit that is the same on every server. One that can be raised says how. */
export function overLimit(what: string, limit: number | string, path?: string): BuswayError {
  return new BuswayError("LIMIT_EXCEEDED", `the limit on ${what} is ${limit}; no setting raises it`, { path });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Anything else that was thrown is a fault of ours, and may have struck at any point. */
export function asBuswayError(error: unknown): BuswayError {
  if (error instanceof BuswayError) return error;
  return new BuswayError("INTERNAL", `internal error: ${messageOf(error)}`, { wireTouched: true, cause: error });
}

/** Returns `value` if it is a whole number from `min` to `max`. */
export function checkRange(what: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(`${what} must be a whole number from ${min} to ${max}, not ${shown(value)}`);
}

/** To JavaScript the text "false" is true, so a flag is never converted. */
export function checkFlag(what: string, value: unknown): boolean | undefined {
  if (value === undefined || typeof value === "boolean") return value;
  throw invalid(`${what} must be true or false, not ${shown(value)}`);
}
