/** The link through which work is done in a hold: the client's side of a LockBus stream. */
import type { DescMessage, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { asBuswayError, BuswayError } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import { Serial } from "../../common/serial.js";
import { type AcquireSchema, LockBusRequestSchema, type LockBusResponse } from "../../gen/busway/v1/lock_pb.js";
import { type CallOptions, cancelled, checkOptions, checkTimeout, onAbort, waitFor } from "./call-options.js";
import { guarded, warnOf } from "./callbacks.js";
import { type Connection, encode } from "./connection.js";
import { isDrop } from "./drops.js";
import { decodeGrant, decodePosition, type Grant, type QueuePosition } from "./grant.js";
import { guardedDuplex } from "./guarded-duplex.js";
import type { Duplex, Link, Method, Operation, ResultKind } from "./link.js";
import type { LockCalls } from "./lock-calls.js";
import type { Outgoing } from "./operation-queue.js";
import { OperationStream } from "./operation-stream.js";

export interface WaitOptions extends CallOptions {
  /** Called for each controller that has to be waited for. If it throws, the wait fails with `CANCELLED`. */
  readonly onQueued?: ((queued: QueuePosition) => void) | undefined;
}

type Ending = "released" | "half-closed";

export class HoldLink extends OperationStream implements Link {
  readonly granted: Promise<Grant>;
  /** Resolves when the stream is over, however that came about. */
  readonly over: Promise<void>;
  /** Ends if the hold is lost, or never granted. */
  readonly lost = new Lifetime();
  grant: Grant | undefined;

  readonly #path: string;
  readonly #onQueued: (queued: QueuePosition) => void;
  /** Until it has been sent. */
  #acquire: MessageInitShape<typeof AcquireSchema> | undefined;
  /** The ending that was asked for. It is sent once all that was asked for before it has been. */
  #ending: Ending | undefined;
  #isEndingSent = false;
  #isOver = false;
  /** Why the stream is over, unless it ended as asked. */
  #failure: BuswayError | undefined;
  /**
   * A call that uses the token travels apart from the stream, so only waiting keeps it in order. The
   * line has such calls and the operations made after them. The ending waits for all of it.
   */
  readonly #line = new Serial();
  #inLine = 0;
  #settleWait = (_: Grant | BuswayError): void => {};
  #markOver = (): void => {};

  constructor(
    connection: Connection,
    private readonly calls: LockCalls,
    acquire: MessageInitShape<typeof AcquireSchema>,
    options: WaitOptions,
  ) {
    super(connection);
    const { signal, timeoutMs } = checkOptions(options);
    this.#onQueued = guarded("onQueued", options.onQueued, (error) => {
      if (this.grant || this.#isOver) warnOf(error);
      else this.cancel(error);
    });
    this.#acquire = acquire;
    this.#path = acquire.paths?.[0] ?? "";
    this.over = new Promise((resolve) => (this.#markOver = resolve));

    const late = (): void => this.cancel(new BuswayError("DEADLINE_EXCEEDED", `no grant within ${timeoutMs} ms`));
    const timer = timeoutMs ? setTimeout(late, checkTimeout(timeoutMs)) : undefined;
    const forgetSignal = onAbort(signal, () => this.cancel(cancelled(signal, false)));
    this.granted = new Promise((resolve, reject) => {
      this.#settleWait = (outcome) => {
        clearTimeout(timer);
        forgetSignal();
        if (outcome instanceof BuswayError) reject(outcome);
        else resolve(outcome);
      };
    });
    // Someone who only awaits the operations hears of a failure from them.
    this.granted.catch(() => {});
    if (signal?.aborted) this.cancel(cancelled(signal, false));
    else this.queue.schedule();
  }

  operate(operation: Operation, options?: CallOptions): Promise<ResultKind> {
    const refusal = this.#refusal();
    if (refusal) return Promise.reject(refusal.with({ path: operation?.path }));
    return this.#inLine === 0 ? this.queue.add(operation, options) : this.#operateInLine(operation, options);
  }

  async unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
  ): Promise<MessageShape<Output>> {
    const { atFront, leave } = this.#joinLine();
    try {
      const rest = await waitFor(this.#caughtUp(atFront), options, this.connection.options.timeoutMs);
      return await this.connection.unary(method, request, rest, (await this.granted).token);
    } finally {
      leave();
    }
  }

  /** A stream starts in its place in the line. Unless it is finite, it puts off nothing after it, and the release ends it. */
  async *stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
    finite = false,
  ): AsyncGenerator<MessageShape<Output>, void> {
    const { atFront, leave } = this.#joinLine();
    try {
      const rest = await waitFor(this.#caughtUp(atFront), options, MAX_TIMER_MS).finally(finite ? undefined : leave);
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
    const { atFront, leave } = this.#joinLine();
    await waitFor(this.#caughtUp(atFront), options, this.connection.options.timeoutMs).finally(leave);
    return guardedDuplex(this.connection, method, (await this.granted).token, onMessage, onEnd);
  }

  /** Ends the hold once all that was asked for is done. If the options cut that short, the stream is cancelled. */
  async end(ending: Ending, options?: CallOptions): Promise<void> {
    checkOptions(options);
    if (this.#isOver) return;
    this.#ending ??= ending;
    this.queue.schedule();
    await waitFor(this.over, options, this.connection.options.timeoutMs).catch((error: unknown) =>
      this.cancel(asBuswayError(error)),
    );
  }

  /** Abandons the hold under work that is still using it, which hears of that as a loss. */
  interrupt(why: BuswayError, options: CallOptions): Promise<void> {
    const isInUse = this.#refusal() === undefined;
    const ended = this.end("half-closed", options);
    if (isInUse) this.lost.end(this.#lostBy(why).with({ holdEnding: "half-closed" }));
    return ended;
  }

  /** Gives up the wait, or the hold, at once. */
  cancel(error: BuswayError): void {
    this.call?.cancel();
    this.#finish(error.with({ path: this.#path }), true);
  }

  protected get isWanted(): boolean {
    return !this.#isOver && !this.#isEndingSent;
  }

  protected open(): Duplex {
    return this.calls.open({
      onMessage: (response) => this.#receive(response),
      // If the server's own status arrives with no grant before it, nothing has run.
      onEnd: (error) => this.#finish(error, this.grant !== undefined || error?.wireTouched === true),
    });
  }

  protected send(call: Duplex): void {
    const mayEnd = this.#ending !== undefined && this.#inLine === 0;
    const encodeRequest = (outgoing: Partial<Outgoing>, isLast: boolean): Buffer =>
      encode(LockBusRequestSchema, {
        ...outgoing,
        ...(this.#acquire && { acquire: this.#acquire }),
        release: mayEnd && isLast && this.#ending === "released",
      });
    while (!this.#isEndingSent) {
      const operations = this.queue.take(encodeRequest);
      const isEnding = mayEnd && !this.queue.hasUnsent;
      if (!operations && !isEnding && !this.#acquire) return;
      call.send(operations ?? encodeRequest({}, isEnding));
      this.#acquire = undefined;
      this.#isEndingSent = isEnding;
    }
    call.halfClose();
  }

  protected onUnreachable(error: BuswayError): void {
    this.#finish(error, false);
  }

  /** Why no more work is taken, if none is. */
  #refusal(): BuswayError | undefined {
    return this.#failure ?? this.lost.ended ?? (this.#ending && this.#givenUp());
  }

  #givenUp(): BuswayError {
    const details = { path: this.#path, holdEnding: this.#ending };
    return new BuswayError("HOLD_LOST", `the hold on ${this.#path} was given up`, details);
  }

  #lostBy(cause: BuswayError): BuswayError {
    const holdEnding = isDrop(cause) ? "disconnected" : "revoked";
    const details = { path: this.#path, holdEnding, cause } as const;
    return new BuswayError("HOLD_LOST", `the hold on ${this.#path} was lost: ${cause.message}`, details);
  }

  #joinLine(): { atFront: Promise<void>; leave(): void } {
    const refusal = this.#refusal();
    if (refusal) throw refusal;
    let markGone = (): void => {};
    const gone = new Promise<void>((resolve) => (markGone = resolve));
    const atFront = this.#line.settled();
    void this.#line.run(() => gone);
    this.#inLine++;
    const leave = (): void => {
      markGone();
      this.#inLine--;
      this.queue.schedule();
    };
    return { atFront, leave };
  }

  async #caughtUp(atFront: Promise<void>): Promise<void> {
    await atFront;
    await this.granted;
    await this.queue.idle();
  }

  async #operateInLine(operation: Operation, options: CallOptions | undefined): Promise<ResultKind> {
    const { atFront, leave } = this.#joinLine();
    try {
      const rest = await waitFor(atFront, options, this.connection.options.timeoutMs);
      if (this.#isOver) throw this.#refusal();
      // Not awaited: the stream keeps the order from here on.
      return this.queue.add(operation, rest);
    } catch (error) {
      throw asBuswayError(error).with({ path: operation?.path });
    } finally {
      leave();
    }
  }

  #receive({ queued, granted, results }: LockBusResponse): void {
    if (queued && !this.#isOver) this.#onQueued(decodePosition(queued));
    if (granted && !this.#isOver) {
      this.grant = decodeGrant(granted);
      this.#settleWait(this.grant);
    }
    this.queue.receive(results);
  }

  #finish(error: BuswayError | undefined, mayHaveRun: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#markOver();
    this.queue.stopTimer();
    const isAsAsked = !error && this.#isEndingSent;
    // Most holds end here, with nobody to tell, and an error's stack is costly to take.
    if (isAsAsked && this.grant && this.queue.isIdle) return;

    let failure = error?.with({ wireTouched: false }) ?? this.#givenUp();
    if (this.grant && error && error.reason !== "HOLD_LOST") failure = this.#lostBy(error);
    this.#failure = failure;
    this.#settleWait(failure);
    this.queue.fail(failure, mayHaveRun);
    if (!isAsAsked) this.lost.end(failure);
  }
}
