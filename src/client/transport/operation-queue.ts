/** Operations on their way to a stream and back. Those asked for in one tick travel together. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { decodeError } from "../../common/error-message.js";
import { BuswayError, overLimit } from "../../common/errors.js";
import { waitWithin } from "../../common/grpc.js";
import { LIMITS, MAX_TIMER_MS } from "../../common/limits.js";
import type { OperationResult, OperationSchema } from "../../gen/busway/v1/io_pb.js";
import type { CleanupSchema } from "../../gen/busway/v1/lock_pb.js";
import { type CallOptions, cancelled, checkTimeout, onAbort } from "./connection.js";

type OperationInit = MessageInitShape<typeof OperationSchema>;
export type OperationKind = Extract<OperationInit["kind"], { case: string }>;
export type ResultKind = OperationResult["kind"];
type Steps = NonNullable<MessageInitShape<typeof CleanupSchema>["steps"]>;

export interface Request {
  readonly kind: OperationKind | { readonly case: "cleanup"; readonly value: Steps };
  readonly path: string;
  /** No less than its size once encoded. */
  readonly bytes: number;
}

/** What goes in one message. */
export interface Parcel {
  cleanup?: { id: number; steps: Steps };
  operations: OperationInit[];
  cancel: number[];
}

interface Pending extends Request {
  readonly id: number;
  readonly timeoutMs: number;
  readonly deadline: number;
  sent: boolean;
  settle(outcome: ResultKind | BuswayError): void;
}

/** Few enough that the wire starts on the first ones while the rest are being encoded. */
const PARCEL_OPERATIONS = 32;
const PARCEL_BYTES = LIMITS.messageBytes - 4096;

export class OperationQueue {
  readonly #unsent = new Set<Pending>();
  readonly #sent = new Map<number, Pending>();
  #cancel: number[] = [];
  #nextId = 0;
  #scheduled = false;
  #onIdle: (() => void)[] = [];

  /** @param onWork Called in the tick after there is something to `take`. */
  constructor(
    private readonly defaultTimeoutMs: number,
    private readonly onWork: () => void,
  ) {}

  get hasUnsent(): boolean {
    return this.#unsent.size > 0;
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

  add(request: Request, { signal, timeoutMs: given }: CallOptions = {}): Promise<ResultKind> {
    return new Promise((resolve, reject) => {
      const { path } = request;
      const timeoutMs = checkTimeout(given ?? this.defaultTimeoutMs);
      if (signal?.aborted) throw cancelled(signal, false).with({ path });
      if (request.bytes > PARCEL_BYTES) throw overLimit("message size", `${LIMITS.messageBytes} bytes`, path);
      const giveUp = (error: BuswayError): void => {
        // One that was sent keeps its place in the count until the server has answered it.
        if (!this.#unsent.delete(pending)) this.#cancel.push(pending.id);
        pending.settle(error.with({ path, wireTouched: pending.sent }));
        this.schedule();
        this.#checkIdle();
      };
      const timer = setTimeout(
        () => giveUp(new BuswayError("DEADLINE_EXCEEDED", `${path}: no answer within ${timeoutMs} ms`)),
        timeoutMs,
      );
      const forget = signal && onAbort(signal, () => giveUp(cancelled(signal, false)));
      this.#nextId = (this.#nextId % 0xffffffff) + 1;
      const pending: Pending = {
        kind: request.kind,
        path,
        bytes: request.bytes,
        id: this.#nextId,
        timeoutMs,
        deadline: performance.now() + timeoutMs,
        sent: false,
        settle(outcome) {
          clearTimeout(timer);
          forget?.();
          if (outcome instanceof BuswayError) reject(outcome);
          else resolve(outcome);
        },
      };
      this.#unsent.add(pending);
      this.schedule();
    });
  }

  schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    process.nextTick(() => {
      this.#scheduled = false;
      this.onWork();
    });
  }

  /** The next message's worth, as far as the server's limit on queued operations allows. */
  take(): Parcel | undefined {
    const parcel: Parcel = { operations: [], cancel: this.#cancel };
    this.#cancel = [];
    let bytes = 0;
    for (const pending of this.#unsent) {
      const { id, kind } = pending;
      const full = parcel.operations.length >= PARCEL_OPERATIONS || bytes + pending.bytes > PARCEL_BYTES;
      // A message's clean-up takes effect before its operations.
      if (full || this.#sent.size >= LIMITS.queuedOperations || (kind.case === "cleanup" && bytes > 0)) break;
      if (kind.case === "cleanup") parcel.cleanup = { id, steps: kind.value };
      else {
        const waitMs =
          pending.timeoutMs === MAX_TIMER_MS ? 0 : Math.max(1, waitWithin(pending.deadline - performance.now()));
        parcel.operations.push({ id, kind, waitMs });
      }
      bytes += pending.bytes;
      pending.sent = true;
      this.#unsent.delete(pending);
      this.#sent.set(id, pending);
    }
    return bytes > 0 || parcel.cancel.length > 0 ? parcel : undefined;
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
    for (const pending of [...this.#sent.values(), ...this.#unsent]) {
      pending.settle(error.with({ path: pending.path, wireTouched: pending.sent && mayHaveRun }));
    }
    this.#sent.clear();
    this.#unsent.clear();
    this.#cancel = [];
    this.#checkIdle();
  }

  #checkIdle(): void {
    if (this.isIdle) for (const resolve of this.#onIdle.splice(0)) resolve();
  }
}
