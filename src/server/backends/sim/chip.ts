import * as v from "valibot";
import { check, described, fields, isMapping, type KeyPath, type Problem } from "../../../common/schema.js";
import type { Match } from "../../drivers/table.js";
import type { Model, ModelFamily, Placement } from "./model.js";
import { generic } from "./models/generic.js";
import { findModel } from "./models/table.js";

/** `glitch`: the transfer takes effect, but is reported as a NACK. */
export const FAULTS = ["nack", "timeout", "arbitration-lost", "glitch"] as const;
export type Fault = (typeof FAULTS)[number];

export const COMMON_STATE = {
  present: described("False leaves it off the wire.", v.optional(v.boolean(), true)),
  fault: described(
    "What goes wrong with every transfer to it. With `shorted`, every transfer times out while it is connected.",
    v.optional(v.picklist([...FAULTS, "shorted"])),
  ),
};

/** A model on a simulated wire. Tests may change its faults at any time. */
export interface Chip {
  readonly model: Model;
  present: boolean;
  fault: Fault | "shorted" | undefined;
}

const SCHEMAS = new WeakMap<ModelFamily, ReturnType<typeof fields<typeof COMMON_STATE>>>();

/** Makes a part's model from its `sim` key, or adds to `problems`. */
export function makeChip(
  part: Match | string,
  placement: Placement,
  sim: unknown,
  at: KeyPath,
  problems: Problem[],
): Chip | undefined {
  const usual = findModel(part);
  // Any part can be simulated as bare registers, as it was before it had a model.
  const family = isMapping(sim) && "registers" in sim && !("registers" in usual.state) ? generic : usual;
  const name = typeof part === "string" ? part : part.part;
  const schema = SCHEMAS.get(family) ?? fields({ ...family.state, ...COMMON_STATE });
  SCHEMAS.set(family, schema);
  const state = check(schema, sim ?? {}, at, problems);
  return state && { model: family.make(name, placement, state), present: state.present, fault: state.fault };
}
