import * as v from "valibot";
import { check, described, fields, isMapping, type KeyPath, type Problem } from "../../../common/schema.js";
import type { Match } from "../../drivers/table.js";
import type { Model, ModelFamily, Placement } from "./model.js";
import { generic } from "./models/generic.js";
import { findModel, modelFromDescription } from "./models/table.js";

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

interface Choice {
  readonly name: string;
  readonly family: ModelFamily;
}

/** The models that a part can have, the best first. Any can be bare registers, as it was before it had a driver. */
function* choicesOf(part: readonly Match[] | string): Generator<Choice> {
  if (typeof part === "string") yield { name: part, family: findModel(part) };
  else {
    for (const match of part) {
      yield { name: match.part, family: findModel(match) };
      yield { name: match.part, family: modelFromDescription(match) };
    }
  }
  yield { name: "", family: generic };
}

/** The first model that has all of the keys, or else the best, which will say what is wrong with them. */
function choose(part: readonly Match[] | string, sim: unknown): Choice {
  const keys = Object.keys(isMapping(sim) ? sim : {}).filter((key) => !(key in COMMON_STATE));
  let best: Choice | undefined;
  for (const choice of choicesOf(part)) {
    if (keys.every((key) => key in choice.family.state)) return choice;
    best ??= choice;
  }
  return best ?? { name: "", family: generic };
}

/**
 * Makes a part's model from its `sim` key, or adds to `problems`.
 * @param part Its drivers, the one in use first, or its name.
 */
export function makeChip(
  part: readonly Match[] | string,
  placement: Placement,
  sim: unknown,
  at: KeyPath,
  problems: Problem[],
): Chip | undefined {
  const { name, family } = choose(part, sim);
  const state = check(fields({ ...family.state, ...COMMON_STATE }), sim ?? {}, at, problems);
  return state && { model: family.make(name, placement, state), present: state.present, fault: state.fault };
}
