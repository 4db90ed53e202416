import { type Right, rights } from "../../common/names.js";
import type * as pb from "../../gen/busway/v1/tree_pb.js";

/** What a tenant may do with one thing. */
export interface Rights {
  /** The path of a controller, port or device, or `dpio:NAME`. */
  readonly path: string;
  /** Empty for what it sees only because that is on the way to something else. */
  readonly allow: readonly Right[];
  /** Set if `write` is for these registers only. */
  readonly registers?: readonly number[];
}

export function decodeRights({ path, allow, registers }: pb.Rights): Rights {
  return { path, allow: allow.flatMap((code) => rights.name(code) ?? []), ...(registers.length > 0 && { registers }) };
}
