/** What a Pipeline stream and a LockBus stream share: a queue, and a call that is opened when there is work for it. */
import { asBuswayError, type BuswayError } from "../../common/errors.js";
import type { Connection } from "./connection.js";
import type { Duplex } from "./link.js";
import { OperationQueue } from "./operation-queue.js";

export abstract class OperationStream {
  protected readonly queue: OperationQueue;
  protected call: Duplex | undefined;
  #isConnecting = false;

  constructor(protected readonly connection: Connection) {
    this.queue = new OperationQueue(connection.options.timeoutMs, () => this.#flush());
  }

  /** Whether there may be something to send. */
  protected abstract get isWanted(): boolean;
  /** Starts the call. The connection is ready. */
  protected abstract open(): Duplex;
  /** Sends all that can go now. */
  protected abstract send(call: Duplex): void;
  /** There is no connection to be had, so nothing was sent. */
  protected abstract onUnreachable(error: BuswayError): void;

  #flush(): void {
    if (this.#isConnecting || !this.isWanted) return;
    if (this.call ? !this.connection.isInDoubt : this.connection.isReady) {
      this.call ??= this.open();
      this.send(this.call);
    } else {
      void this.#connect();
    }
  }

  /** The work waits here and not in gRPC, so that a failure to connect is known to have touched no wire. */
  async #connect(): Promise<void> {
    this.#isConnecting = true;
    await this.connection.ready().catch((error: unknown) => this.onUnreachable(asBuswayError(error)));
    this.#isConnecting = false;
    this.queue.schedule();
  }
}
