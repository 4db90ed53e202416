/** What a tenant is told of a problem or an event. */
import type { BuswayError } from "../../../common/errors.js";
import { withoutLeadingPath } from "../../../common/text.js";
import type { Policy } from "../../access/policy.js";
import type { Call } from "../transport/call.js";

/** Gives as much of an error at the path as the caller may know. */
export function explainer({ policy }: Call, path: string): (error: BuswayError) => string {
  return (error) => withoutLeadingPath(policy.redact(error).message, path);
}

/** A port's state is for those who may read something on it. */
export function readsOn(policy: Policy, port: { readonly path: string }): boolean {
  return policy.allowsWithin("read", port);
}

export function describeQuarantine(): string {
  return 'it is quarantined for hanging its bus; "busway port retry" tries it now';
}
