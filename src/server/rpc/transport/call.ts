/** What a handler is given, and what it must be. */
import type { Http2Session } from "node:http2";
import type { DescMessage, DescMethod, DescService, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { encodeError } from "../../../common/error-message.js";
import type { BuswayError } from "../../../common/errors.js";
import type { Lifetime } from "../../../common/lifetime.js";
import type { Policy } from "../../access/policy.js";
import type { Quota } from "../../access/quota.js";
import type { Board } from "../../board/board.js";
import type { Caller } from "../../i2c/lock/caller.js";
import type { Settings } from "../../settings.js";
import type { Memos } from "../operations/memo.js";
import type { LazyDesk } from "../reserve/lazy-desk.js";
import type { Audiences } from "../watching/audiences.js";

/** One call. Its lifetime ends when it is cancelled, times out, loses its hold, or is over. */
export interface Call extends Caller {
  readonly board: Board;
  readonly policy: Policy;
  readonly quota: Quota;
  readonly memos: Memos;
  readonly audiences: Audiences;
  readonly settings: Settings;
  readonly desk: LazyDesk;
  /** Ends when its tenant loses anything, or its credential is withdrawn. It is for what outlives the call. */
  readonly session: Lifetime;
  /** It came on a LockBus stream, where raw I/O is only for the controllers that are held. */
  readonly isOnHoldStream: boolean;
  /** Ends just before shutdown ends the call, while a last reply can still be sent. */
  readonly stopping: Lifetime;
  /** Notes a failure for the audit log, and returns as much of it as the caller may know. */
  disclose(error: BuswayError): BuswayError;
}

/** The way for an error to go into a reply. */
export function errorFor(call: Call, error: BuswayError): ReturnType<typeof encodeError> {
  return encodeError(call.disclose(error));
}

/** A watcher meets a reservation in every round, for hours. As refusals, those would push all else out of the audit log. */
export function readingErrorFor(call: Call, error: BuswayError): ReturnType<typeof encodeError> {
  return error.reason === "RESERVED" ? encodeError(call.policy.redact(error)) : errorFor(call, error);
}

export interface Replies<Output extends DescMessage> {
  /** Ends the call if the client leaves too much unread. */
  send(message: MessageInitShape<Output>): void;
  /** Resolves once all that was sent has left, and rejects if the call ends first. */
  flushed(): Promise<void>;
}

export interface Requests<Input extends DescMessage> {
  /** What either function throws ends the call. */
  listen(onMessage: (message: MessageShape<Input>, bytes: number) => void, onHalfClose: () => void): void;
  pause(paused: boolean): void;
  /** What they come over, unless that has closed. */
  readonly connection: Http2Session | undefined;
}

/** A streaming call ends when its handler's promise settles, or its lifetime ends. */
export type Handler<Method extends Pick<DescMethod, "methodKind" | "input" | "output">> =
  Method["methodKind"] extends "unary"
    ? (
        request: MessageShape<Method["input"]>,
        call: Call,
      ) => MessageInitShape<Method["output"]> | Promise<MessageInitShape<Method["output"]>>
    : Method["methodKind"] extends "server_streaming"
      ? (request: MessageShape<Method["input"]>, call: Call, replies: Replies<Method["output"]>) => Promise<unknown>
      : (requests: Requests<Method["input"]>, call: Call, replies: Replies<Method["output"]>) => Promise<unknown>;

export type Handlers<Service extends DescService> = {
  readonly [Name in keyof Service["method"]]: Handler<Service["method"][Name]>;
};

export interface Implementation {
  readonly service: DescService;
  /** Checked against the descriptor by `implement`, and cast back only in the adapter. */
  readonly handlers: Readonly<Record<string, unknown>>;
}

export function implement<Service extends DescService>(service: Service, handlers: Handlers<Service>): Implementation {
  return { service, handlers };
}

/** For a stream that goes on until its call ends. */
export function untilEnd({ lifetime }: Call, cleanUp?: () => void): Promise<never> {
  return new Promise((_, reject) =>
    lifetime.onEnd((reason) => {
      cleanUp?.();
      reject(reason);
    }),
  );
}
