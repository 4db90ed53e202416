import type { MessageInitShape } from "@bufbuild/protobuf";
import { checkRange, invalid } from "../../common/errors.js";
import { waitWithin } from "../../common/grpc.js";
import type { AcquireSchema } from "../../gen/busway/v1/lock_pb.js";
import type { CallOptions } from "../transport/call-options.js";
import { checkTimeout } from "../transport/call-options.js";
import { guardedController } from "../transport/callbacks.js";
import type { AbnormalEnding, Grant } from "../transport/grant.js";
import type { HoldLink, WaitOptions } from "../transport/hold-link.js";
import { pack } from "./batch.js";
import { Scope } from "./scope.js";
import type { Step } from "./steps.js";

/** `signal` and `timeoutMs` bear on the wait only, not on the hold once it is granted. */
export interface LockOptions extends WaitOptions {
  /** How long to wait before failing with `LOCK_BUSY`. Zero is a try. The default is no limit. */
  readonly waitMs?: number | undefined;
  /** Shown to whoever lists the locks or has to wait. */
  readonly purpose?: string | undefined;
  /** Ask for another idle limit than the server's default. */
  readonly idleMs?: number | undefined;
  /** Ask for another maximum hold time than the server's default. */
  readonly maxHoldMs?: number | undefined;
}

function checkTime(name: string, ms: number, least: number): number {
  return checkRange(name, typeof ms === "bigint" ? ms : Math.ceil(ms), least, 0xffffffff);
}

/** What the requests for a hold and for a reservation have in common. */
export function waitFields(
  where: string | readonly string[],
  options: Pick<LockOptions, "timeoutMs" | "waitMs" | "purpose">,
): { paths: string[]; purpose: string; waitMs?: number } {
  if (!options) throw invalid("the options must be an object");
  const { timeoutMs } = options;
  const paths = [where].flat();
  if (!paths.every((path) => typeof path === "string")) throw invalid("a path must be a string");
  const purpose = String(options.purpose ?? "");
  const waitMs = options.waitMs ?? (timeoutMs === undefined ? undefined : waitWithin(checkTimeout(timeoutMs)));
  return {
    paths,
    purpose,
    ...(waitMs !== undefined && waitMs !== Number.POSITIVE_INFINITY && { waitMs: checkTime("waitMs", waitMs, 0) }),
  };
}

/** Everything is checked here, since the request is encoded a tick later, where nobody could catch a refusal. */
export function acquireFor(
  where: string | readonly string[],
  options: LockOptions,
): MessageInitShape<typeof AcquireSchema> {
  const fields = waitFields(where, options);
  const { idleMs, maxHoldMs } = options;
  return {
    ...fields,
    ...(idleMs !== undefined && { idleMs: checkTime("idleMs", idleMs, 1) }),
    ...(maxHoldMs !== undefined && { maxHoldMs: checkTime("maxHoldMs", maxHoldMs, 1) }),
  };
}

/** Exclusive use of one or more controllers. It is never taken again once it is lost. */
export class Hold extends Scope implements AsyncDisposable {
  readonly #link: HoldLink;
  #signal: AbortSignal | undefined;

  constructor(link: HoldLink) {
    super(link);
    this.#link = link;
  }

  /** Aborts, with a `BuswayError`, if the hold is lost. A release does not abort it. */
  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = guardedController();
      this.#link.lost.onEnd((reason) => controller.abort(reason));
      this.#signal = controller.signal;
    }
    return this.#signal;
  }

  /** Already resolved for a hold that came from `lock`. */
  get granted(): Promise<Grant> {
    return this.#link.granted;
  }

  /** Names the hold in `locks` and for `breakLock`. Unlike the token, it is no secret. */
  get grantId(): string {
    return this.#grant.grantId;
  }

  /** Give this to `connect`, or put it in BUSWAY_HOLD, to work inside the hold from elsewhere. */
  get token(): string {
    return this.#grant.token;
  }

  /** The holds before this one that ended abnormally. */
  get previous(): readonly AbnormalEnding[] {
    return this.#grant.previous;
  }

  /** Has the server run these steps, in place of any given before, if the hold ends without a release. */
  async setCleanup(cleanup: readonly Step<unknown>[], options?: CallOptions): Promise<void> {
    const { steps, path, bytes } = pack(cleanup);
    await this.link.operate({ kind: { case: "cleanup", value: steps }, path, bytes }, options);
  }

  /** Ends the hold normally, after what was already asked for. It does not fail if the hold was lost. */
  release(options?: CallOptions): Promise<void> {
    return this.#link.end("released", options);
  }

  /** As `release`, but the ending is abnormal: the clean-up runs, and the next holder is told. */
  abandon(options?: CallOptions): Promise<void> {
    return this.#link.end("half-closed", options);
  }

  /** Releases the hold, for `await using`, even if the block threw. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  get #grant(): Grant {
    if (this.#link.grant) return this.#link.grant;
    throw invalid("the hold has not been granted: await hold.granted first");
  }
}
