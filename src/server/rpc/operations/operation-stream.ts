/** The bookkeeping that Pipeline and LockBus share: what is unanswered, and answers that travel together. */
import type { DescMessage, MessageInitShape } from "@bufbuild/protobuf";
import { BuswayError, overLimit } from "../../../common/errors.js";
import { Lifetime } from "../../../common/lifetime.js";
import { LIMITS } from "../../../common/limits.js";
import type { OperationResultSchema } from "../../../gen/busway/v1/io_pb.js";
import type { Call, Requests } from "../transport/call.js";
import type { Result } from "./operations.js";

type Answer = MessageInitShape<typeof OperationResultSchema>;

/** One unanswered operation. */
export interface Ticket {
  readonly id: number;
  readonly lifetime: Lifetime;
  readonly bytes: number;
}

const DROPPED = new BuswayError("CANCELLED", "the operation was cancelled");

export class OperationStream {
  readonly #open = new Set<Ticket>();
  #bytes = 0;
  #paused = false;
  #answers: Answer[] = [];

  constructor(
    private readonly call: Call,
    private readonly requests: Pick<Requests<DescMessage>, "pause">,
    private readonly send: (results: Answer[]) => void,
  ) {
    call.lifetime.onEnd((reason) => {
      for (const ticket of this.#open) {
        this.#close(ticket);
        ticket.lifetime.end(reason);
      }
    });
  }

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  /**
   * Throws, which ends the stream, if there would be too many. To refuse only the excess would let
   * later operations run without the ones that they depend on.
   */
  checkRoom(operations: number, bytes: number): void {
    if (this.#open.size + operations > LIMITS.queuedOperations)
      throw overLimit("queued operations per stream", LIMITS.queuedOperations);
    this.call.quota.check("operations", operations);
    this.call.quota.check("bytes", bytes);
  }

  open(id: number, bytes: number): Ticket {
    const ticket = { id, lifetime: new Lifetime(), bytes: Math.floor(bytes) };
    this.#open.add(ticket);
    this.call.quota.take("operations");
    this.call.quota.take("bytes", ticket.bytes);
    this.#charge(ticket.bytes);
    return ticket;
  }

  cancel(ids: readonly number[]): void {
    if (ids.length === 0) return;
    const wanted = new Set(ids);
    for (const { id, lifetime } of this.#open) if (wanted.has(id)) lifetime.end(DROPPED);
  }

  answer(ticket: Ticket, kind: Result | undefined): void {
    this.#close(ticket);
    // By the next tick, the lock has given the backend its next list, and the rest of this one is answered.
    if (this.#answers.push({ id: ticket.id, kind: kind ?? { case: undefined } }) === 1)
      process.nextTick(() => this.flush());
  }

  flush(): void {
    if (this.#answers.length === 0) return;
    const answers = this.#answers;
    this.#answers = [];
    this.send(answers);
  }

  #close(ticket: Ticket): void {
    if (!this.#open.delete(ticket)) return;
    this.call.quota.give("operations");
    this.call.quota.give("bytes", ticket.bytes);
    this.#charge(-ticket.bytes);
  }

  #charge(bytes: number): void {
    this.#bytes += bytes;
    const full = this.#bytes > LIMITS.streamBytes;
    if (full !== this.#paused) this.requests.pause(full);
    this.#paused = full;
  }
}

/** The call, as one operation sees it. It is spelt out, as spreading an object costs more than all the rest of an operation's checks. */
export function callFor(call: Call, { lifetime }: Ticket, waitMs: number): Call {
  const { board, view, quota, settings, disclose, identity, hold, authorize } = call;
  const waitUntil = waitMs === 0 ? undefined : performance.now() + waitMs;
  return { board, view, quota, settings, disclose, identity, hold, authorize, lifetime, waitUntil };
}
