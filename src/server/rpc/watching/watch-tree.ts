import { overLimit } from "../../../common/errors.js";
import { isUnder } from "../../../common/path.js";
import type { WatchTreeRequest, WatchTreeResponseSchema } from "../../../gen/busway/v1/tree_pb.js";
import { resolveScope } from "../../i2c/tree/resolve.js";
import { encodeTree } from "../services/tree-messages.js";
import { type Call, type Replies, untilEnd } from "../transport/call.js";

export function watchTree(
  { path }: WatchTreeRequest,
  call: Call,
  replies: Replies<typeof WatchTreeResponseSchema>,
): Promise<never> {
  const { policy, lifetime } = call;
  const scope = resolveScope(policy, path);
  replies.send({ change: { case: "snapshot", value: encodeTree(policy, scope) } });
  call.audiences.treeChanges.join((changes, lost) => {
    for (const change of changes) if (scope.some((top) => isUnder(change.path, top.path))) replies.send(change.message);
    // A watcher that went on would have a wrong picture of the tree.
    if (lost > 0) lifetime.end(overLimit("changes that wait for a tenant's watchers", "1 MiB"));
  }, lifetime);
  return untilEnd(call);
}
