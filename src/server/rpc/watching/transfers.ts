/** Which traffic a tenant may see: its own, and others' where it has `admin`. */
import type { Policy } from "../../access/policy.js";
import { reached } from "../../i2c/tree/addresses.js";
import { type Traced, traced } from "../../i2c/wire/failures.js";
import type { TransferRecord } from "../../i2c/wire/record.js";
import type { EventSource } from "./audience.js";

const RECORD_BYTES = 256;
const MESSAGE_BYTES = 192;

export function weighRecord({ messages }: Traced): number {
  return messages.reduce((sum, { data }) => sum + MESSAGE_BYTES + data.length, RECORD_BYTES);
}

export function maySee(policy: Policy, { port, path, identity, messages }: Traced): boolean {
  // On a tenant's behalf the server also closes muxes, and drives expanders, that the tenant cannot see.
  const owners = messages.flatMap(({ address }) => reached(port, address));
  if (identity.tenant === policy.tenant && owners.every((device) => policy.sees(device))) return true;
  return (
    policy.allows("admin", { path }) &&
    owners.every((device) => policy.allows("admin", device)) &&
    (owners.length >= messages.length || policy.allows("admin", port))
  );
}

export function transfersSeenBy(policy: Policy): EventSource<Traced> {
  return (publish) => {
    const onTransfer = (transfer: TransferRecord): void => {
      // Most of another tenant's traffic is ruled out here, before anything is built for it.
      if (transfer.identity.tenant !== policy.tenant && !policy.allows("admin", { path: transfer.path })) return;
      const record = traced(transfer);
      if (maySee(policy, record)) publish(record, weighRecord(record));
    };
    const events = policy.tree.events.on("transfer", onTransfer);
    return () => events.off("transfer", onTransfer);
  };
}
