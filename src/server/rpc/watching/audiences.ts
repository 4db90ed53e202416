import type { Policy } from "../../access/policy.js";
import type { Quota } from "../../access/quota.js";
import type { Traced } from "../../i2c/wire/failures.js";
import { Audience } from "./audience.js";
import { transfersSeenBy } from "./transfers.js";
import { changesSeenBy, type TreeChange } from "./tree-changes.js";

/** What one tenant can watch. */
export interface Audiences {
  readonly transfers: Audience<Traced>;
  readonly treeChanges: Audience<TreeChange>;
}

export function audiencesOf(policy: Policy, quota: Quota): Audiences {
  return {
    transfers: new Audience(quota, transfersSeenBy(policy)),
    treeChanges: new Audience(quota, changesSeenBy(policy)),
  };
}
