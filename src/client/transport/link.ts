import type { DescMessage, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import type { BuswayError } from "../../common/errors.js";
import type { CallOptions, Duplex, Method } from "./connection.js";
import type { Request, ResultKind } from "./operation-queue.js";

/** A way to the server: a client's own, or one that works inside a hold. */
export interface Link {
  operate(request: Request, options?: CallOptions): Promise<ResultKind>;
  unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"unary", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
  ): Promise<MessageShape<Output>>;
  stream<Input extends DescMessage, Output extends DescMessage>(
    method: Method<"server_streaming", Input, Output>,
    request: MessageInitShape<Input>,
    options?: CallOptions,
    /** The stream ends by itself, so a hold's release waits for it. */
    finite?: boolean,
  ): AsyncGenerator<MessageShape<Output>, void>;

  duplex<Output extends DescMessage>(
    method: Method<"bidi_streaming", DescMessage, Output>,
    onMessage: (message: MessageShape<Output>) => void,
    onEnd: (error: BuswayError | undefined) => void,
    options?: CallOptions,
  ): Promise<Duplex>;
}
