/**
 * Opens a client's LockBus calls. Setting a call up costs both ends more than a short hold's transfers do, so a
 * client that has locked once keeps one call open ahead of time. It has sent no request, and so holds nothing.
 */
import type { BuswayError } from "../../common/errors.js";
import { type LockBusResponse, LockService } from "../../gen/busway/v1/lock_pb.js";
import type { Connection, DuplexCall } from "./connection.js";
import type { Duplex } from "./link.js";

export interface LockListener {
  onMessage(response: LockBusResponse): void;
  onEnd(error: BuswayError | undefined): void;
}

interface LockCall {
  readonly call: DuplexCall;
  listener: LockListener;
}

/**
 * An open call costs the server memory and keepalive pings, which a client that has stopped locking should not.
 * This is well inside the 30 seconds that the server gives a call to send its first request.
 */
const SPARE_MS = 10_000;
/** The spare call counts among its tenant's streams, so a client with this many open leaves the room for real ones. */
const BUSY_CALLS = 16;

export class LockCalls {
  /** Hands over the spare call, if there is one. */
  #takeSpare: (() => LockCall) | undefined;

  /** @param holdToken Of the hold inside which the client works, if any. */
  constructor(
    private readonly connection: Connection,
    private readonly holdToken: string | undefined,
  ) {}

  /** The connection should be ready. */
  open(listener: LockListener): Duplex {
    const opened = this.#takeSpare?.() ?? this.#start(listener);
    opened.listener = listener;
    // After this call's first request has left, so that the work overlaps its round trip.
    setImmediate(() => this.#keepSpare());
    return opened.call;
  }

  #start(listener: LockListener): LockCall {
    const started: LockCall = {
      listener,
      call: this.connection.duplex(
        LockService.method.lockBus,
        this.holdToken,
        (response) => started.listener.onMessage(response),
        (error) => started.listener.onEnd(error),
      ),
    };
    return started;
  }

  #keepSpare(): void {
    if (this.#takeSpare || !this.connection.isReady || this.connection.openCalls >= BUSY_CALLS) return;
    const take = (): LockCall => {
      if (this.#takeSpare !== take) return spare;
      this.#takeSpare = undefined;
      clearTimeout(expiry);
      putInUse();
      return spare;
    };
    const spare = this.#start({ onMessage() {}, onEnd: take });
    const putInUse = spare.call.setAside();
    const expiry = setTimeout(() => take().call.cancel(), SPARE_MS).unref();
    this.#takeSpare = take;
  }
}
