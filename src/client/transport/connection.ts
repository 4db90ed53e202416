/** A client's way to one server, and the three shapes of call on it. It never repeats a call. */
import type { DescMessage, DescMethod, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Metadata, type StatusObject } from "@grpc/grpc-js";
import { fromStatus } from "../../common/error-message.js";
import { BuswayError, invalid, messageOf, STATUS } from "../../common/errors.js";
import { deserializer, HOLD_HEADER, methodPath, RESERVATION_HEADER, serializer } from "../../common/grpc.js";
import { Lifetime } from "../../common/lifetime.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import { type CallOptions, cancelled, checkOptions, checkTimeout, onAbort } from "./call-options.js";
import { Channel, type Dialling } from "./channel.js";
import type { Duplex, Method } from "./link.js";
import { Pauses } from "./pauses.js";

export interface ConnectionOptions extends Dialling {
  /** The server's address, for error messages. */
  readonly address: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly timeoutMs: number;
  readonly pingIntervalMs: number;
}

export interface DuplexCall extends Duplex {
  /** Stops the call from keeping the process alive. Returns a function that undoes that. */
  setAside(): () => void;
}

/** How long a call waits for a lost connection to come back. */
const RECONNECT_MS = 3000;
/** How long it waits for one that relieves a crowded one. The server is known to be there, and to be busy. */
const RELIEF_MS = 30_000;

const same = (bytes: Buffer): Buffer => bytes;

export function closed(): BuswayError {
  return new BuswayError("CANCELLED", "the client was closed");
}

export function encode<Desc extends DescMessage>(schema: Desc, request: MessageInitShape<Desc>): Buffer {
  try {
    return serializer(schema)(request);
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

export function checkMethod(method: Partial<DescMethod> | undefined, kind: DescMethod["methodKind"]): void {
  if (method?.methodKind !== kind) throw invalid(`the method must be the descriptor of a ${kind} RPC`);
}

/** grpc-js overflows on a deadline that is weeks away. */
function limit(deadline: number): { deadline?: number } {
  return deadline - Date.now() > MAX_TIMER_MS / 2 ? {} : { deadline };
}

/**
 * A peer that is pinged too often closes the connection with ENHANCE_YOUR_CALM and `too_many_pings`. grpc-js
 * gives the calls only the first, in these words. The same code on one stream alone leaves the connection up.
 */
function wasPingedTooOften({ code, details }: StatusObject, channel: Channel): boolean {
  return code === STATUS.RESOURCE_EXHAUSTED && details.startsWith("Bandwidth exhausted") && !channel.isReady;
}

export class Connection {
  /** Ends when the client is closed. */
  readonly lifetime = new Lifetime();
  /** The channel that takes new calls. Earlier ones live on until their calls end. */
  #channel: Channel;
  /** Until this time, by `Date.now`, the channel may still be on its way to relieve a crowded one. */
  #reliefDue = 0;
  /** Only inside a reservation, which outlives a pause, and so must the connection. */
  readonly #pauses: Pauses | undefined;

  /** @param whyClosed What calls fail with once it is closed. */
  constructor(
    readonly options: ConnectionOptions,
    private readonly whyClosed = closed,
  ) {
    this.#channel = new Channel(options, options.pingIntervalMs);
    this.#pauses = RESERVATION_HEADER in options.headers ? new Pauses(this.lifetime) : undefined;
  }

  /** The process has just been paused, and has not yet had time to learn whether the server dropped the connection. */
  get isInDoubt(): boolean {
    return this.#pauses?.isRecent ?? false;
  }

  get isReady(): boolean {
    return !this.lifetime.ended && this.#channel.isReady && !this.isInDoubt;
  }

  /** How many calls are open on the channel that takes new ones. */
  get openCalls(): number {
    return this.#channel.openCalls;
  }

  /** Waits for the connection before anything is sent, so that a failure here is known to have sent nothing. */
  async ready(options?: CallOptions): Promise<void> {
    const { signal, timeoutMs } = checkOptions(options);
    this.lifetime.check();
    if (signal?.aborted) throw cancelled(signal, false);
    if (this.isInDoubt) await this.#pauses?.caughtUp();
    this.lifetime.check();
    if (this.isReady) return;
    const now = Date.now();
    const patienceMs = Math.max(RECONNECT_MS, this.#reliefDue - now);
    let forget = (): void => {};
    await new Promise<void>((resolve, reject) => {
      forget = onAbort(signal, () => reject(cancelled(signal, false)));
      this.#channel.waitForReady(now + Math.min(timeoutMs ?? patienceMs, patienceMs), (error) => {
        if (error) reject(this.lifetime.ended ?? this.#unreachable());
        else resolve();
      });
    }).finally(forget);
    this.lifetime.check();
    if (signal?.aborted) throw cancelled(signal, false);
  }

  async unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
    holdToken?: string,
  ): Promise<MessageShape<Output>> {
    checkMethod(method, "unary");
    const { signal, timeoutMs: given } = checkOptions(options);
    const timeoutMs = checkTimeout(given ?? this.options.timeoutMs);
    const deadline = Date.now() + timeoutMs;
    const bytes = encode(method.input, request);
    if (!this.isReady || signal?.aborted) await this.ready({ signal, timeoutMs });
    return this.call(method, bytes, deadline, signal, holdToken);
  }

  /** Fails at once, with the cause, if there is no connection to be had. */
  call<Output extends DescMessage>(
    method: Method<"unary", DescMessage, Output>,
    bytes: Buffer,
    deadline: number,
    signal: AbortSignal | undefined,
    holdToken?: string,
  ): Promise<MessageShape<Output>> {
    return new Promise((resolve, reject) => {
      const channel = this.#channelForCall();
      const call = channel.grpc.makeUnaryRequest(
        methodPath(method),
        same,
        deserializer(method.output),
        bytes,
        this.#metadata(holdToken),
        limit(deadline),
        (error, reply) => {
          if (reply) resolve(reply);
          else reject(signal?.aborted ? cancelled(signal, true) : error && this.#failure(error, channel));
          ended(error ?? { code: 0 });
        },
      );
      const ended = this.#track(call, channel, signal);
    });
  }

  /** Leaving the loop cancels the call. */
  async *stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
    holdToken?: string,
  ): AsyncGenerator<MessageShape<Output>, void> {
    checkMethod(method, "server_streaming");
    const { signal, timeoutMs } = checkOptions(options);
    const deadline = Date.now() + checkTimeout(timeoutMs ?? MAX_TIMER_MS);
    const bytes = encode(method.input, request);
    await this.ready(options);
    const channel = this.#channelForCall();
    const call = channel.grpc.makeServerStreamRequest(
      methodPath(method),
      same,
      deserializer(method.output),
      bytes,
      this.#metadata(holdToken),
      limit(deadline),
    );
    const ended = this.#track(call, channel, signal);
    let ending: { error: BuswayError | undefined } | undefined;
    let wake = (): void => {};
    // Read by hand: the stream's own iterator drops what is buffered when the call fails.
    call.on("error", () => {}).on("readable", () => wake());
    call.on("status", (status: StatusObject) => {
      ending = { error: status.code === 0 ? undefined : this.#failure(status, channel) };
      ended(status);
      wake();
    });
    try {
      while (!signal?.aborted) {
        const message: MessageShape<Output> | null = call.read();
        if (message) yield message;
        else if (ending?.error) throw ending.error;
        else if (ending) return;
        else await new Promise<void>((resolve) => (wake = resolve));
      }
      throw cancelled(signal, true);
    } finally {
      if (!ending) call.cancel();
    }
  }

  /** `onEnd` is called once, with no error if the status was OK. The connection should be ready. */
  duplex<Output extends DescMessage>(
    method: Method<"bidi_streaming", DescMessage, Output>,
    holdToken: string | undefined,
    onMessage: (message: MessageShape<Output>) => void,
    onEnd: (error: BuswayError | undefined) => void,
  ): DuplexCall {
    const channel = this.#channelForCall();
    const call = channel.grpc.makeBidiStreamRequest(
      methodPath(method),
      same,
      deserializer(method.output),
      this.#metadata(holdToken),
    );
    const ended = this.#track(call, channel, undefined);
    call.on("data", onMessage).on("error", () => {});
    call.on("status", (status: StatusObject) => {
      const error = status.code === 0 ? undefined : this.#failure(status, channel);
      ended(status);
      // Messages that came just before the status are delivered first.
      if (call.readableLength > 0) setImmediate(onEnd, error);
      else onEnd(error);
    });
    return {
      send: (bytes) => void call.write(bytes),
      halfClose: () => void call.end(),
      cancel: () => call.cancel(),
      setAside: () => channel.setAside(),
    };
  }

  close(): void {
    this.lifetime.end(this.whyClosed());
    this.#channel.grpc.close();
  }

  #channelForCall(): Channel {
    this.lifetime.check();
    if (this.#channel.isCrowded) {
      this.#replaceChannel(this.#channel.pingIntervalMs);
      this.#reliefDue = Date.now() + RELIEF_MS;
    }
    return this.#channel;
  }

  #replaceChannel(pingIntervalMs: number): void {
    this.#channel.retire();
    this.#channel = new Channel(this.options, pingIntervalMs);
  }

  /** Neither closing a channel nor destroying a stream cancels a call. Returns a function to call at its end. */
  #track(
    call: { cancel(): void },
    channel: Channel,
    signal: AbortSignal | undefined,
  ): (status: Pick<StatusObject, "code">) => void {
    const cancel = (): void => call.cancel();
    const forgetSignal = onAbort(signal, cancel);
    const forgetClose = this.lifetime.onEnd(cancel);
    channel.callStarted();
    return (status) => {
      forgetSignal();
      forgetClose();
      channel.callEnded(status);
    };
  }

  #failure(status: StatusObject, channel: Channel): BuswayError {
    if (this.lifetime.ended) return this.lifetime.ended.with({ wireTouched: true });
    const error = wasPingedTooOften(status, channel) ? this.#pingLessOften(channel) : fromStatus(status);
    if (error.reason !== "UNAVAILABLE") return error;
    return error.with({ message: `${this.options.address}: ${error.message}` });
  }

  /** Every call on the dropped channel comes here, and the interval doubles once for them all. */
  #pingLessOften({ pingIntervalMs: refused }: Channel): BuswayError {
    const doubled = Math.min(2 * refused, MAX_TIMER_MS);
    if (this.#channel.pingIntervalMs < doubled) this.#replaceChannel(doubled);
    const message =
      `the peer, probably a proxy, closed the connection for too_many_pings. Keepalive pings went every ${refused} ms, ` +
      `and will now go every ${doubled} ms: let the proxy allow them, or raise pingIntervalMs (--ping-interval)`;
    return new BuswayError("UNAVAILABLE", message, { wireTouched: true });
  }

  #unreachable(): BuswayError {
    return new BuswayError("UNAVAILABLE", `cannot reach the server at ${this.options.address}`);
  }

  #metadata(holdToken: string | undefined): Metadata {
    const metadata = new Metadata();
    for (const [name, value] of Object.entries(this.options.headers)) metadata.set(name, value);
    if (holdToken !== undefined) metadata.set(HOLD_HEADER, holdToken);
    return metadata;
  }
}
