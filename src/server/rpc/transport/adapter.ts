/**
 * Puts typed handlers on grpc-js. Every call is authenticated, counted and timed from its headers, before any of its
 * messages is read, and every failure becomes a status.
 */
import {
  type DescMessage,
  type DescMethod,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import { Metadata, type MethodDefinition } from "@grpc/grpc-js";
import { toStatus } from "../../../common/error-message.js";
import { asBuswayError, BuswayError, invalid, messageOf, overLimit } from "../../../common/errors.js";
import { serializer } from "../../../common/grpc.js";
import { Lifetime } from "../../../common/lifetime.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import type { Call, Handler, Requests } from "./call.js";
import { Inbox } from "./inbox.js";
import type { Intake } from "./intake.js";
import { Outbox } from "./outbox.js";
import { type RawCall, streamOf, timeLeft } from "./raw-call.js";
import { Tab } from "./tab.js";
import { weigh, weighCall } from "./weigh.js";

/** Told how a call ended. */
type Note = (error?: BuswayError) => void;

export interface Gate {
  readonly intake: Intake;
  /** Throws to refuse the call. */
  open(method: DescMethod, raw: RawCall, lifetime: Lifetime): Call;
  /** Told how long it took to begin the call, or to refuse it. */
  charge(raw: RawCall, ms: number): void;
  /** Throws to refuse a request. */
  permit(method: DescMethod, request: unknown, call: Call): Note | undefined;
}

type Of<Kind extends DescMethod["methodKind"]> = Handler<{ methodKind: Kind; input: DescMessage; output: DescMessage }>;
type Request = MessageShape<DescMessage>;

const CALL_OVER = new BuswayError("CANCELLED", "the call was cancelled, or its connection was lost");
const CALL_LATE = new BuswayError("DEADLINE_EXCEEDED", "the call's deadline passed");

/** A client's own timer starts first, so its cancel can arrive just before our copy of the deadline. */
const DEADLINE_SLACK_MS = 50;
/** How long a call that takes one request may take to send it. */
const REQUEST_MS = 30_000;
/** A reply this small may be the only word of a change that has been made, so it goes whatever the quota. */
const SMALL_REPLY_BYTES = 4096;

function lifetimeOf(raw: RawCall): Lifetime {
  const lifetime = new Lifetime();
  const left = timeLeft(raw);
  const deadline = performance.now() + left;
  // grpc-js says "cancelled" on every ending, but stays silent at the deadline if the client has stopped reading.
  raw.on("cancelled", () => lifetime.end(deadline - performance.now() < DEADLINE_SLACK_MS ? CALL_LATE : CALL_OVER));
  if (left < MAX_TIMER_MS) {
    const timer = setTimeout(() => lifetime.end(CALL_LATE), Math.max(left, 0));
    lifetime.onEnd(() => clearTimeout(timer));
  }
  return lifetime;
}

/** One call that the gate has let in. */
class Exchange {
  note: Note | undefined;
  readonly #tab: Tab;
  readonly #inbox: Inbox;

  constructor(
    private readonly gate: Gate,
    private readonly method: DescMethod,
    private readonly raw: RawCall,
    private readonly call: Call,
  ) {
    this.#tab = new Tab(call.quota);
    // Not at the end of the lifetime: a stream whose client has stopped reading outlasts that, and still costs memory.
    raw.on("cancelled", () => this.#tab.close());
    this.#tab.take(weighCall(raw.metadata));
    this.#inbox = new Inbox(streamOf(raw), call.lifetime, this.#tab, call.quota.pacer);
  }

  run(handler: unknown): Promise<unknown> {
    const { call, method, raw } = this;
    if (method.methodKind === "unary") {
      return this.#withRequest((request) => {
        const reply = (handler as Of<"unary">)(request, call);
        // A query is answered within its tenant's turn, since encoding a large tree is most of the work.
        return reply instanceof Promise ? reply.then((message) => this.#reply(message)) : this.#reply(reply);
      });
    }
    // The SDK opens a stream before it needs one, so whatever is sent now is off the path of its first request.
    if (method.methodKind === "bidi_streaming") raw.sendMetadata(new Metadata());
    const replies = new Outbox(raw, method.output, call.lifetime, this.#tab);
    const running =
      method.methodKind === "server_streaming"
        ? this.#withRequest((request) => (handler as Of<"server_streaming">)(request, call, replies))
        : (handler as Of<"bidi_streaming">)(this.#requests(), call, replies);
    return Promise.race([running, new Promise((_, reject) => call.lifetime.onEnd(reject))]);
  }

  #accept(bytes: Uint8Array): Request {
    const { input } = this.method;
    let request: Request;
    try {
      request = fromBinary(input, bytes, { readUnknownFields: false });
    } catch (error) {
      throw invalid(`the request is not a ${input.typeName}: ${messageOf(error)}`);
    }
    this.note = this.gate.permit(this.method, request, this.call) ?? this.note;
    return request;
  }

  /** Starts the work once the call's one request has come, and the client has said that there is no other. */
  #withRequest(work: (request: Request) => unknown): Promise<unknown> {
    const { lifetime } = this.call;
    return new Promise((resolve, reject) => {
      const late = (): void => lifetime.end(overLimit("the time to send a request", `${REQUEST_MS} ms`));
      const timer = setTimeout(late, REQUEST_MS);
      const forget = lifetime.onEnd((reason) => {
        clearTimeout(timer);
        reject(reason);
      });
      let received: Uint8Array | undefined;
      this.#inbox.listen({
        message: (bytes) => {
          if (received) throw invalid(`${this.method.name} takes one request, and was sent two`);
          this.#tab.take(bytes.length);
          received = bytes;
        },
        halfClosed: () => {
          if (!received) throw invalid(`${this.method.name} takes one request, and was sent none`);
          const request = this.#accept(received);
          this.#tab.take(weigh(request));
          clearTimeout(timer);
          forget();
          try {
            resolve(work(request));
          } catch (error) {
            reject(error);
          }
        },
      });
    });
  }

  #reply(message: MessageInitShape<DescMessage>): void {
    const bytes = serializer(this.method.output)(message);
    if (bytes.length > SMALL_REPLY_BYTES) this.#tab.take(bytes.length);
    this.raw.write(bytes);
  }

  #requests(): Requests<DescMessage> {
    const { lifetime } = this.call;
    return {
      listen: (onMessage, onHalfClose) => {
        const halfClosed = (): void => {
          if (lifetime.ended) return;
          if (timeLeft(this.raw) < DEADLINE_SLACK_MS) lifetime.end(CALL_LATE);
          else onHalfClose();
        };
        this.#inbox.listen({
          message: (bytes) => onMessage(this.#accept(bytes), bytes.length),
          // A lost connection also ends the requests, just before it cancels the call.
          halfClosed: () => setImmediate(halfClosed),
        });
      },
      pause: (paused) => this.#inbox.hold(paused),
      connection: streamOf(this.raw).session,
    };
  }
}

/** Runs one call from end to end. */
async function runCall(gate: Gate, method: DescMethod, handler: unknown, raw: RawCall): Promise<void> {
  const stream = streamOf(raw);
  // The inbox reads the messages in grpc-js's place. Those of a call that is refused are read by nobody.
  stream.removeAllListeners("data");
  raw.on("cancelled", () => gate.intake.dismiss(stream));
  const lifetime = lifetimeOf(raw);
  let call: Call | undefined;
  let exchange: Exchange | undefined;
  try {
    call = gate.open(method, raw, lifetime);
    exchange = new Exchange(gate, method, raw, call);
    await exchange.run(handler);
    exchange.note?.();
    raw.end();
  } catch (thrown) {
    const error = asBuswayError(thrown);
    exchange?.note?.(error);
    raw.emit("error", toStatus(call?.disclose(error) ?? error));
  } finally {
    lifetime.end(CALL_OVER);
  }
}

export function serveCall(gate: Gate, method: DescMethod, handler: unknown, raw: RawCall): void {
  const beganAt = performance.now();
  void runCall(gate, method, handler, raw);
  gate.charge(raw, performance.now() - beganAt);
}

/** Messages are decoded by the exchange, where a bad one can be refused with a reason. */
export function definitionOf(path: string): MethodDefinition<Buffer, Buffer> {
  const same = (bytes: Buffer): Buffer => bytes;
  return {
    path,
    requestStream: true,
    responseStream: true,
    requestSerialize: same,
    requestDeserialize: same,
    responseSerialize: same,
    responseDeserialize: same,
  };
}
