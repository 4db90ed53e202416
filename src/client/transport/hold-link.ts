/** The client's side of a LockBus stream. It is also the link through which work is done in the hold. */
import type { DescMessage, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { decodeOwner } from "../../common/error-message.js";
import { asBuswayError, BuswayError, type LockOwner } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import { type HoldEnding, holdEndings } from "../../common/names.js";
import {
  type AcquireSchema,
  type Granted,
  LockBusRequestSchema,
  type LockBusResponse,
  LockService,
} from "../../gen/busway/v1/lock_pb.js";
import {
  type CallOptions,
  type Connection,
  cancelled,
  checkTimeout,
  type Duplex,
  encode,
  type Method,
  onAbort,
  waitFor,
} from "./connection.js";
import type { Link } from "./link.js";
import { OperationQueue, type Request, type ResultKind } from "./operation-queue.js";

/** The last hold on a controller ended without a release, so its devices may be half way through something. */
export interface AbnormalEnding {
  readonly controller: string;
  readonly ending: HoldEnding;
  readonly holder: LockOwner;
  readonly cleanupFailed: boolean;
}

export interface Grant {
  /** Its public name, as `locks` shows it and `breakLock` takes it. */
  readonly grantId: string;
  /** A secret that lets other clients of the same tenant work inside the hold. */
  readonly token: string;
  readonly controllers: readonly string[];
  readonly idleMs: number;
  readonly maxHoldMs: number;
  readonly previous: readonly AbnormalEnding[];
}

export interface QueuePosition {
  readonly controller: string;
  /** 1 is next. */
  readonly position: number;
  readonly holder: LockOwner;
}

export interface WaitOptions extends CallOptions {
  /** Called for each controller that has to be waited for. */
  readonly onQueued?: ((queued: QueuePosition) => void) | undefined;
}

function decodeGrant({ grantId, token, controllers, idleMs, maxHoldMs, previous }: Granted): Grant {
  return {
    ...{ grantId, token, controllers, idleMs, maxHoldMs },
    previous: previous.map(({ controller, ending, holder, cleanupFailed }) => ({
      controller,
      ending: holdEndings.name(ending) ?? "revoked",
      holder: decodeOwner(holder),
      cleanupFailed,
    })),
  };
}

export class HoldStream implements Link {
  readonly granted: Promise<Grant>;
  /** Resolves when the stream is over, however that came about. */
  readonly over: Promise<unknown>;
  /** Ends if the hold is lost, or never granted. */
  readonly lost = new Lifetime();
  grant: Grant | undefined;

  readonly #queue: OperationQueue;
  readonly #finished = new Lifetime();
  readonly #path: string;
  #acquire: MessageInitShape<typeof AcquireSchema> | undefined;
  #stream: Duplex | undefined;
  #connecting = false;
  #ending: "released" | "half-closed" | undefined;
  #closed = false;
  /**
   * A call that uses the token travels apart from the stream, so only waiting keeps it in order. The
   * line has such calls and the operations made after them. The ending waits for all of it.
   */
  #line: Promise<unknown> = Promise.resolve();
  #inLine = 0;
  #onGranted = (_: Grant): void => {};

  constructor(
    private readonly connection: Connection,
    private readonly parent: string | undefined,
    acquire: MessageInitShape<typeof AcquireSchema>,
    private readonly options: WaitOptions,
  ) {
    const { signal, timeoutMs } = options;
    this.#acquire = acquire;
    this.#path = acquire.paths?.[0] ?? "";
    this.#queue = new OperationQueue(connection.options.timeoutMs, () => this.#flush());
    this.over = new Promise((resolve) => this.#finished.onEnd(resolve));

    const late = (): void => this.cancel(new BuswayError("DEADLINE_EXCEEDED", `no grant within ${timeoutMs} ms`));
    const timer = timeoutMs === undefined ? undefined : setTimeout(late, checkTimeout(timeoutMs));
    const forget = onAbort(signal, () => this.cancel(cancelled(signal, false)));
    const stopWaiting = (): void => {
      clearTimeout(timer);
      forget();
    };
    this.granted = new Promise((resolve, reject) => {
      this.#onGranted = (grant) => {
        stopWaiting();
        resolve(grant);
      };
      this.#finished.onEnd((reason) => {
        stopWaiting();
        reject(reason);
      });
    });
    // Someone who only awaits the operations hears of a failure from them.
    this.granted.catch(() => {});
    if (signal?.aborted) this.cancel(cancelled(signal, false));
    else this.#queue.schedule();
  }

  operate(request: Request, options?: CallOptions): Promise<ResultKind> {
    const refusal = this.#refusal();
    if (refusal) return Promise.reject(refusal.with({ path: request.path }));
    return this.#inLine === 0 ? this.#queue.add(request, options) : this.#operateInTurn(request, options);
  }

  async unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
  ): Promise<MessageShape<Output>> {
    const { turn, leave } = this.#joinLine();
    try {
      const rest = await waitFor(this.#caughtUp(turn), options, this.connection.options.timeoutMs);
      return await this.connection.unary(method, request, rest, (await this.granted).token);
    } finally {
      leave();
    }
  }

  /** A stream starts in its turn. Unless it is finite, it puts off nothing after it, and the release ends it. */
  async *stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
    finite = false,
  ): AsyncGenerator<MessageShape<Output>, void> {
    const { turn, leave } = this.#joinLine();
    try {
      const rest = await waitFor(this.#caughtUp(turn), options, MAX_TIMER_MS).finally(finite ? undefined : leave);
      yield* this.connection.stream(method, request, rest, (await this.granted).token);
    } finally {
      if (finite) leave();
    }
  }

  /** Like a stream, it ends with the hold. */
  async duplex<Output extends DescMessage>(
    method: Method<"bidi_streaming", DescMessage, Output>,
    onMessage: (message: MessageShape<Output>) => void,
    onEnd: (error: BuswayError | undefined) => void,
    options?: CallOptions,
  ): Promise<Duplex> {
    const { turn, leave } = this.#joinLine();
    await waitFor(this.#caughtUp(turn), options, this.connection.options.timeoutMs).finally(leave);
    return this.connection.duplex(method, (await this.granted).token, onMessage, onEnd);
  }

  /** Ends the hold once all that was asked for is done. If the options cut that short, the stream is cancelled. */
  async end(ending: "released" | "half-closed", options?: CallOptions): Promise<void> {
    this.#ending ??= ending;
    this.#queue.schedule();
    await waitFor(this.over, options, this.connection.options.timeoutMs).catch((error: unknown) =>
      this.cancel(asBuswayError(error)),
    );
  }

  /** Gives up the wait, or the hold, at once. */
  cancel(error: BuswayError): void {
    this.#stream?.cancel();
    this.#finish(error.with({ path: this.#path }), true);
  }

  #ended(): BuswayError {
    return new BuswayError("HOLD_LOST", `the hold on ${this.#path} was given up`, {
      path: this.#path,
      holdEnding: this.#ending,
    });
  }

  #refusal(): BuswayError | undefined {
    return this.#finished.ended ?? (this.#ending && this.#ended());
  }

  #joinLine(): { turn: Promise<unknown>; leave(): void } {
    const refusal = this.#refusal();
    if (refusal) throw refusal;
    const turn = this.#line;
    let left = (): void => {};
    const gone = new Promise<void>((resolve) => (left = resolve));
    this.#line = turn.then(() => gone);
    this.#inLine++;
    const leave = (): void => {
      left();
      this.#inLine--;
      this.#queue.schedule();
    };
    return { turn, leave };
  }

  async #caughtUp(turn: Promise<unknown>): Promise<void> {
    await turn;
    await this.granted;
    await this.#queue.idle();
  }

  async #operateInTurn(request: Request, options: CallOptions | undefined): Promise<ResultKind> {
    const { turn, leave } = this.#joinLine();
    try {
      const rest = await waitFor(turn, options, this.connection.options.timeoutMs);
      this.#finished.check();
      // Not awaited: the stream keeps the order from here on.
      return this.#queue.add(request, rest);
    } catch (error) {
      throw asBuswayError(error).with({ path: request.path });
    } finally {
      leave();
    }
  }

  #flush(): void {
    if (this.#finished.ended || this.#connecting || this.#closed) return;
    if (!this.#stream && !this.connection.isReady) return void this.#reconnect();
    this.#stream ??= this.connection.duplex(
      LockService.method.lockBus,
      this.parent,
      (response) => this.#receive(response),
      // If the server's own status arrives with no grant before it, nothing has run.
      (error) => this.#finish(error, this.grant !== undefined || error?.wireTouched === true),
    );
    while (!this.#closed) {
      const parcel = this.#queue.take();
      const ending = this.#queue.hasUnsent || this.#inLine > 0 ? undefined : this.#ending;
      if (!parcel && !ending && !this.#acquire) return;
      this.#stream.send(
        encode(LockBusRequestSchema, {
          ...parcel,
          ...(this.#acquire && { acquire: this.#acquire }),
          release: ending === "released",
        }),
      );
      this.#acquire = undefined;
      this.#closed = ending !== undefined;
    }
    this.#stream.halfClose();
  }

  async #reconnect(): Promise<void> {
    this.#connecting = true;
    await this.connection.ready().catch((error: unknown) => this.#finish(asBuswayError(error), false));
    this.#connecting = false;
    this.#queue.schedule();
  }

  #receive({ queued, granted, results }: LockBusResponse): void {
    if (queued)
      this.options.onQueued?.({
        controller: queued.controller,
        position: queued.position,
        holder: decodeOwner(queued.holder),
      });
    if (granted) {
      this.grant = decodeGrant(granted);
      this.#onGranted(this.grant);
    }
    this.#queue.receive(results);
  }

  #finish(error: BuswayError | undefined, mayHaveRun: boolean): void {
    if (this.#finished.ended) return;
    let reason = error?.with({ wireTouched: false }) ?? this.#ended();
    if (this.grant && reason.reason !== "HOLD_LOST") {
      const holdEnding = reason.reason === "UNAVAILABLE" || reason.reason === "CANCELLED" ? "disconnected" : "revoked";
      reason = new BuswayError("HOLD_LOST", `the hold on ${this.#path} was lost: ${reason.message}`, {
        path: this.#path,
        holdEnding,
        cause: error,
      });
    }
    this.#finished.end(reason);
    this.#queue.fail(reason, mayHaveRun);
    if (error || !this.#closed) this.lost.end(reason);
  }
}
