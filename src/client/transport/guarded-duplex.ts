import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { type BuswayError, invalid } from "../../common/errors.js";
import { checkCallback, guarded, warnOf } from "./callbacks.js";
import { type Connection, checkMethod } from "./connection.js";
import type { Duplex, Method } from "./link.js";

/** Opens a call for `Link.duplex`, whose arguments may be a user's and so cannot be trusted not to throw. */
export function guardedDuplex<Output extends DescMessage>(
  connection: Connection,
  method: Method<"bidi_streaming", DescMessage, Output>,
  holdToken: string | undefined,
  onMessage: (message: MessageShape<Output>) => void,
  onEnd: (error: BuswayError | undefined) => void,
): Duplex {
  checkMethod(method, "bidi_streaming");
  checkCallback("onMessage", onMessage);
  checkCallback("onEnd", onEnd);
  let thrown: BuswayError | undefined;
  let isOver = false;
  const receive = guarded("onMessage", onMessage, (error) => {
    if (isOver) return warnOf(error);
    thrown ??= error.with({ wireTouched: true });
    call.cancel();
  });
  const end = guarded("onEnd", onEnd, warnOf);
  const call = connection.duplex(method, holdToken, receive, (error) => {
    isOver = true;
    end(thrown ?? error);
  });
  return {
    send(bytes) {
      if (!(bytes instanceof Uint8Array)) throw invalid("a request must be sent as a Buffer of its encoded bytes");
      call.send(Buffer.from(bytes));
    },
    halfClose: call.halfClose,
    cancel: call.cancel,
  };
}
