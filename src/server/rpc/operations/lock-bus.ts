/** A LockBus stream: it owns one hold, and runs what it is sent in order inside that hold. */
import { encodeOwner } from "../../../common/error-message.js";
import { type BuswayError, invalid, overLimit, type Reason } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { type HoldEnding, holdEndings } from "../../../common/names.js";
import type * as pb from "../../../gen/busway/v1/lock_pb.js";
import type { Hold, HoldTerms } from "../../i2c/transaction/hold.js";
import { controllerOf, resolve } from "../../i2c/tree/resolve.js";
import { overHoldCeiling } from "../../settings.js";
import type { Call, Replies, Requests } from "../transport/call.js";
import { weigh } from "../transport/weigh.js";
import { admitEach, totalWireMs } from "./admit-all.js";
import { checkHeld } from "./execute.js";
import { accessOf } from "./steps.js";
import { OperationStream, type Order, orderOf } from "./stream.js";

/** How a hold or a reservation ends when its call does. */
export const ENDINGS: Partial<Record<Reason, HoldEnding>> = {
  CANCELLED: "disconnected",
  DEADLINE_EXCEEDED: "deadline",
  UNAVAILABLE: "shutdown",
};

function termsOf({ policy, settings }: Call, acquire: pb.Acquire): HoldTerms {
  const { paths, purpose, idleMs, maxHoldMs } = acquire;
  const { holdCeilingMs, cleanupWireMs } = settings;
  if (paths.length === 0) throw invalid("name at least one controller to lock");
  if (purpose.length > LIMITS.purposeLength) throw overLimit("a hold's purpose", `${LIMITS.purposeLength} characters`);
  if (Math.max(idleMs, maxHoldMs) > holdCeilingMs)
    throw overHoldCeiling("a hold's time (the hold ceiling)", holdCeilingMs);
  return {
    controllers: [...new Set(paths.map((path) => controllerOf(resolve(policy, path))))],
    purpose,
    idleMs: idleMs || Math.min(settings.idleMs, holdCeilingMs),
    maxHoldMs: maxHoldMs || Math.min(settings.maxHoldMs, holdCeilingMs),
    cleanupWireMs,
  };
}

/** The hold of one LockBus stream, and the stream's part in it. */
class Holder {
  readonly #hold: Hold;
  readonly #stream: OperationStream;
  /** How the hold ends once all that was sent has been answered. */
  #ending: HoldEnding | undefined;
  /** What its registered clean-up counts for in the tenant's quota. */
  #cleanupBytes = 0;

  constructor(
    acquire: pb.Acquire,
    requests: Requests<typeof pb.LockBusRequestSchema>,
    private readonly call: Call,
    private readonly replies: Replies<typeof pb.LockBusResponseSchema>,
  ) {
    const { quota } = call;
    const waitUntil = acquire.waitMs === undefined ? call.waitUntil : performance.now() + acquire.waitMs;
    quota.check("holds", 1);
    const hold = call.board.holds.open({ ...call, waitUntil }, termsOf(call, acquire));
    this.#hold = hold;
    quota.take("holds");
    void hold.ended.then(() => {
      quota.give("holds");
      quota.give("bytes", this.#cleanupBytes);
    });
    this.#stream = new OperationStream({ ...call, hold, isOnHoldStream: true }, requests, {
      isOrdered: true,
      send: (results) => replies.send({ results }),
      onIdle: () => this.#endIfDone(),
    });
    hold.lifetime.onEnd(() => this.#stream.close());
    call.lifetime.onEnd((reason) => {
      const ending = ENDINGS[reason.reason];
      void hold.end(ending ?? "revoked", ending ? undefined : reason.message);
    });
  }

  /** Settles as the stream should. */
  async run(): Promise<void> {
    const hold = this.#hold;
    const ended = new Promise<BuswayError>((resolve) => hold.lifetime.onEnd(resolve));
    // A failed wait ends the hold's lifetime, and is reported from there.
    this.#acquire().catch(() => {});
    const reason = await ended;
    if (reason.holdEnding !== "released" && reason.holdEnding !== "half-closed") throw reason;
    await hold.ended;
    if (hold.releaseError) throw hold.releaseError;
  }

  receive({ cleanup, operations, cancel, release }: pb.LockBusRequest, bytes: number): void {
    const orders = operations.map(orderOf);
    if (cleanup) orders.unshift(this.#cleanupOrder(cleanup, bytes));
    if (this.#ending && orders.length > 0) throw invalid("operations were sent after the release");
    this.#stream.receive(orders, cancel, bytes);
    if (release) this.#ending = "released";
    this.#endIfDone();
  }

  halfClose(): void {
    this.#ending ??= "half-closed";
    this.#endIfDone();
  }

  #endIfDone(): void {
    if (this.#ending && this.#stream.isIdle) void this.#hold.end(this.#ending);
  }

  async #acquire(): Promise<void> {
    const { replies } = this;
    const { policy, quota } = this.call;
    const hold = this.#hold;
    const previous = await hold.acquire(({ holder, ...queued }) =>
      replies.send({
        queued: {
          ...queued,
          ...(holder && { holder: encodeOwner(policy.owner(holder, { path: queued.controller })) }),
        },
      }),
    );
    // The wire first: operations that came with the request need not wait for this message.
    quota.pacer.run(() => hold.lifetime.ended ?? this.#stream.open());
    replies.send({
      granted: {
        grantId: hold.id,
        token: hold.token,
        controllers: hold.controllers.map(({ name }) => name),
        idleMs: hold.terms.idleMs,
        maxHoldMs: hold.maxHoldMs,
        previous: previous.map((last) => ({
          ...last,
          ending: holdEndings.value(last.ending),
          holder: encodeOwner(policy.owner(last.holder, { path: last.controller })),
        })),
      },
    });
  }

  /** It takes effect in its place among the operations, so it waits for all before it. */
  #cleanupOrder(cleanup: pb.Cleanup, messageBytes: number): Order {
    const run = async (call: Call): Promise<void> => {
      call.lifetime.check();
      const kinds = cleanup.steps.map(({ kind }) => kind);
      const admitted = admitEach(call, kinds, (kind) => accessOf(call.policy, kind));
      for (const { access } of admitted) checkHeld(call, access.port.controller);
      const more = messageBytes + weigh(cleanup) - this.#cleanupBytes;
      call.quota.check("bytes", more);
      this.#hold.setCleanup({
        steps: kinds.map((kind) => () => accessOf(call.policy, kind)),
        wireMs: totalWireMs(admitted),
      });
      call.quota.take("bytes", more);
      this.#cleanupBytes += more;
      if (call.board.tree.onCleanupChange) await this.#hold.tellRelay();
    };
    return { id: cleanup.id, waitMs: 0, kind: undefined, row: { kind: "many", run }, request: cleanup };
  }
}

export function lockBus(
  requests: Requests<typeof pb.LockBusRequestSchema>,
  call: Call,
  replies: Replies<typeof pb.LockBusResponseSchema>,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let holder: Holder | undefined;
    requests.listen(
      (request, bytes) => {
        if (holder && request.acquire) throw invalid("only the stream's first message may have acquire");
        if (!holder) {
          if (!request.acquire) throw invalid("the stream's first message must have acquire");
          holder = new Holder(request.acquire, requests, call, replies);
          holder.run().then(resolve, reject);
        }
        holder.receive(request, bytes);
      },
      () => (holder ? holder.halfClose() : resolve()),
    );
  });
}
