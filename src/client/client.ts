import { decodeOwner } from "../common/error-message.js";
import { checkRange, type LockOwner } from "../common/errors.js";
import { waitWithin } from "../common/grpc.js";
import { AcquireSchema, LockService } from "../gen/busway/v1/lock_pb.js";
import { type GetServerInfoResponse, type Limits as LimitsMessage, ServerService } from "../gen/busway/v1/server_pb.js";
import { TraceService } from "../gen/busway/v1/trace_pb.js";
import { Hold, type LockOptions } from "./api/hold.js";
import { Scope } from "./api/scope.js";
import { decodeRecord, type TraceEvent, type TransferRecord } from "./api/trace.js";
import { present } from "./api/tree.js";
import { type CallOptions, type Connection, checkTimeout, closed, encode } from "./transport/connection.js";
import { HoldStream } from "./transport/hold-link.js";
import { Pipeline } from "./transport/pipeline.js";

export type Limits = Readonly<Omit<LimitsMessage, "$typeName" | "$unknown">>;

export interface ServerInfo {
  readonly version: string;
  /** The tenant that this client is. Empty if the server has no access file. */
  readonly tenant: string;
  readonly limits: Limits;
}

export interface LockState {
  readonly controller: string;
  /** Absent if the controller is free. */
  readonly holder?: LockOwner;
  /** In the order in which they would be served. */
  readonly waiters: readonly LockOwner[];
}

/** How long `close` lets a release take before it cancels the stream, which frees the bus too. */
const CLOSE_MS = 5000;

function decodeInfo({ version, tenant, limits }: GetServerInfoResponse): ServerInfo {
  const { $typeName: _type, $unknown: _unknown, ...plain } = present(limits);
  return { version, tenant, limits: plain };
}

/** A connection to one server. It reconnects by itself, but never repeats a transfer or retakes a hold. */
export class Client extends Scope implements AsyncDisposable {
  readonly #connection: Connection;
  readonly #inside: string | undefined;
  readonly #holds = new Set<HoldStream>();

  constructor(connection: Connection, inside: string | undefined) {
    const { queue } = new Pipeline(connection, inside);
    super({
      operate: (request, options) => queue.add(request, options),
      unary: (method, request, options) => connection.unary(method, request, options, inside),
      stream: (method, request, options) => connection.stream(method, request, options, inside),
      duplex: (method, onMessage, onEnd, options) =>
        connection.ready(options).then(() => connection.duplex(method, inside, onMessage, onEnd)),
    });
    this.#connection = connection;
    this.#inside = inside;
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
    const { timeoutMs, purpose = "", idleMs, maxHoldMs } = options;
    const time = (name: string, ms: number, min: number): number => checkRange(name, Math.ceil(ms), min, 0xffffffff);
    const waitMs = options.waitMs ?? (timeoutMs === undefined ? undefined : waitWithin(checkTimeout(timeoutMs)));
    const acquire = {
      paths: [paths].flat(),
      purpose,
      ...(waitMs !== undefined && waitMs !== Number.POSITIVE_INFINITY && { waitMs: time("waitMs", waitMs, 0) }),
      ...(idleMs !== undefined && { idleMs: time("idleMs", idleMs, 1) }),
      ...(maxHoldMs !== undefined && { maxHoldMs: time("maxHoldMs", maxHoldMs, 1) }),
    };
    // A value of the wrong type is refused here, and not a tick later where nobody can catch it.
    encode(AcquireSchema, acquire);
    const stream = new HoldStream(this.#connection, this.#inside, acquire, options);
    this.#holds.add(stream);
    void stream.over.then(() => this.#holds.delete(stream));
    return new Hold(stream);
  }

  /**
   * Runs `work` inside a hold. If it throws, the hold is abandoned, so that its clean-up runs. If the
   * hold was lost meanwhile, that is thrown even though `work` succeeded.
   */
  async withLock<T>(
    paths: string | readonly string[],
    work: (hold: Hold) => T | Promise<T>,
    options?: LockOptions,
  ): Promise<T> {
    const hold = await this.lock(paths, options);
    try {
      const result = await work(hold);
      await hold.release();
      hold.signal.throwIfAborted();
      return result;
    } finally {
      await hold.abandon();
    }
  }

  /** Who has each controller, and who is waiting. */
  async locks(path = "", options?: CallOptions): Promise<LockState[]> {
    const { locks } = await this.link.unary(LockService.method.listLocks, { path }, options);
    return locks.map(({ controller, holder, waiters }) => ({
      controller,
      ...(holder && { holder: decodeOwner(holder) }),
      waiters: waiters.map((waiter) => decodeOwner(waiter)),
    }));
  }

  /** Ends a hold by force, and says whose it was. Fails with `NOT_FOUND` if it has already ended. */
  async breakLock(
    grantId: string,
    options: CallOptions & { readonly reason?: string | undefined } = {},
  ): Promise<LockOwner> {
    return decodeOwner(
      (await this.link.unary(LockService.method.breakLock, { grantId, reason: options.reason ?? "" }, options)).holder,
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

  async serverInfo(options?: CallOptions): Promise<ServerInfo> {
    return decodeInfo(await this.link.unary(ServerService.method.getServerInfo, {}, options));
  }

  /** Releases this client's holds, and cancels whatever else it has under way. */
  async close(): Promise<void> {
    // The waits go first, or a release could grant one of them.
    for (const stream of this.#holds) if (!stream.grant) stream.cancel(closed());
    await Promise.all([...this.#holds].map((stream) => stream.end("released", { timeoutMs: CLOSE_MS })));
    this.#connection.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
