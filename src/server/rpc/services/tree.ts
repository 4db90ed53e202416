import { TreeService } from "../../../gen/busway/v1/tree_pb.js";
import { retryPort } from "../../i2c/scan.js";
import { transact } from "../../i2c/transaction/transaction.js";
import { resolvePort, resolveScope } from "../../i2c/tree/resolve.js";
import { overSetting } from "../../settings.js";
import { type Call, implement } from "../transport/call.js";
import { watchTree } from "../watching/watch-tree.js";
import { listRights } from "./rights.js";
import { decodeDeclaration, encodeDevice, encodeTree } from "./tree-messages.js";

/** Putting back a half-made change takes up to this many transfers, and cannot be cut short. */
const UNDO_TRANSFERS = 10;

/** Each of those transfers waits out the device's delay, so a tenant that chose it freely could keep the bus. */
function checkDelay({ policy, settings }: Call, delayMs: unknown, path: string): void {
  if (!policy.grants || typeof delayMs !== "number" || delayMs * UNDO_TRANSFERS <= settings.cleanupWireMs) return;
  const need = `with a delay-ms of ${delayMs}, putting back a change could take ${delayMs * UNDO_TRANSFERS}`;
  throw overSetting("cleanupWireMs", settings.cleanupWireMs, need, path);
}

export const tree = implement(TreeService, {
  getTree: ({ path }, { policy }) => ({ tree: encodeTree(policy, resolveScope(policy, path)) }),

  watchTree,

  listRights,

  async retryPort({ path }, call) {
    const port = resolvePort(call.policy, path);
    await transact(call, port.controller, (transaction) => retryPort(transaction, port));
    return {};
  },

  async addDevice({ path, declaration }, call) {
    const source = decodeDeclaration(declaration);
    checkDelay(call, source["delay-ms"], path);
    return { device: encodeDevice(call.policy, await call.board.addDevice(call, call.policy, path, source)) };
  },

  async removeDevice({ path }, call) {
    return { device: encodeDevice(call.policy, await call.board.removeDevice(call, call.policy, path)) };
  },
});
