/** A client's own link. Its operations travel on a Pipeline stream, which is open only while in use. */
import type { DescMessage, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { BuswayError, invalid } from "../../common/errors.js";
import { IoService, PipelineRequestSchema } from "../../gen/busway/v1/io_pb.js";
import type { CallOptions } from "./call-options.js";
import { type Connection, encode } from "./connection.js";
import { guardedDuplex } from "./guarded-duplex.js";
import type { Duplex, Link, Method, Operation, ResultKind } from "./link.js";
import type { Outgoing } from "./operation-queue.js";
import { OperationStream } from "./operation-stream.js";

/** An open stream keeps the process alive, so a script that has finished exits after this long. */
const LINGER_MS = 100;

function encodeRequest(outgoing: Outgoing): Buffer {
  if (outgoing.cleanup) throw invalid("only a hold takes a clean-up");
  return encode(PipelineRequestSchema, outgoing);
}

export class ClientLink extends OperationStream implements Link {
  #linger: NodeJS.Timeout | undefined;

  /** @param holdToken Of another's hold, inside which the whole client works. */
  constructor(
    connection: Connection,
    private readonly holdToken: string | undefined,
  ) {
    super(connection);
  }

  operate(operation: Operation, options?: CallOptions): Promise<ResultKind> {
    return this.queue.add(operation, options);
  }

  unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
  ): Promise<MessageShape<Output>> {
    return this.connection.unary(method, request, options, this.holdToken);
  }

  stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
  ): AsyncGenerator<MessageShape<Output>, void> {
    return this.connection.stream(method, request, options, this.holdToken);
  }

  async duplex<Output extends DescMessage>(
    method: Method<"bidi_streaming", DescMessage, Output>,
    onMessage: (message: MessageShape<Output>) => void,
    onEnd: (error: BuswayError | undefined) => void,
    options?: CallOptions,
  ): Promise<Duplex> {
    await this.connection.ready(options);
    return guardedDuplex(this.connection, method, this.holdToken, onMessage, onEnd);
  }

  /** Resolves once every operation so far has been answered. */
  idle(): Promise<void> {
    return this.queue.idle();
  }

  protected get isWanted(): boolean {
    return this.call !== undefined || this.queue.hasUnsent;
  }

  protected open(): Duplex {
    const call = this.connection.duplex(
      IoService.method.pipeline,
      this.holdToken,
      ({ results }) => {
        this.queue.receive(results);
        if (this.queue.isIdle) this.#linger?.refresh();
      },
      (error) => {
        if (this.call === call) this.#ended(error);
      },
    );
    this.#linger = setTimeout(() => {
      if (!this.queue.isIdle) return;
      this.#forgetCall();
      call.halfClose();
    }, LINGER_MS);
    return call;
  }

  protected send(call: Duplex): void {
    for (let message = this.queue.take(encodeRequest); message; message = this.queue.take(encodeRequest))
      call.send(message);
    // An operation that was given up before it went out gets no answer to restart the timer.
    if (this.queue.isIdle) this.#linger?.refresh();
  }

  protected onUnreachable(error: BuswayError): void {
    this.queue.fail(error);
  }

  #ended(error: BuswayError | undefined): void {
    this.#forgetCall();
    // The server dropped the stream while this process was paused. What has not been sent can go on a new one.
    if (this.connection.isInDoubt && !this.queue.hasUnanswered) return;
    // A stale token is refused as the stream opens. A hold that ends later says how it ended.
    const wasRefused = error?.reason === "HOLD_LOST" && error.holdEnding === undefined;
    this.queue.fail(error ?? new BuswayError("UNAVAILABLE", "the server ended the stream"), !wasRefused);
  }

  #forgetCall(): void {
    clearTimeout(this.#linger);
    this.#linger = undefined;
    this.call = undefined;
  }
}
