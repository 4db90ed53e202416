/** Tells a tenant what its grants allow. */
import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { rights } from "../../../common/names.js";
import type * as pb from "../../../gen/busway/v1/tree_pb.js";
import { ListRightsResponseSchema } from "../../../gen/busway/v1/tree_pb.js";
import { RIGHTS } from "../../access/format.js";
import { DPIO_PREFIX, type Policy } from "../../access/policy.js";
import { Dpio } from "../../gpio/dpio.js";
import { type Node, resolveScope } from "../../i2c/tree/resolve.js";
import { Controller, walk } from "../../i2c/tree/tree.js";
import type { Call } from "../transport/call.js";
import { appendInPieces } from "../transport/pieces.js";

function encodeRights(policy: Policy, thing: Node | Dpio): MessageInitShape<typeof pb.RightsSchema> {
  const registers = policy.writableRegisters(thing);
  // A grant with an empty list of registers allows no write.
  const allow = RIGHTS.filter((right) => (right === "write" ? registers?.length !== 0 : policy.allows(right, thing)));
  return {
    path: thing instanceof Dpio ? DPIO_PREFIX + thing.name : thing.path,
    allow: allow.map(rights.value),
    registers: registers ?? [],
  };
}

export function listRights({ path }: pb.ListRightsRequest, { board, policy }: Call): pb.ListRightsResponse {
  const things: (Node | Dpio)[] = [];
  for (const top of resolveScope(policy, path)) {
    if (top instanceof Controller) things.push(top);
    walk(top, (node) => policy.sees(node) && things.push(node));
  }
  if (path === "") for (const dpio of board.gpio.dpios.values()) if (policy.seesDpio(dpio)) things.push(dpio);
  return appendInPieces(ListRightsResponseSchema, create(ListRightsResponseSchema), things, (piece) => ({
    rights: piece.map((thing) => encodeRights(policy, thing)),
  }));
}
