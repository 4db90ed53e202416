import { invalid } from "../../common/errors.js";
import type { CallOptions } from "../transport/connection.js";
import type { AbnormalEnding, Grant, HoldStream, WaitOptions } from "../transport/hold-link.js";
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

/** Exclusive use of one or more controllers. It is never taken again once it is lost. */
export class Hold extends Scope implements AsyncDisposable {
  readonly #stream: HoldStream;
  #signal: AbortSignal | undefined;

  constructor(stream: HoldStream) {
    super(stream);
    this.#stream = stream;
  }

  /** Aborts, with a `BuswayError`, if the hold is lost. A release does not abort it. */
  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = new AbortController();
      this.#stream.lost.onEnd((reason) => controller.abort(reason));
      this.#signal = controller.signal;
    }
    return this.#signal;
  }

  /** Already resolved for a hold that came from `lock`. */
  get granted(): Promise<Grant> {
    return this.#stream.granted;
  }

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
    return this.#stream.end("released", options);
  }

  /** As `release`, but the ending is abnormal: the clean-up runs, and the next holder is told. */
  abandon(options?: CallOptions): Promise<void> {
    return this.#stream.end("half-closed", options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  get #grant(): Grant {
    if (this.#stream.grant) return this.#stream.grant;
    throw invalid("the hold has not been granted: await hold.granted first");
  }
}
