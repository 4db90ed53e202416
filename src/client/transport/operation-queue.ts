/** Operations on their way to a stream and back. Those asked for in one tick travel together. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { decodeError } from "../../common/error-message.js";
import { asBuswayError, BuswayError, invalid, overLimit } from "../../common/errors.js";
import { waitWithin } from "../../common/grpc.js";
import { LIMITS, MAX_TIMER_MS } from "../../common/limits.js";
import type { OperationResult, OperationSchema } from "../../gen/busway/v1/io_pb.js";
import { type CallOptions, cancelled, checkOptions, checkTimeout, onAbort } from "./call-options.js";
import type { CleanupSteps, Operation, ResultKind } from "./link.js";

/** The fields that a Pipeline request and a LockBus request share, and the clean-up that only the second has. */
export interface Outgoing {
  cleanup?: { id: number; steps: CleanupSteps };
  operations: MessageInitShape<typeof OperationSchema>[];
  cancel: number[];
}

/** Few enough that the wire starts on the first ones while the rest are being encoded. */
const MESSAGE_OPERATIONS = 32;
const MESSAGE_BYTES = LIMITS.messageBytes - 4096;

/** An operation that has not been answered. */
class Pending {
  isSent = false;
  /** On the clock of `performance.now`. Infinite once its caller has been answered. */
  deadline: number;
  forgetSignal: (() => void) | undefined;

  constructor(
    readonly id: number,
    readonly operation: Operation,
    readonly timeoutMs: number,
    private readonly resolve: (result: ResultKind) => void,
    private readonly reject: (error: BuswayError) => void,
  ) {
    this.deadline = timeoutMs === MAX_TIMER_MS ? Number.POSITIVE_INFINITY : performance.now() + timeoutMs;
  }

  settle(outcome: ResultKind | BuswayError): void {
    this.deadline = Number.POSITIVE_INFINITY;
    this.forgetSignal?.();
    if (outcome instanceof BuswayError) this.reject(outcome);
    else this.resolve(outcome);
  }

  addTo(outgoing: Outgoing): Outgoing {
    const { id, deadline } = this;
    const { kind } = this.operation;
    // To the server, a wait of zero is no limit.
    const waitMs = Number.isFinite(deadline) ? Math.max(1, waitWithin(deadline - performance.now())) : 0;
    if (kind.case === "cleanup") outgoing.cleanup = { id, steps: kind.value };
    else outgoing.operations.push({ id, kind, waitMs });
    return outgoing;
  }
}

export class OperationQueue {
  readonly #unsent = new Set<Pending>();
  readonly #sent = new Map<number, Pending>();
  #cancel: number[] = [];
  #nextId = 0;
  #isScheduled = false;
  #onIdle: (() => void)[] = [];
  /** One timer serves every deadline, since a timer for each operation costs more than encoding it. */
  #timer: NodeJS.Timeout | undefined;
  #timerDue = Number.POSITIVE_INFINITY;

  /** @param onWork Called in the tick after there is something to `take`. */
  constructor(
    private readonly defaultTimeoutMs: number,
    private readonly onWork: () => void,
  ) {}

  get hasUnsent(): boolean {
    return this.#unsent.size > 0;
  }

  get hasUnanswered(): boolean {
    return this.#sent.size > 0;
  }

  get isIdle(): boolean {
    return this.#unsent.size === 0 && this.#sent.size === 0;
  }

  /** Resolves once there is nothing to send and nothing unanswered. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle.push(resolve);
      this.#checkIdle();
    });
  }

  add(operation: Operation, options?: CallOptions): Promise<ResultKind> {
    return new Promise((resolve, reject) => {
      const { signal, timeoutMs } = checkOptions(options);
      if (typeof operation?.kind?.case !== "string" || typeof operation.path !== "string" || !(operation.bytes >= 0))
        throw invalid("an operation must have a kind, a path and its size in bytes");
      const { path, bytes } = operation;
      if (signal?.aborted) throw cancelled(signal, false).with({ path });
      if (bytes > MESSAGE_BYTES) throw overLimit("message size", `${LIMITS.messageBytes} bytes`, path);
      this.#nextId = (this.#nextId % 0xffffffff) + 1;
      const limit = checkTimeout(timeoutMs ?? this.defaultTimeoutMs);
      const pending = new Pending(this.#nextId, operation, limit, resolve, reject);
      if (signal) pending.forgetSignal = onAbort(signal, () => this.#giveUp(pending, cancelled(signal, false)));
      this.#unsent.add(pending);
      this.#wakeBy(pending.deadline);
      this.schedule();
    });
  }

  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    process.nextTick(this.#work);
  }

  readonly #work = (): void => {
    this.#isScheduled = false;
    this.onWork();
  };

  /**
   * Encodes the next message's worth, as far as the server's limit on queued operations allows. An operation
   * that cannot be encoded fails alone. `encode` is told whether the message empties the queue.
   */
  take(encode: (outgoing: Outgoing, isLast: boolean) => Buffer): Buffer | undefined {
    const next = this.#nextToSend();
    if (next.length === 0 && this.#cancel.length === 0) return undefined;
    const outgoing: Outgoing = { operations: [], cancel: this.#cancel };
    let message: Buffer;
    try {
      for (const pending of next) pending.addTo(outgoing);
      message = encode(outgoing, next.length === this.#unsent.size);
    } catch (error) {
      if (!this.#dropMalformed(next, encode)) throw error;
      return this.take(encode);
    }
    this.#cancel = [];
    for (const pending of next) {
      pending.isSent = true;
      this.#unsent.delete(pending);
      this.#sent.set(pending.id, pending);
    }
    return message;
  }

  receive(results: readonly OperationResult[]): void {
    for (const { id, kind } of results) {
      this.#sent.get(id)?.settle(kind.case === "error" ? decodeError(kind.value) : kind);
      this.#sent.delete(id);
    }
    if (this.hasUnsent) this.schedule();
    this.#checkIdle();
  }

  /** Fails everything. Unless `mayHaveRun` is false, what was sent may have reached the wire. */
  fail(error: BuswayError, mayHaveRun = true): void {
    for (const pending of this.#all()) {
      pending.settle(error.with({ path: pending.operation.path, wireTouched: pending.isSent && mayHaveRun }));
    }
    this.#sent.clear();
    this.#unsent.clear();
    this.#cancel = [];
    this.stopTimer();
    this.#checkIdle();
  }

  /** For a queue that is finished with, which its timer would otherwise keep in memory. */
  stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timerDue = Number.POSITIVE_INFINITY;
  }

  #all(): Pending[] {
    return [...this.#sent.values(), ...this.#unsent];
  }

  #nextToSend(): Pending[] {
    const most = Math.min(MESSAGE_OPERATIONS, LIMITS.queuedOperations - this.#sent.size);
    const next: Pending[] = [];
    let bytes = 0;
    for (const pending of this.#unsent) {
      bytes += pending.operation.bytes;
      if (next.length >= most || bytes > MESSAGE_BYTES) break;
      // A message's clean-up takes effect before its operations, so it may only come first.
      if (pending.operation.kind.case === "cleanup" && next.length > 0) break;
      next.push(pending);
    }
    return next;
  }

  /** Says whether it found any. */
  #dropMalformed(suspects: readonly Pending[], encode: (outgoing: Outgoing, isLast: boolean) => Buffer): boolean {
    const before = this.#unsent.size;
    for (const pending of suspects) {
      try {
        encode(pending.addTo({ operations: [], cancel: [] }), false);
      } catch (error) {
        this.#giveUp(pending, asBuswayError(error));
      }
    }
    return this.#unsent.size < before;
  }

  #giveUp(pending: Pending, error: BuswayError): void {
    // One that was sent keeps its place in the count until the server has answered it.
    if (!this.#unsent.delete(pending)) this.#cancel.push(pending.id);
    pending.settle(error.with({ path: pending.operation.path, wireTouched: pending.isSent }));
    this.schedule();
    this.#checkIdle();
  }

  /** The timer outlasts the operation that set it, so it must not keep the process alive. The stream does that. */
  #wakeBy(deadline: number): void {
    if (deadline >= this.#timerDue) return;
    clearTimeout(this.#timer);
    this.#timerDue = deadline;
    this.#timer = setTimeout(() => this.#expire(), Math.ceil(deadline - performance.now())).unref();
  }

  #expire(): void {
    this.stopTimer();
    const now = performance.now();
    let earliest = Number.POSITIVE_INFINITY;
    for (const pending of this.#all()) {
      const { deadline, timeoutMs, operation } = pending;
      if (deadline > now) earliest = Math.min(earliest, deadline);
      else
        this.#giveUp(
          pending,
          new BuswayError("DEADLINE_EXCEEDED", `${operation.path}: no answer within ${timeoutMs} ms`),
        );
    }
    this.#wakeBy(earliest);
  }

  #checkIdle(): void {
    if (this.isIdle && this.#onIdle.length > 0) for (const resolve of this.#onIdle.splice(0)) resolve();
  }
}
