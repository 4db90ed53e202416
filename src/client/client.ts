import { timestampDate } from "@bufbuild/protobuf/wkt";
import { decodeOwner } from "../common/error-message.js";
import type { LockOwner } from "../common/errors.js";
import type { PartInfo } from "../common/part.js";
import { DriverService } from "../gen/busway/v1/driver_pb.js";
import { LockService } from "../gen/busway/v1/lock_pb.js";
import { type GetServerInfoResponse, type Limits as LimitsMessage, ServerService } from "../gen/busway/v1/server_pb.js";
import { TraceService } from "../gen/busway/v1/trace_pb.js";
import { present } from "./api/answers.js";
import { decodePart } from "./api/drivers.js";
import { acquireFor, Hold, type LockOptions } from "./api/hold.js";
import { Scope } from "./api/scope.js";
import { decodeRecord, type TraceEvent, type TransferRecord } from "./api/trace.js";
import type { Reservation, ReserveOptions } from "./reservation.js";
import type { CallOptions } from "./transport/call-options.js";
import { checkCallback } from "./transport/callbacks.js";
import { ClientLink } from "./transport/client-link.js";
import { type Connection, closed } from "./transport/connection.js";
import { HoldLink } from "./transport/hold-link.js";
import { LockCalls } from "./transport/lock-calls.js";
import { decodeReservationState, type ReservationState } from "./transport/reservation-grant.js";

/** The limits that are in force for this tenant. `docs/limits.md` gives the reason for each. */
export type Limits = Readonly<Omit<LimitsMessage, "$typeName" | "$unknown">>;

/** What a server says of itself. */
export interface ServerInfo {
  /** The server's release, such as `0.2.0`. */
  readonly version: string;
  /** The tenant that this client is. Empty if the server has no access file. */
  readonly tenant: string;
  /** Those in force for this tenant. */
  readonly limits: Limits;
  /** What its clock said. Every time that it gives is by that clock. Absent from a server of release 0.1.0. */
  readonly time?: Date;
}

/** Who has a controller, and who is waiting for it. */
export interface LockState {
  /** The controller's name. Empty in an entry that has only the reservations of DPIOs that are on no bus. */
  readonly controller: string;
  /** Absent if the controller is free. */
  readonly holder?: LockOwner;
  /** In the order in which they would be served. */
  readonly waiters: readonly LockOwner[];
  /** The reservations of things on it, and then the requests that wait for one. Absent if there are none. */
  readonly reservations?: readonly ReservationState[];
}

/** Takes a reservation. A `Reservation` is itself a client, so a client is given this and does not import it. */
export type Reserve = (
  connection: Connection,
  holdToken: string | undefined,
  paths: string | readonly string[],
  options: ReserveOptions,
) => Promise<Reservation>;

/** How long `close` lets a release take before it cancels the stream, which frees the bus too. */
const CLOSE_MS = 5000;

function decodeInfo({ version, tenant, limits, time }: GetServerInfoResponse): ServerInfo {
  const { $typeName: _type, $unknown: _unknown, ...plain } = present(limits);
  return { version, tenant, limits: plain, ...(time && { time: timestampDate(time) }) };
}

/** A connection to one server. It reconnects by itself, but never repeats a transfer or retakes a hold. */
export class Client extends Scope implements AsyncDisposable {
  readonly #connection: Connection;
  readonly #lockCalls: LockCalls;
  readonly #holds = new Set<HoldLink>();
  /** The holds whose `withLock` has not finished its work. */
  readonly #atWork = new Set<HoldLink>();

  readonly #reserve: (paths: string | readonly string[], options: ReserveOptions) => Promise<Reservation>;
  readonly #reservations = new Set<Reservation>();

  constructor(
    connection: Connection,
    holdToken: string | undefined,
    reserve: Reserve,
    link = new ClientLink(connection, holdToken),
  ) {
    super(link);
    this.#reserve = (paths, options) => reserve(connection, holdToken, paths, options);
    this.#connection = connection;
    this.#lockCalls = new LockCalls(connection, holdToken);
  }

  /** Waits for a hold on the controllers that the paths are under. */
  async lock(paths: string | readonly string[], options?: LockOptions): Promise<Hold> {
    const hold = this.requestLock(paths, options);
    await hold.granted;
    return hold;
  }

  /**
   * Asks for a hold without waiting for it. Operations and the release can be issued at once, and all
   * cost one round trip together. If the wait fails, they fail with its error.
   */
  requestLock(paths: string | readonly string[], options: LockOptions = {}): Hold {
    return new Hold(this.#request(paths, options));
  }

  /**
   * Runs `work` inside a hold. If it throws, or the client is closed first, the hold is abandoned, so that its
   * clean-up runs. If the hold was lost meanwhile, that is thrown even though `work` succeeded.
   */
  async withLock<T>(
    paths: string | readonly string[],
    work: (hold: Hold) => T | Promise<T>,
    options: LockOptions = {},
  ): Promise<T> {
    checkCallback("the work", work);
    const link = this.#request(paths, options);
    this.#atWork.add(link);
    try {
      await link.granted;
      const result = await work(new Hold(link));
      await link.end("released");
      link.lost.check();
      return result;
    } finally {
      this.#atWork.delete(link);
      await link.end("half-closed");
    }
  }

  /** The parts that the server has drivers for, its board's own among them. With a name, only that part. */
  async parts(name = "", options?: CallOptions): Promise<PartInfo[]> {
    return (await this.link.unary(DriverService.method.listParts, { name }, options)).parts.map(decodePart);
  }

  /**
   * Waits for long, exclusive use of ports, devices and DPIOs, which leaves their wire shared. Work through the
   * reservation: this client is refused like any other.
   */
  async reserve(paths: string | readonly string[], options: ReserveOptions = {}): Promise<Reservation> {
    const reservation = await this.#reserve(paths, options);
    this.#reservations.add(reservation);
    void reservation.ended.then(() => this.#reservations.delete(reservation));
    return reservation;
  }

  /** Who has each controller, who is waiting, and what is reserved. */
  async locks(path = "", options?: CallOptions): Promise<LockState[]> {
    const { locks } = await this.link.unary(LockService.method.listLocks, { path }, options);
    return locks.map(({ controller, holder, waiters, reservations }) => ({
      controller,
      ...(holder && { holder: decodeOwner(holder) }),
      waiters: waiters.map((waiter) => decodeOwner(waiter)),
      ...(reservations.length > 0 && { reservations: reservations.map(decodeReservationState) }),
    }));
  }

  /** Ends a hold or a reservation by force, and says whose it was. Fails with `NOT_FOUND` if it has already ended. */
  async breakLock(
    grantId: string,
    options: CallOptions & {
      /** Told to the holder. */
      readonly reason?: string | undefined;
    } = {},
  ): Promise<LockOwner> {
    return decodeOwner(
      (await this.link.unary(LockService.method.breakLock, { grantId, reason: options?.reason ?? "" }, options)).holder,
    );
  }

  /** The traffic on the wire, as it happens. */
  async *trace(path = "", options?: CallOptions): AsyncGenerator<TraceEvent, void> {
    let started = false;
    for await (const { records, lost } of this.link.stream(TraceService.method.trace, { path }, options)) {
      if (!started) yield { kind: "started" };
      started = true;
      for (const record of records) yield { kind: "transfer", ...decodeRecord(record) };
      if (lost > 0) yield { kind: "lost", count: lost };
    }
  }

  /** The recent failed transfers, oldest first. */
  async failures(path = "", options?: CallOptions): Promise<TransferRecord[]> {
    return (await this.link.unary(TraceService.method.listFailures, { path }, options)).records.map(decodeRecord);
  }

  /** The server's version, this client's tenant, and the limits in force. */
  async serverInfo(options?: CallOptions): Promise<ServerInfo> {
    return decodeInfo(await this.link.unary(ServerService.method.getServerInfo, {}, options));
  }

  /**
   * Releases this client's holds and reservations, and cancels whatever else it has under way. A `withLock` that is still at
   * work has not finished with its devices, so its hold is abandoned, and its clean-up runs.
   */
  async close(): Promise<void> {
    // The waits go first, or a release could grant one of them.
    for (const link of this.#holds) if (!link.grant) link.cancel(closed());
    const limit = { timeoutMs: CLOSE_MS };
    await Promise.all(
      [...this.#holds].map((link) =>
        this.#atWork.has(link) ? link.interrupt(closed(), limit) : link.end("released", limit),
      ),
    );
    await Promise.all([...this.#reservations].map((reservation) => reservation.release(limit)));
    this.#connection.close();
  }

  /** Closes the client, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #request(paths: string | readonly string[], options: LockOptions): HoldLink {
    const link = new HoldLink(this.#connection, this.#lockCalls, acquireFor(paths, options), options);
    this.#holds.add(link);
    void link.over.then(() => this.#holds.delete(link));
    return link;
  }
}
