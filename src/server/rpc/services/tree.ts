import { isUnder } from "../../../common/path.js";
import { TreeService } from "../../../gen/busway/v1/tree_pb.js";
import { retryPort } from "../../i2c/scan.js";
import { transact } from "../../i2c/transaction/transaction.js";
import { resolvePort, resolveScope } from "../../i2c/tree/resolve.js";
import type { Device, Port } from "../../i2c/tree/tree.js";
import { implement, untilEnd } from "../transport/call.js";
import { decodeDeclaration, encodeDevice, encodePort, encodeTree } from "./tree-messages.js";

export const tree = implement(TreeService, {
  getTree: ({ path }, { view }) => ({ tree: encodeTree(view, resolveScope(view, path)) }),

  watchTree({ path }, call, replies) {
    const { view } = call;
    const scope = resolveScope(view, path);
    const concerns = (node: Device | Port): boolean =>
      view.sees(node) && scope.some((top) => isUnder(node.path, top.path));
    const report = (change: "added" | "removed") => (device: Device) => {
      if (concerns(device)) replies.send({ change: { case: change, value: encodeDevice(view, device) } });
    };
    const [added, removed] = [report("added"), report("removed")];
    const quarantine = (port: Port): void => {
      if (concerns(port)) replies.send({ change: { case: "port", value: encodePort(view, port) } });
    };
    replies.send({ change: { case: "snapshot", value: encodeTree(view, scope) } });
    const events = view.tree.events.on("added", added).on("removed", removed).on("quarantine", quarantine);
    return untilEnd(call, () => events.off("added", added).off("removed", removed).off("quarantine", quarantine));
  },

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
