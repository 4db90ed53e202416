/** The changes to the tree that a tenant may see, each encoded as it stood when it happened. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { WatchTreeResponseSchema } from "../../../gen/busway/v1/tree_pb.js";
import type { Policy } from "../../access/policy.js";
import type { Device, Port } from "../../i2c/tree/tree.js";
import { encodeDevice, encodePort } from "../services/tree-messages.js";
import { weigh } from "../transport/weigh.js";
import type { EventSource } from "./audience.js";

export interface TreeChange {
  readonly path: string;
  readonly message: MessageInitShape<typeof WatchTreeResponseSchema>;
}

export function changesSeenBy(policy: Policy): EventSource<TreeChange> {
  return (publish) => {
    const report = ({ path }: Device | Port, message: TreeChange["message"]): void =>
      publish({ path, message }, weigh(message));
    const reportDevice = (change: "added" | "removed") => (device: Device) => {
      if (policy.sees(device)) report(device, { change: { case: change, value: encodeDevice(policy, device) } });
    };
    const [added, removed] = [reportDevice("added"), reportDevice("removed")];
    const quarantine = (port: Port): void => {
      if (policy.sees(port)) report(port, { change: { case: "port", value: encodePort(policy, port) } });
    };
    const events = policy.tree.events.on("added", added).on("removed", removed).on("quarantine", quarantine);
    return () => events.off("added", added).off("removed", removed).off("quarantine", quarantine);
  };
}
