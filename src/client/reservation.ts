import { BuswayError, checkFlag, checkRange } from "../common/errors.js";
import { RESERVATION_HEADER } from "../common/grpc.js";
import { MAX_TIMER_MS } from "../common/limits.js";
import { ReservationService } from "../gen/busway/v1/reservation_pb.js";
import { pack } from "./api/batch.js";
import { waitFields } from "./api/hold.js";
import type { Step } from "./api/steps.js";
import { Client, type Reserve } from "./client.js";
import { type CallOptions, checkOptions, waitFor } from "./transport/call-options.js";
import { guarded, warnOf } from "./transport/callbacks.js";
import { ClientLink } from "./transport/client-link.js";
import { Connection } from "./transport/connection.js";
import {
  decodeExpiry,
  type ReservationEnding,
  type ReservationGrant,
  type ReservationPosition,
} from "./transport/reservation-grant.js";
import { ReserveStream } from "./transport/reserve-stream.js";

/** `signal` and `timeoutMs` bear on the wait only, not on the reservation once it is granted. */
export interface ReserveOptions extends CallOptions {
  /** Take only the first of the paths that is free, and not all of them. */
  readonly any?: boolean | undefined;
  /** How long it lasts from the grant. The default is an hour, or the tenant's maximum if that is less. */
  readonly durationMs?: number | undefined;
  /** How long it is kept for a client that has fallen silent. The default is a minute. */
  readonly graceMs?: number | undefined;
  /** How long to wait before failing with `RESERVED`. Zero is a try. The default is no limit. */
  readonly waitMs?: number | undefined;
  /** Shown to whoever is refused or has to wait. */
  readonly purpose?: string | undefined;
  /** Let drivers' reads through, for other clients and the server's own polling. */
  readonly allowSensors?: boolean | undefined;
  /** Called whenever its place in line changes. If it throws, the wait fails with `CANCELLED`. */
  readonly onQueued?: ((queued: ReservationPosition) => void) | undefined;
}

/** Long, exclusive use of some devices and DPIOs. It is a client, whose calls may reach them. */
export class Reservation extends Client {
  /** Names the reservation in `locks` and for `breakLock`. Unlike the token, it is no secret. */
  readonly grantId: string;
  /** Give this to `connect` as `reservation`, or put it in BUSWAY_RESERVATION, to work inside it from elsewhere. */
  readonly token: string;
  /** What was granted: paths as the server writes them, and DPIOs' names. */
  readonly paths: readonly string[];
  /** The first of `paths` that is not a DPIO, if there is one. */
  readonly slot: string | undefined;
  /** How the last reservations of these things ended, since the server started. */
  readonly previous: readonly ReservationEnding[];
  /** Aborts, with a `BuswayError`, if the reservation is lost. A release does not abort it. */
  readonly signal: AbortSignal;
  /** Resolves once it is over, however that came about. */
  readonly ended: Promise<void>;

  readonly #stream: ReserveStream;
  readonly #link: ClientLink;
  readonly #timeoutMs: number;
  #expires: Date;

  constructor({ options }: Connection, stream: ReserveStream, grant: ReservationGrant) {
    const headers = { ...options.headers, [RESERVATION_HEADER]: grant.token };
    const connection = new Connection({ ...options, headers }, () => stream.over.ended ?? stream.givenUp());
    const link = new ClientLink(connection, undefined);
    super(connection, undefined, reserve, link);
    this.grantId = grant.grantId;
    this.token = grant.token;
    this.paths = grant.paths;
    this.slot = grant.slot;
    this.previous = grant.previous;
    this.#expires = grant.expires;
    this.#stream = stream;
    this.#link = link;
    this.#timeoutMs = options.timeoutMs;
    stream.over.onEnd(() => connection.close());
    this.ended = new Promise((resolve) => stream.over.onEnd(() => resolve()));
    const loss = new AbortController();
    stream.lost.onEnd((reason) => loss.abort(reason));
    this.signal = loss.signal;
  }

  /** When it ends unless it is extended, by the server's clock. */
  get expires(): Date {
    const told = this.#stream.grant?.expires;
    return told && told > this.#expires ? told : this.#expires;
  }

  /**
   * After `release` or `abandon`: whether a step of its clean-up, or a safe value, failed. Undefined until the server
   * has said, so also if the reservation was lost or the wait for its clean-up was cut short.
   */
  get cleanupFailed(): boolean | undefined {
    return this.#stream.cleanupFailed;
  }

  /** Puts off its expiry by this long, and gives the new one. Past the tenant's maximum, it fails and changes nothing. */
  async extend(byMs: number, options?: CallOptions): Promise<Date> {
    this.#expires = await extendThrough(this, byMs, options);
    return this.#expires;
  }

  /** Has the server run these steps, in place of any given before, when the reservation ends, even by a release. */
  async setCleanup(cleanup: readonly Step<unknown>[], options?: CallOptions): Promise<void> {
    await this.link.unary(ReservationService.method.setReservationCleanup, { steps: pack(cleanup).steps }, options);
  }

  /**
   * Ends it normally, after the operations already asked for, and resolves once its clean-up has run. It does not
   * fail if the reservation was lost, or if the clean-up failed: see `cleanupFailed`.
   */
  release(options?: CallOptions): Promise<void> {
    return this.#end("released", options);
  }

  /** As `release`, but the next owner is told that the work was not finished. */
  abandon(options?: CallOptions): Promise<void> {
    return this.#end("half-closed", options);
  }

  /** Releases it. The client that it came from stays open. */
  override close(): Promise<void> {
    return this.release();
  }

  async #end(ending: "released" | "half-closed", options: CallOptions | undefined): Promise<void> {
    checkOptions(options);
    const finished = this.#link.idle().then(() => super.close());
    // If the options cut that short, the ending is still sent, but is not waited for.
    const rest = await waitFor(finished, options, this.#timeoutMs).catch(() => ({ ...options, timeoutMs: 1 }));
    await this.#stream.end(ending, rest);
  }
}

/** Extends the reservation that a client works inside. */
export async function extendThrough({ link }: Client, byMs: number, options?: CallOptions): Promise<Date> {
  const request = { byMs: checkMs("the extension", byMs, 1) };
  return decodeExpiry(await link.unary(ReservationService.method.extendReservation, request, options));
}

/** A fraction is rounded up, and nothing else is converted. */
function checkMs(name: string, ms: number, least: number): number {
  return checkRange(name, typeof ms === "number" ? Math.ceil(ms) : ms, least, 0xffffffff);
}

export const reserve: Reserve = async (connection, holdToken, paths, options) => {
  const waitMs = options?.waitMs;
  if (waitMs !== undefined && waitMs !== Number.POSITIVE_INFINITY) checkMs("waitMs", waitMs, 0);
  const fields = waitFields(paths, options);
  const { durationMs, graceMs } = options;
  const request = {
    ...fields,
    any: checkFlag("any", options.any) ?? false,
    allowSensors: checkFlag("allowSensors", options.allowSensors) ?? false,
    ...(durationMs !== undefined && { durationMs: checkMs("durationMs", durationMs, 1) }),
    ...(graceMs !== undefined && { graceMs: checkMs("graceMs", graceMs, 0) }),
  };
  const onQueued = guarded("onQueued", options.onQueued, (error) => {
    if (stream.grant || stream.over.ended) warnOf(error);
    else stream.cancel(error);
  });
  await connection.ready(options);
  const stream = new ReserveStream(connection, holdToken, request, onQueued);
  await waitFor(stream.granted, options, MAX_TIMER_MS).catch((error: unknown) => {
    if (error instanceof BuswayError) stream.cancel(error);
    throw error;
  });
  return new Reservation(connection, stream, await stream.granted);
};
