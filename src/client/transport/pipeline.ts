/** The stream that carries a client's operations outside its own holds. It is open only while in use. */
import { asBuswayError, BuswayError } from "../../common/errors.js";
import { IoService, PipelineRequestSchema } from "../../gen/busway/v1/io_pb.js";
import { type Connection, type Duplex, encode } from "./connection.js";
import { OperationQueue } from "./operation-queue.js";

/** An open stream keeps the process alive, so a script that has finished exits after this long. */
const LINGER_MS = 100;

export class Pipeline {
  readonly queue: OperationQueue;
  #stream: Duplex | undefined;
  #connecting = false;
  #linger: NodeJS.Timeout | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly hold: string | undefined,
  ) {
    this.queue = new OperationQueue(connection.options.timeoutMs, () => this.#flush());
  }

  #flush(): void {
    if (!this.#stream && !this.queue.hasUnsent) return;
    if (!this.#stream && !this.connection.isReady) return void this.#reconnect();
    this.#stream ??= this.#open();
    for (let parcel = this.queue.take(); parcel; parcel = this.queue.take())
      this.#stream.send(encode(PipelineRequestSchema, parcel));
  }

  async #reconnect(): Promise<void> {
    if (this.#connecting) return;
    this.#connecting = true;
    await this.connection.ready().catch((error: unknown) => this.queue.fail(asBuswayError(error)));
    this.#connecting = false;
    this.queue.schedule();
  }

  #open(): Duplex {
    const stream = this.connection.duplex(
      IoService.method.pipeline,
      this.hold,
      ({ results }) => {
        this.queue.receive(results);
        if (this.queue.isIdle) this.#linger?.refresh();
      },
      (error) => {
        if (this.#stream !== stream) return;
        this.#forget();
        // A stale token is refused as the stream opens. A hold that ends later says how it ended.
        const refused = error?.reason === "HOLD_LOST" && error.holdEnding === undefined;
        this.queue.fail(error ?? new BuswayError("UNAVAILABLE", "the server ended the stream"), !refused);
      },
    );
    this.#linger = setTimeout(() => {
      if (!this.queue.isIdle) return;
      this.#forget();
      stream.halfClose();
    }, LINGER_MS);
    return stream;
  }

  #forget(): void {
    clearTimeout(this.#linger);
    this.#stream = undefined;
  }
}
