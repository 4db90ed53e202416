/** What the API needs of the transport. */
import type { DescMessage, DescMethod, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import type { BuswayError } from "../../common/errors.js";
import type { OperationResult, OperationSchema } from "../../gen/busway/v1/io_pb.js";
import type { CleanupSchema } from "../../gen/busway/v1/lock_pb.js";
import type { CallOptions } from "./call-options.js";

export type OperationKind = Extract<MessageInitShape<typeof OperationSchema>["kind"], { case: string }>;
export type ResultKind = OperationResult["kind"];
export type CleanupSteps = NonNullable<MessageInitShape<typeof CleanupSchema>["steps"]>;

/** One thing to ask for on a Pipeline or LockBus stream. */
export interface Operation {
  /** What to do, as the API's message has it. Only a hold takes a clean-up. */
  readonly kind:
    | OperationKind
    | {
        /** Marks a hold's clean-up. */
        readonly case: "cleanup";
        /** Its steps. */
        readonly value: CleanupSteps;
      };
  /** What its errors name. */
  readonly path: string;
  /** No less than its size once encoded. */
  readonly bytes: number;
}

export type Method<
  Kind extends DescMethod["methodKind"],
  Input extends DescMessage,
  Output extends DescMessage,
> = DescMethod & {
  /** Which of its sides are streams. */
  readonly methodKind: Kind;
  /** The schema of its requests. */
  readonly input: Input;
  /** The schema of its replies. */
  readonly output: Output;
};

/** The sending side of a call that streams both ways. */
export interface Duplex {
  /** Sends one encoded request. */
  send(bytes: Buffer): void;
  /** Says that no more requests will come. Replies still do. */
  halfClose(): void;
  /** Ends the call at once. */
  cancel(): void;
}

/** A way to the server: a client's own, or one that works inside a hold. */
export interface Link {
  /** Runs an operation on the link's stream. Those asked for in one tick travel together. */
  operate(operation: Operation, options?: CallOptions): Promise<ResultKind>;
  /** Calls an RPC that has one request and one reply. */
  unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
  ): Promise<MessageShape<Output>>;
  /** Calls an RPC whose replies are a stream. Leaving the loop cancels it. */
  stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
    /** The stream ends by itself, so a hold's release waits for it. */
    finite?: boolean,
  ): AsyncGenerator<MessageShape<Output>, void>;
  /** Opens an RPC that streams both ways. If `onMessage` throws, the call is cancelled and `onEnd` is told why. */
  duplex<Output extends DescMessage>(
    method: Method<"bidi_streaming", DescMessage, Output>,
    onMessage: (message: MessageShape<Output>) => void,
    onEnd: (error: BuswayError | undefined) => void,
    options?: CallOptions,
  ): Promise<Duplex>;
}
