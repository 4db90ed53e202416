/** The client's side of a Reserve stream. If its connection is dropped, it reattaches until the grace time is up. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { asBuswayError, BuswayError } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import {
  type ReservationRequestSchema,
  ReservationService,
  ReserveRequestSchema,
  type ReserveResponse,
} from "../../gen/busway/v1/reservation_pb.js";
import { type CallOptions, waitFor } from "./call-options.js";
import { type Connection, encode } from "./connection.js";
import { isDrop } from "./drops.js";
import type { Duplex } from "./link.js";
import {
  decodeReservationGrant,
  decodeReservationPosition,
  type ReservationGrant,
  type ReservationPosition,
} from "./reservation-grant.js";

const RETRY_MS = 200;

export class ReserveStream {
  readonly granted: Promise<ReservationGrant>;
  /** Ends when the stream is over for good, however that came about. */
  readonly over = new Lifetime();
  /** Ends if the reservation is lost, or never granted. */
  readonly lost = new Lifetime();
  /** The latest word of its terms. */
  grant: ReservationGrant | undefined;
  /** Known once the server has answered the ending. */
  cleanupFailed: boolean | undefined;

  readonly #path: string;
  #call: Duplex | undefined;
  #reattachKey = "";
  #graceMs = 0;
  /** Runs while there is no stream that the server has answered. */
  #graceTimer: NodeJS.Timeout | undefined;
  #ending: "released" | "half-closed" | undefined;
  #onGranted = (_: ReservationGrant): void => {};

  /** The connection should be ready. */
  constructor(
    private readonly connection: Connection,
    private readonly holdToken: string | undefined,
    request: MessageInitShape<typeof ReservationRequestSchema>,
    private readonly onQueued: (queued: ReservationPosition) => void,
  ) {
    this.#path = request.paths?.[0] ?? "";
    this.granted = new Promise((resolve, reject) => {
      this.#onGranted = resolve;
      this.over.onEnd(reject);
    });
    this.#open(encode(ReserveRequestSchema, { request }));
    this.over.onEnd(connection.lifetime.onEnd((reason) => this.cancel(reason)));
    this.over.onEnd(() => clearTimeout(this.#graceTimer));
  }

  /** Resolves once the reservation has passed on. If the options cut that short, the stream is cancelled. */
  async end(ending: "released" | "half-closed", options?: CallOptions): Promise<void> {
    if (this.over.ended) return;
    if (!this.#ending) {
      this.#ending = ending;
      this.#sendEnding();
    }
    const over = new Promise((resolve) => this.over.onEnd(resolve));
    await waitFor(over, options, this.connection.options.timeoutMs).catch((error: unknown) => {
      // Its clean-up may be waiting behind someone's hold, which is no loss.
      if (this.#graceTimer === undefined) this.over.end(this.givenUp());
      this.cancel(asBuswayError(error));
    });
  }

  givenUp(): BuswayError {
    const path = this.grant?.paths[0] ?? this.#path;
    const details = { path, holdEnding: this.#ending ?? "released" };
    return new BuswayError("HOLD_LOST", `the reservation of ${path} was given up`, details);
  }

  /** Gives up the wait, or the reservation, at once. */
  cancel(error: BuswayError): void {
    this.#call?.cancel();
    this.#fail(error);
  }

  #open(first: Buffer): void {
    this.#call = this.connection.duplex(
      ReservationService.method.reserve,
      this.holdToken,
      (response) => this.#receive(response),
      (error) => this.#ended(error),
    );
    this.#call.send(first);
    this.#sendEnding();
  }

  #sendEnding(): void {
    if (this.#ending === "released") this.#call?.send(encode(ReserveRequestSchema, { release: true }));
    if (this.#ending) this.#call?.halfClose();
  }

  #receive({ reattachKey, graceMs, queued, granted, finished }: ReserveResponse): void {
    if (this.over.ended) return;
    if (reattachKey) {
      this.#reattachKey = reattachKey;
      this.#graceMs = graceMs;
      clearTimeout(this.#graceTimer);
      this.#graceTimer = undefined;
    }
    if (queued) this.onQueued(decodeReservationPosition(queued));
    if (finished) this.cleanupFailed = finished.cleanupFailed;
    if (!granted) return;
    const grant = decodeReservationGrant(granted);
    this.grant = grant;
    this.#onGranted(grant);
  }

  #ended(error: BuswayError | undefined): void {
    this.#call = undefined;
    if (this.over.ended) return;
    if (!error && this.#ending) this.over.end(this.givenUp());
    else if (error && this.#reattachKey && isDrop(error)) void this.#reattach(error);
    else this.#fail(error ?? new BuswayError("UNAVAILABLE", "the server ended the stream"));
  }

  async #reattach(cause: BuswayError): Promise<void> {
    const isRetry = this.#graceTimer !== undefined;
    this.#graceTimer ??= setTimeout(() => this.cancel(cause), this.#graceMs);
    for (let pauseMs = isRetry ? RETRY_MS : 0; !this.over.ended; pauseMs = RETRY_MS) {
      try {
        await this.over.sleep(pauseMs);
        await this.connection.ready();
        this.over.check();
        this.#open(encode(ReserveRequestSchema, { reattach: this.#reattachKey }));
        return;
      } catch {
        // The server is still out of reach.
      }
    }
  }

  #fail(error: BuswayError): void {
    if (this.over.ended) return;
    const path = this.grant?.paths[0] ?? (error.path || this.#path);
    let failure = error.with({ path, wireTouched: false });
    if (this.grant && error.reason !== "HOLD_LOST") {
      const holdEnding = isDrop(error) ? "disconnected" : "revoked";
      const message = `the reservation of ${path} was lost: ${error.message}`;
      failure = new BuswayError("HOLD_LOST", message, { path, holdEnding, cause: error });
    }
    this.over.end(failure);
    this.lost.end(failure);
  }
}
