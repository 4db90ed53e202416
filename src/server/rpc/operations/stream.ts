/**
 * The operations on one Pipeline or LockBus stream, from their arrival to their answers.
 *
 * On a pipeline each starts as soon as it can, and is answered when it is done. In a hold they must reach the wire,
 * and be answered, in the order sent. A lock's queue keeps that order, so the next may start early if it joins the
 * same queue as those before it, and does so only once. Otherwise it waits until they have all been answered.
 */
import type { DescMessage } from "@bufbuild/protobuf";
import { asBuswayError, BuswayError, overLimit } from "../../../common/errors.js";
import { Lifetime } from "../../../common/lifetime.js";
import { LIMITS } from "../../../common/limits.js";
import type { Operation, OperationResult } from "../../../gen/busway/v1/io_pb.js";
import { resolveController } from "../../i2c/tree/resolve.js";
import type { Controller } from "../../i2c/tree/tree.js";
import { type Call, errorFor, type Requests } from "../transport/call.js";
import { weigh } from "../transport/weigh.js";
import { execute } from "./execute.js";
import type { Row } from "./row.js";
import { type Kind, type Result, rowOf } from "./table.js";

export interface Answer {
  readonly id: OperationResult["id"];
  readonly kind: Result | { readonly case: undefined };
}

/** Something that a stream was sent, and must answer. */
export interface Order {
  readonly id: number;
  readonly waitMs: number;
  /** The case of its result, if it has one. */
  readonly kind: Kind | undefined;
  readonly row: Row<unknown, unknown>;
  readonly request: unknown;
}

interface Task {
  readonly order: Order;
  readonly lifetime: Lifetime;
  readonly weight: number;
  /** The message that it came in. Its `bytes` fields are views of that, which stays until the last is answered. */
  readonly message: { readonly bytes: number; unanswered: number };
  /** When it stops waiting for its controller. On a pipeline, that counts from its arrival. */
  readonly arrivedAt: number;
  answer?: Answer;
}

export interface StreamOwner {
  /** Whether order is kept, as it is in a hold. */
  readonly isOrdered: boolean;
  send(answers: Answer[]): void;
  /** All that it was sent has been answered. */
  onIdle(): void;
}

/** The promises, waiter and job of one waiting operation. */
const TASK_BYTES = 1024;
/** A stream whose operations weigh this much is not read until some are answered. */
const PAUSE_WEIGHT = 4 * LIMITS.streamBytes;

const DROPPED = new BuswayError("CANCELLED", "the operation was cancelled");

const UNKNOWN_KIND: Row<unknown, never> = {
  kind: "many",
  run() {
    throw new BuswayError("UNSUPPORTED", "the operation is empty, or of a kind that this server does not know");
  },
};

export function orderOf({ id, waitMs, kind }: Operation): Order {
  return { id, waitMs, kind: kind.case, row: kind.case ? rowOf(kind.case) : UNKNOWN_KIND, request: kind.value };
}

/** The call, as one operation sees it. It is spelt out, as spreading an object costs more than an operation's checks. */
function callFor(call: Call, lifetime: Lifetime, waitUntil: number | undefined): Call {
  return {
    board: call.board,
    policy: call.policy,
    quota: call.quota,
    memos: call.memos,
    audiences: call.audiences,
    settings: call.settings,
    stopping: call.stopping,
    disclose: call.disclose,
    identity: call.identity,
    maxTurnMs: call.maxTurnMs,
    hold: call.hold,
    reservation: call.reservation,
    desk: call.desk,
    session: call.session,
    isOnHoldStream: call.isOnHoldStream,
    authorize: call.authorize,
    lifetime,
    waitUntil,
  };
}

export class OperationStream {
  /** Each in order of arrival. */
  readonly #waiting = new Set<Task>();
  readonly #started = new Set<Task>();
  /** The controller in whose queue all the started tasks stand, if the next may join them there. */
  #openQueue: Controller | undefined;
  #isOpen = false;
  #messageBytes = 0;
  #weight = 0;
  #isPaused = false;
  #answers: Answer[] = [];

  constructor(
    private readonly call: Call,
    private readonly requests: Pick<Requests<DescMessage>, "pause">,
    private readonly owner: StreamOwner,
  ) {
    call.lifetime.onEnd((reason) => {
      this.close();
      for (const task of [...this.#waiting, ...this.#started]) {
        this.#forget(task);
        task.lifetime.end(reason);
      }
    });
  }

  get isIdle(): boolean {
    return this.#waiting.size + this.#started.size === 0;
  }

  /** Lets operations start. */
  open(): void {
    this.#isOpen = true;
    this.#startWaiting();
  }

  /** Nothing more is started or answered, but the answers that are ready are sent. */
  close(): void {
    this.#isOpen = false;
    this.call.quota.pacer.cancel(this.#startWaiting);
    this.flush();
  }

  /**
   * Takes the orders and the cancels of one message. If they do not all fit it throws, which ends the stream:
   * to refuse only the excess would let later operations run without those that they depend on.
   */
  receive(orders: readonly Order[], cancels: readonly number[], bytes: number): void {
    if (orders.length > 0) this.#add(orders, bytes);
    if (cancels.length > 0) this.#cancel(new Set(cancels));
    this.#startWaiting();
  }

  flush(): void {
    if (this.#answers.length === 0) return;
    const answers = this.#answers;
    this.#answers = [];
    this.owner.send(answers);
  }

  #add(orders: readonly Order[], bytes: number): void {
    const { quota } = this.call;
    if (this.#waiting.size + this.#started.size + orders.length > LIMITS.queuedOperations)
      throw overLimit("queued operations per stream", LIMITS.queuedOperations);
    const message = { bytes, unanswered: orders.length };
    const arrivedAt = performance.now();
    const tasks = orders.map(
      (order): Task => ({
        order,
        lifetime: new Lifetime(),
        weight: TASK_BYTES + weigh(order.request),
        message,
        arrivedAt,
      }),
    );
    const weight = tasks.reduce((sum, task) => sum + task.weight, bytes);
    quota.check("operations", tasks.length);
    quota.take("bytes", weight);
    quota.take("operations", tasks.length);
    for (const task of tasks) this.#waiting.add(task);
    this.#count(bytes, weight);
  }

  #cancel(ids: ReadonlySet<number>): void {
    for (const tasks of [this.#waiting, this.#started]) {
      for (const task of tasks) if (ids.has(task.order.id)) task.lifetime.end(DROPPED);
    }
  }

  #forget(task: Task): void {
    if (!this.#started.delete(task) && !this.#waiting.delete(task)) return;
    const bytes = --task.message.unanswered === 0 ? task.message.bytes : 0;
    this.call.quota.give("operations");
    this.call.quota.give("bytes", task.weight + bytes);
    this.#count(-bytes, -task.weight - bytes);
  }

  #count(messageBytes: number, weight: number): void {
    this.#messageBytes += messageBytes;
    this.#weight += weight;
    const isFull = this.#messageBytes > LIMITS.streamBytes || this.#weight > PAUSE_WEIGHT;
    if (isFull === this.#isPaused) return;
    this.#isPaused = isFull;
    this.requests.pause(isFull);
  }

  /** The queue that a task joins, if it joins one and only once. */
  #queueOf({ order: { row, request } }: Task): Controller | undefined {
    const { hold, policy } = this.call;
    if (row.kind === "many") return undefined;
    if (hold?.controllers.length === 1) return hold.controllers[0];
    try {
      return resolveController(policy, row.pathOf(request) ?? "");
    } catch {
      // It will be refused when it starts, which is then in its turn.
      return undefined;
    }
  }

  #mayStart(task: Task): boolean {
    if (!this.owner.isOrdered) return true;
    const queue = this.#queueOf(task);
    if (this.#started.size > 0 && (!queue || queue !== this.#openQueue)) return false;
    this.#openQueue = queue;
    return true;
  }

  readonly #startWaiting = (): void => {
    const { pacer } = this.call.quota;
    for (const task of this.#waiting) {
      if (pacer.isSpent) {
        pacer.run(this.#startWaiting);
        return;
      }
      if (!this.#isOpen || !this.#mayStart(task)) return;
      this.#waiting.delete(task);
      this.#started.add(task);
      this.#start(task);
    }
  };

  #start(task: Task): void {
    const { id, waitMs, kind, row, request } = task.order;
    // In a hold, the time behind the holder's own earlier operations is not time spent waiting for others.
    const waitsFrom = this.owner.isOrdered ? performance.now() : task.arrivedAt;
    const call = callFor(this.call, task.lifetime, waitMs === 0 ? undefined : waitsFrom + waitMs);
    execute(call, row, request).then(
      (value) => this.#finish(task, { id, kind: kind ? ({ case: kind, value } as Result) : { case: undefined } }),
      (error) => this.#finish(task, { id, kind: { case: "error", value: errorFor(call, asBuswayError(error)) } }),
    );
  }

  #finish(task: Task, answer: Answer): void {
    if (!this.#isOpen) return;
    task.answer = answer;
    for (const next of this.owner.isOrdered ? this.#started : [task]) {
      if (!next.answer) break;
      this.#forget(next);
      // By the next tick the rest of this list has been answered too, and all can share a message.
      if (this.#answers.push(next.answer) === 1) process.nextTick(() => this.flush());
    }
    if (this.isIdle) this.owner.onIdle();
    else if (this.#started.size === 0) this.call.quota.pacer.run(this.#startWaiting);
  }
}
