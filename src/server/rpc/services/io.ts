import { IoService } from "../../../gen/busway/v1/io_pb.js";
import { callFor, OperationStream } from "../operations/operation-stream.js";
import { prepareBatch, prepareOperation, prepareStep } from "../operations/operations.js";
import { preparePoll, prepareRead, prepareUpdate, prepareWrite } from "../operations/registers.js";
import { implement } from "../transport/call.js";

export const io = implement(IoService, {
  async transfer(value, call) {
    const result = await prepareStep(call, { case: "transfer", value }).start();
    return result.case === "transfer" ? result.value : {};
  },

  async smbus(value, call) {
    const result = await prepareStep(call, { case: "smbus", value }).start();
    return result.case === "smbus" ? result.value : {};
  },

  batch: (request, call) => prepareBatch(call, request).start(),

  readRegisters: (request, call) => prepareRead(call, request).start(),
  writeRegisters: (request, call) => prepareWrite(call, request).start(),
  updateRegister: (request, call) => prepareUpdate(call, request).start(),
  pollRegister: (request, call) => preparePoll(call, request).start(),

  pipeline: (requests, call, replies) =>
    new Promise<void>((finish) => {
      const stream = new OperationStream(call, requests, (results) => replies.send({ results }));
      let halfClosed = false;
      const finishIfDone = (): void => {
        if (!halfClosed || !stream.isIdle) return;
        stream.flush();
        finish();
      };
      requests.listen(
        ({ operations, cancel }, bytes) => {
          stream.checkRoom(operations.length, bytes);
          for (const { id, waitMs, kind } of operations) {
            const ticket = stream.open(id, bytes / operations.length);
            void prepareOperation(callFor(call, ticket, waitMs), kind)
              .start()
              .then((result) => {
                stream.answer(ticket, result);
                finishIfDone();
              });
          }
          stream.cancel(cancel);
        },
        () => {
          halfClosed = true;
          finishIfDone();
        },
      );
    }),
});
