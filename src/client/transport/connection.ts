/** One connection to a server, and the three shapes of call on it. It never repeats a call. */
import type { DescMessage, DescMethod, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import {
  type ChannelCredentials,
  type ChannelOptions,
  type ClientDuplexStream,
  connectivityState,
  Client as GrpcClient,
  Metadata,
  type StatusObject,
} from "@grpc/grpc-js";
import { fromStatus } from "../../common/error-message.js";
import { BuswayError, checkRange, invalid, messageOf } from "../../common/errors.js";
import { deserializer, HOLD_HEADER, methodPath, serializer } from "../../common/grpc.js";
import { Lifetime } from "../../common/lifetime.js";
import { MAX_TIMER_MS } from "../../common/limits.js";

export interface CallOptions {
  /** Gives up the call. What has already reached the wire stays done. */
  readonly signal?: AbortSignal | undefined;
  /** The time for the whole call, with its wait for the controller. Streams have no default. */
  readonly timeoutMs?: number | undefined;
}

export type Method<
  Kind extends DescMethod["methodKind"],
  Input extends DescMessage,
  Output extends DescMessage,
> = DescMethod & {
  readonly methodKind: Kind;
  readonly input: Input;
  readonly output: Output;
};

export interface Duplex {
  send(bytes: Buffer): void;
  halfClose(): void;
  cancel(): void;
}

export interface ConnectionOptions {
  /** For messages. */
  readonly address: string;
  readonly target: string;
  readonly credentials: ChannelCredentials;
  readonly channelOptions?: ChannelOptions;
  readonly headers: Readonly<Record<string, string>>;
  readonly timeoutMs: number;
}

const CHANNEL_OPTIONS: ChannelOptions = {
  // A read can have side effects too, so nothing is ever sent twice.
  "grpc.enable_retries": 0,
  "grpc.service_config_disable_resolution": 1,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_channelz": 0,
  // Each client has its own connection, so that it lives and dies alone.
  "grpc.use_local_subchannel_pool": 1,
  // So a client that is cut off learns that its hold is lost.
  "grpc.keepalive_time_ms": 2000,
  "grpc.keepalive_timeout_ms": 8000,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.max_receive_message_length": 64 * 1024 * 1024,
};

/** How long a call waits for a lost connection to come back. */
const RECONNECT_MS = 3000;

const same = (bytes: Buffer): Buffer => bytes;

export function cancelled(signal: AbortSignal | undefined, wireTouched: boolean): BuswayError {
  return new BuswayError("CANCELLED", "the call was aborted", { wireTouched, cause: signal?.reason });
}

export function closed(): BuswayError {
  return new BuswayError("CANCELLED", "the client was closed");
}

/** Calls the listener on abort. Returns a function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

export function checkTimeout(timeoutMs: number): number {
  return timeoutMs >= MAX_TIMER_MS ? MAX_TIMER_MS : checkRange("timeoutMs", Math.ceil(timeoutMs), 1, MAX_TIMER_MS);
}

/** Waits as a part of a call that has sent nothing yet. Resolves to the options for the rest of that call. */
export function waitFor(
  event: Promise<unknown>,
  { signal, timeoutMs: given }: CallOptions = {},
  defaultTimeoutMs: number,
): Promise<CallOptions> {
  let timer: NodeJS.Timeout | undefined;
  let forget = (): void => {};
  return new Promise<CallOptions>((resolve, reject) => {
    const began = performance.now();
    event.then(() => resolve({ signal, timeoutMs: left(given ?? defaultTimeoutMs, began) }), reject);
    const timeoutMs = checkTimeout(given ?? defaultTimeoutMs);
    if (signal?.aborted) throw cancelled(signal, false);
    timer = setTimeout(
      () => reject(new BuswayError("DEADLINE_EXCEEDED", `no answer within ${timeoutMs} ms`)),
      timeoutMs,
    );
    forget = onAbort(signal, () => reject(cancelled(signal, false)));
  }).finally(() => {
    clearTimeout(timer);
    forget();
  });
}

/** The longest timer stands for no limit, and stays so. */
function left(timeoutMs: number, began: number): number {
  return timeoutMs >= MAX_TIMER_MS ? timeoutMs : Math.max(1, timeoutMs - (performance.now() - began));
}

export function encode<Desc extends DescMessage>(schema: Desc, request: MessageInitShape<Desc>): Buffer {
  try {
    return serializer(schema)(request);
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

export class Connection {
  /** Ends when the client is closed. */
  readonly lifetime = new Lifetime();
  readonly #grpc: GrpcClient;

  constructor(readonly options: ConnectionOptions) {
    this.#grpc = new GrpcClient(options.target, options.credentials, { ...CHANNEL_OPTIONS, ...options.channelOptions });
  }

  get isReady(): boolean {
    return !this.lifetime.ended && this.#grpc.getChannel().getConnectivityState(false) === connectivityState.READY;
  }

  /** Waits for the connection before anything is sent, so that a failure here is known to have sent nothing. */
  async ready({ signal, timeoutMs = RECONNECT_MS }: CallOptions = {}): Promise<void> {
    this.lifetime.check();
    if (signal?.aborted) throw cancelled(signal, false);
    if (this.isReady) return;
    let forget = (): void => {};
    await new Promise<void>((resolve, reject) => {
      forget = onAbort(signal, () => reject(cancelled(signal, false)));
      this.#grpc.waitForReady(Date.now() + Math.min(timeoutMs, RECONNECT_MS), (error) => {
        if (error)
          reject(
            this.lifetime.ended ?? new BuswayError("UNAVAILABLE", `cannot reach the server at ${this.options.address}`),
          );
        else resolve();
      });
    }).finally(forget);
    this.lifetime.check();
  }

  async unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options: CallOptions = {},
    hold?: string,
  ): Promise<MessageShape<Output>> {
    const timeoutMs = checkTimeout(options.timeoutMs ?? this.options.timeoutMs);
    const deadline = Date.now() + timeoutMs;
    const bytes = encode(method.input, request);
    await this.ready({ signal: options.signal, timeoutMs });
    return this.call(method, bytes, deadline, options.signal, hold);
  }

  /** Fails at once, with the cause, if there is no connection to be had. */
  call<Output extends DescMessage>(
    method: Method<"unary", DescMessage, Output>,
    bytes: Buffer,
    deadline: number,
    signal: AbortSignal | undefined,
    hold?: string,
  ): Promise<MessageShape<Output>> {
    return new Promise((resolve, reject) => {
      const decode = deserializer(method.output);
      const call = this.#grpc.makeUnaryRequest(
        methodPath(method),
        same,
        decode,
        bytes,
        this.#metadata(hold),
        limit(deadline),
        (error, reply) => {
          forget();
          if (reply) resolve(reply);
          else reject(signal?.aborted ? cancelled(signal, true) : error && this.#failure(error));
        },
      );
      const forget = this.#cancelWith(call, signal);
    });
  }

  /** Leaving the loop cancels the call. */
  async *stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    { signal, timeoutMs }: CallOptions = {},
    hold?: string,
  ): AsyncGenerator<MessageShape<Output>, void> {
    const deadline = Date.now() + checkTimeout(timeoutMs ?? MAX_TIMER_MS);
    const bytes = encode(method.input, request);
    await this.ready({ signal, timeoutMs });
    const call = this.#grpc.makeServerStreamRequest(
      methodPath(method),
      same,
      deserializer(method.output),
      bytes,
      this.#metadata(hold),
      limit(deadline),
    );
    const forget = this.#cancelWith(call, signal);
    let status: StatusObject | undefined;
    let wake = (): void => {};
    // Read by hand: the stream's own iterator drops what is buffered when the call fails.
    call.on("error", () => {}).on("readable", () => wake());
    call.on("status", (final: StatusObject) => {
      status = final;
      wake();
    });
    try {
      for (;;) {
        if (signal?.aborted) throw cancelled(signal, true);
        const message: MessageShape<Output> | null = call.read();
        if (message) yield message;
        else if (status?.code === 0) return;
        else if (status) throw this.#failure(status);
        else await new Promise<void>((resolve) => (wake = resolve));
      }
    } finally {
      forget();
      if (!status) call.cancel();
    }
  }

  /** `onEnd` is called once, with no error if the status was OK. The connection should be ready. */
  duplex<Output extends DescMessage>(
    method: Method<"bidi_streaming", DescMessage, Output>,
    hold: string | undefined,
    onMessage: (message: MessageShape<Output>) => void,
    onEnd: (error: BuswayError | undefined) => void,
  ): Duplex {
    const call: ClientDuplexStream<Buffer, MessageShape<Output>> = this.#grpc.makeBidiStreamRequest(
      methodPath(method),
      same,
      deserializer(method.output),
      this.#metadata(hold),
    );
    const forget = this.#cancelWith(call, undefined);
    call.on("data", onMessage).on("error", () => {});
    call.on("status", (status: StatusObject) => {
      forget();
      // Messages that came just before the status are delivered first.
      const finish = (): void => onEnd(status.code === 0 ? undefined : this.#failure(status));
      if (call.readableLength > 0) setImmediate(finish);
      else finish();
    });
    return { send: (bytes) => call.write(bytes), halfClose: () => call.end(), cancel: () => call.cancel() };
  }

  close(): void {
    this.lifetime.end(closed());
    this.#grpc.close();
  }

  /** Neither closing a client nor destroying a stream cancels a call. */
  #cancelWith(call: { cancel(): void }, signal: AbortSignal | undefined): () => void {
    const forgets = [onAbort(signal, () => call.cancel()), this.lifetime.onEnd(() => call.cancel())];
    return () => {
      for (const forget of forgets) forget();
    };
  }

  #failure(status: StatusObject): BuswayError {
    if (this.lifetime.ended) return this.lifetime.ended.with({ wireTouched: true });
    const error = fromStatus(status);
    return error.reason === "UNAVAILABLE"
      ? error.with({ message: `${this.options.address}: ${error.message}` })
      : error;
  }

  #metadata(hold: string | undefined): Metadata {
    const metadata = new Metadata();
    for (const [name, value] of Object.entries(this.options.headers)) metadata.set(name, value);
    if (hold !== undefined) metadata.set(HOLD_HEADER, hold);
    return metadata;
  }
}

/** grpc-js overflows on a deadline that is weeks away. */
function limit(deadline: number): { deadline?: number } {
  return deadline - Date.now() > MAX_TIMER_MS / 2 ? {} : { deadline };
}
