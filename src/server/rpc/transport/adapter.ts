/** Puts typed handlers on grpc-js. Every call passes through `open`, and every failure becomes a status. */
import type { DescMessage, DescMethod, MessageShape } from "@bufbuild/protobuf";
import type {
  MethodDefinition,
  ServerDuplexStream,
  ServerUnaryCall,
  ServerWritableStream,
  StatusObject,
  sendUnaryData,
  UntypedHandleCall,
} from "@grpc/grpc-js";
import { toStatus } from "../../../common/error-message.js";
import { asBuswayError, BuswayError, invalid, messageOf, overLimit } from "../../../common/errors.js";
import { deserializer, serializer } from "../../../common/grpc.js";
import { Lifetime } from "../../../common/lifetime.js";
import { LIMITS, MAX_TIMER_MS } from "../../../common/limits.js";
import type { Call, Handler, Replies, Requests } from "./call.js";

export type RawCall = Pick<
  ServerUnaryCall<Buffer, Buffer>,
  "metadata" | "getPeer" | "getDeadline" | "getAuthContext"
> & {
  on(event: "cancelled", listener: () => void): unknown;
};

export interface Gate {
  /** Throws to refuse the call. */
  open(method: DescMethod, raw: RawCall, lifetime: Lifetime): Call;
  /** Throws to refuse a request. If it returns a function, that is told how the call ended. */
  permit(method: DescMethod, request: unknown, call: Call): ((error?: BuswayError) => void) | undefined;
}

type Of<Kind extends DescMethod["methodKind"]> = Handler<{ methodKind: Kind; input: DescMessage; output: DescMessage }>;

const CALL_OVER = new BuswayError("CANCELLED", "the call was cancelled, or its connection was lost");
const CALL_LATE = new BuswayError("DEADLINE_EXCEEDED", "the call's deadline passed");

/** A client's own timer starts first, so its cancel can arrive just before our copy of the deadline. */
const DEADLINE_SLACK_MS = 50;

const SMALL_REPLY_BYTES = 4096;

export function timeLeft(raw: RawCall): number {
  return Number(raw.getDeadline()) - Date.now();
}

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

function decode<Desc extends DescMessage>(schema: Desc, bytes: Buffer): MessageShape<Desc> {
  try {
    return deserializer(schema)(bytes);
  } catch (error) {
    throw invalid(`the request is not a ${schema.typeName}: ${messageOf(error)}`);
  }
}

/** Counts bytes against the tenant until they are given back, or the stream has really closed. */
function chargeFor(raw: RawCall, { quota }: Call): (bytes: number) => void {
  let charged = 0;
  let closed = false;
  raw.on("cancelled", () => {
    quota.give("bytes", charged);
    closed = true;
  });
  return (bytes) => {
    if (closed) return;
    if (bytes > 0) quota.take("bytes", bytes);
    else quota.give("bytes", -bytes);
    charged += bytes;
  };
}

function repliesTo(
  raw: ServerWritableStream<Buffer, Buffer> | ServerDuplexStream<Buffer, Buffer>,
  schema: DescMessage,
  lifetime: Lifetime,
  charge: (bytes: number) => void,
): Replies<DescMessage> {
  const encode = serializer(schema);
  const waiting: (() => void)[] = [];
  let unsent = 0;
  return {
    send(message) {
      if (lifetime.ended) return;
      try {
        if (unsent > LIMITS.streamBytes)
          throw overLimit("replies left unread on a stream", `${LIMITS.streamBytes} bytes`);
        const bytes = encode(message);
        // An empty message costs memory too.
        const cost = bytes.length + 128;
        charge(cost);
        unsent += cost;
        raw.write(bytes, () => {
          charge(-cost);
          unsent -= cost;
          if (unsent === 0) for (const resolve of waiting.splice(0)) resolve();
        });
      } catch (error) {
        lifetime.end(asBuswayError(error));
      }
    },
    flushed: () =>
      new Promise((resolve, reject) => {
        const forget = lifetime.onEnd(reject);
        const done = (): void => resolve(forget());
        if (unsent === 0) done();
        else waiting.push(done);
      }),
  };
}

function requestsFrom(
  raw: ServerDuplexStream<Buffer, Buffer>,
  accept: (bytes: Buffer) => MessageShape<DescMessage>,
  lifetime: Lifetime,
): Requests<DescMessage> {
  const guarded = (action: () => void): void => {
    try {
      if (!lifetime.ended) action();
    } catch (error) {
      lifetime.end(asBuswayError(error));
    }
  };
  return {
    listen(onMessage, onHalfClose) {
      raw.on("data", (bytes: Buffer) => guarded(() => onMessage(accept(bytes), bytes.length)));
      const halfClosed = (): void => (timeLeft(raw) < DEADLINE_SLACK_MS ? lifetime.end(CALL_LATE) : onHalfClose());
      // A lost connection also ends the requests, just before it cancels the call.
      raw.on("end", () => setImmediate(guarded, halfClosed));
    },
    pause: (paused) => void (paused ? raw.pause() : raw.resume()),
  };
}

/** Runs one call from end to end. Resolves to its status, unless that is OK. */
async function serve(
  gate: Gate,
  method: DescMethod,
  raw: RawCall & { readonly request?: Buffer },
  work: (
    call: Call,
    accept: (bytes?: Buffer) => MessageShape<DescMessage>,
    charge: (bytes: number) => void,
  ) => Promise<unknown>,
): Promise<StatusObject | undefined> {
  const lifetime = lifetimeOf(raw);
  let call: Call | undefined;
  let note: ReturnType<Gate["permit"]>;
  try {
    const opened = gate.open(method, raw, lifetime);
    call = opened;
    const charge = chargeFor(raw, call);
    charge(raw.request?.length ?? 0);
    const accept = (bytes = raw.request ?? Buffer.alloc(0)): MessageShape<DescMessage> => {
      const request = decode(method.input, bytes);
      note = gate.permit(method, request, opened) ?? note;
      return request;
    };
    await work(call, accept, charge);
    note?.();
    return undefined;
  } catch (thrown) {
    const error = asBuswayError(thrown);
    note?.(error);
    return toStatus(call?.disclose(error) ?? error);
  } finally {
    lifetime.end(CALL_OVER);
  }
}

export function adapt(gate: Gate, method: DescMethod, handler: unknown): UntypedHandleCall {
  if (method.methodKind === "unary") {
    const encode = serializer(method.output);
    return async (raw: ServerUnaryCall<Buffer, Buffer>, reply: sendUnaryData<Buffer>) => {
      const failure = await serve(gate, method, raw, async (call, accept, charge) => {
        const bytes = encode(await (handler as Of<"unary">)(accept(), call));
        // A small reply may be the only word of a change that has been made, so it always goes.
        if (bytes.length > SMALL_REPLY_BYTES) charge(bytes.length);
        reply(null, bytes);
      });
      if (failure) reply(failure);
    };
  }

  return async (raw: ServerWritableStream<Buffer, Buffer> | ServerDuplexStream<Buffer, Buffer>) => {
    const failure = await serve(gate, method, raw, (call, accept, charge) => {
      const { lifetime } = call;
      const replies = repliesTo(raw, method.output, lifetime, charge);
      const running =
        "request" in raw
          ? (handler as Of<"server_streaming">)(accept(), call, replies)
          : (handler as Of<"bidi_streaming">)(requestsFrom(raw, accept, lifetime), call, replies);
      return Promise.race([running, new Promise((_, reject) => lifetime.onEnd(reject))]);
    });
    if (failure) raw.emit("error", failure);
    else raw.end();
  };
}

/** Messages are decoded in `adapt`, where a bad one can be refused with a reason. */
export function definitionOf(method: DescMethod, path: string): MethodDefinition<Buffer, Buffer> {
  const same = (bytes: Buffer): Buffer => bytes;
  return {
    path,
    requestStream: method.methodKind === "bidi_streaming",
    responseStream: method.methodKind !== "unary",
    requestSerialize: same,
    requestDeserialize: same,
    responseSerialize: same,
    responseDeserialize: same,
  };
}
