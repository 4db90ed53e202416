/** A LockBus stream: it owns one hold, and runs what it is sent in order inside that hold. */

import { encodeOwner } from "../../../common/error-message.js";
import { BuswayError, invalid, overLimit, type Reason } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { type HoldEnding, holdEndings } from "../../../common/names.js";
import type { Operation } from "../../../gen/busway/v1/io_pb.js";
import type * as pb from "../../../gen/busway/v1/lock_pb.js";
import type { Hold, HoldTerms } from "../../i2c/transaction/hold.js";
import { controllerOf, resolve } from "../../i2c/tree/resolve.js";
import type { Controller } from "../../i2c/tree/tree.js";
import type { Call, Replies, Requests } from "../transport/call.js";
import { callFor, OperationStream, type Ticket } from "./operation-stream.js";
import { admitSteps, errorResult, prepareOperation, type Result } from "./operations.js";
import type { Prepared } from "./prepared.js";
import { wireMsOf } from "./prepared.js";
import { accessOf } from "./steps.js";

/** How a hold ends when its call does. */
const ENDINGS: Partial<Record<Reason, HoldEnding>> = {
  CANCELLED: "disconnected",
  DEADLINE_EXCEEDED: "deadline",
  UNAVAILABLE: "shutdown",
};

interface Task {
  readonly ticket: Ticket;
  prepare(): Prepared<Result | undefined>;
  outcome?: { readonly result: Result | undefined };
}

function termsOf({ view, settings }: Call, acquire: pb.Acquire): HoldTerms {
  const { paths, purpose, idleMs, maxHoldMs } = acquire;
  if (paths.length === 0) throw invalid("name at least one controller to lock");
  if (purpose.length > LIMITS.purposeLength) throw overLimit("a hold's purpose", `${LIMITS.purposeLength} characters`);
  if (Math.max(idleMs, maxHoldMs) > settings.holdCeilingMs)
    throw overLimit("a hold's time (the hold ceiling)", `${settings.holdCeilingMs} ms`);
  return {
    controllers: paths.map((path) => controllerOf(resolve(view, path))),
    purpose,
    idleMs: idleMs || Math.min(settings.idleMs, settings.holdCeilingMs),
    maxHoldMs: maxHoldMs || Math.min(settings.maxHoldMs, settings.holdCeilingMs),
  };
}

class HoldStream {
  readonly hold: Hold;
  readonly #inside: Call;
  readonly #stream: OperationStream;
  /** Not yet started, and started but not yet answered. */
  readonly #queued: Task[] = [];
  readonly #started: Task[] = [];
  /** The controller in whose queue the started tasks stand, if another may join them there. */
  #sharing: Controller | undefined;
  #granted = false;
  #ending: HoldEnding | undefined;

  constructor(
    acquire: pb.Acquire,
    requests: Requests<typeof pb.LockBusRequestSchema>,
    call: Call,
    private readonly replies: Replies<typeof pb.LockBusResponseSchema>,
  ) {
    const waitUntil = acquire.waitMs === undefined ? call.waitUntil : performance.now() + acquire.waitMs;
    call.quota.check("holds", 1);
    this.hold = call.board.holds.open({ ...call, waitUntil }, termsOf(call, acquire));
    call.quota.take("holds");
    void this.hold.ended.then(() => call.quota.give("holds"));
    this.#inside = { ...call, hold: this.hold };
    this.#stream = new OperationStream(call, requests, (results) => replies.send({ results }));
    call.lifetime.onEnd((reason) => {
      const ending = ENDINGS[reason.reason];
      void this.hold.end(ending ?? "revoked", ending ? undefined : reason.message);
    });
  }

  /** Settles as the stream should. */
  async run(): Promise<void> {
    const { hold } = this;
    const ended = new Promise<BuswayError>((resolve) => hold.lifetime.onEnd(resolve));
    // A failed wait ends the hold's lifetime, and is reported from there.
    this.#acquire().catch(() => {});
    const reason = await ended;
    this.#stream.flush();
    if (reason.holdEnding !== "released" && reason.holdEnding !== "half-closed") throw reason;
    await hold.ended;
  }

  receive({ cleanup, operations, cancel, release }: pb.LockBusRequest, bytes: number): void {
    const tasks = operations.length + (cleanup ? 1 : 0);
    if (this.#ending && tasks > 0) throw invalid("operations were sent after the release");
    this.#stream.checkRoom(tasks, bytes);
    if (cleanup) this.#queueCleanup(cleanup, this.#stream.open(cleanup.id, bytes / tasks));
    for (const operation of operations) this.#queueOperation(operation, this.#stream.open(operation.id, bytes / tasks));
    this.#stream.cancel(cancel);
    if (release) this.#ending = "released";
    this.#advance();
  }

  halfClose(): void {
    this.#ending ??= "half-closed";
    this.#advance();
  }

  async #acquire(): Promise<void> {
    const { hold, replies } = this;
    const { view } = this.#inside;
    const previous = await hold.acquire(({ holder, ...queued }) =>
      replies.send({
        queued: { ...queued, ...(holder && { holder: encodeOwner(view.owner(holder, { path: queued.controller })) }) },
      }),
    );
    this.#granted = true;
    // The wire first: operations that came with the request need not wait for this message.
    this.#advance();
    replies.send({
      granted: {
        grantId: hold.id,
        token: hold.token,
        controllers: hold.controllers.map(({ name }) => name),
        idleMs: hold.terms.idleMs,
        maxHoldMs: hold.terms.maxHoldMs,
        previous: previous.map((last) => ({
          ...last,
          ending: holdEndings.value(last.ending),
          holder: encodeOwner(view.owner(last.holder, { path: last.controller })),
        })),
      },
    });
  }

  #checkHeld = (controller: Controller): void => {
    if (this.hold.lockOn(controller)) return;
    const held = this.hold.controllers.map(({ name }) => name).join(", ");
    throw new BuswayError("NOT_HELD", `this hold covers ${held}, not ${controller.name}`, { path: controller.name });
  };

  #queueOperation({ kind, waitMs }: Operation, ticket: Ticket): void {
    this.#queued.push({
      ticket,
      prepare: () => prepareOperation(callFor(this.#inside, ticket, waitMs), kind, this.#checkHeld),
    });
  }

  #queueCleanup({ steps }: pb.Cleanup, ticket: Ticket): void {
    const start = async (): Promise<Result | undefined> => {
      try {
        ticket.lifetime.check();
        const kinds = steps.map(({ kind }) => kind);
        const admitted = admitSteps(this.#inside, kinds);
        for (const { access } of admitted) this.#checkHeld(access.port.controller);
        this.hold.setCleanup({
          steps: kinds.map((kind) => () => accessOf(this.#inside.view, kind)),
          wireMs: wireMsOf(admitted),
        });
        return undefined;
      } catch (error) {
        return errorResult(this.#inside, error);
      }
    };
    this.#queued.push({ ticket, prepare: () => ({ controller: undefined, queuesOnce: false, start }) });
  }

  /** Answers what is done, in order, and starts all that can start without changing the order on the wire. */
  #advance(): void {
    if (this.hold.lifetime.ended) return;
    for (let task = this.#started[0]; task?.outcome; task = this.#started[0]) {
      this.#started.shift();
      this.#stream.answer(task.ticket, task.outcome.result);
    }
    for (let task = this.#queued[0]; task && this.#granted; task = this.#queued[0]) {
      const busy = this.#started.length > 0;
      if (busy && !this.#sharing) break;
      const prepared = task.prepare();
      const sharing = prepared.queuesOnce ? prepared.controller : undefined;
      if (busy && sharing !== this.#sharing) {
        // It is prepared again when its turn comes, and nothing behind it may overtake.
        this.#sharing = undefined;
        break;
      }
      this.#sharing = sharing;
      this.#started.push(task);
      this.#queued.shift();
      this.#start(task, prepared);
    }
    if (this.#ending && this.#stream.isIdle) void this.hold.end(this.#ending);
  }

  #start(task: Task, prepared: Prepared<Result | undefined>): void {
    void prepared.start().then((result) => {
      task.outcome = { result };
      this.#advance();
    });
  }
}

export function lockBus(
  requests: Requests<typeof pb.LockBusRequestSchema>,
  call: Call,
  replies: Replies<typeof pb.LockBusResponseSchema>,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let stream: HoldStream | undefined;
    requests.listen(
      (request, bytes) => {
        if (Boolean(stream) === Boolean(request.acquire))
          throw invalid("acquire must be in the stream's first message, and in no other");
        if (request.acquire) {
          stream = new HoldStream(request.acquire, requests, call, replies);
          stream.run().then(resolve, reject);
        }
        stream?.receive(request, bytes);
      },
      () => (stream ? stream.halfClose() : resolve()),
    );
  });
}
