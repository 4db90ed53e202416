import { TreeService } from "../../../gen/busway/v1/tree_pb.js";
import { retryPort } from "../../i2c/scan.js";
import { transact } from "../../i2c/transaction/transaction.js";
import { resolvePort, resolveScope } from "../../i2c/tree/resolve.js";
import { implement } from "../transport/call.js";
import { watchTree } from "../watching/watch-tree.js";
import { decodeDeclaration, encodeDevice, encodeTree } from "./tree-messages.js";

export const tree = implement(TreeService, {
  getTree: ({ path }, { view }) => ({ tree: encodeTree(view, resolveScope(view, path)) }),

  watchTree,

  async retryPort({ path }, call) {
    const port = resolvePort(call.view, path);
    await transact(call, port.controller, (transaction) => retryPort(transaction, port));
    return {};
  },

  async addDevice({ path, declaration }, call) {
    return {
      device: encodeDevice(
        call.view,
        await call.board.addDevice(call, call.view, path, decodeDeclaration(declaration)),
      ),
    };
  },

  async removeDevice({ path }, call) {
    return { device: encodeDevice(call.view, await call.board.removeDevice(call, call.view, path)) };
  },
});
