/** A Pipeline stream: operations outside any hold of its own, each answered as soon as it is done. */
import type * as pb from "../../../gen/busway/v1/io_pb.js";
import type { Call, Replies, Requests } from "../transport/call.js";
import { OperationStream, orderOf } from "./stream.js";

export function pipeline(
  requests: Requests<typeof pb.PipelineRequestSchema>,
  call: Call,
  replies: Replies<typeof pb.PipelineResponseSchema>,
): Promise<void> {
  return new Promise((finish) => {
    let isHalfClosed = false;
    const finishIfDone = (): void => {
      if (!isHalfClosed || !stream.isIdle) return;
      stream.close();
      finish();
    };
    const stream = new OperationStream(call, requests, {
      isOrdered: false,
      send: (results) => replies.send({ results }),
      onIdle: finishIfDone,
    });
    stream.open();
    requests.listen(
      ({ operations, cancel }, bytes) => stream.receive(operations.map(orderOf), cancel, bytes),
      () => {
        isHalfClosed = true;
        finishIfDone();
      },
    );
  });
}
