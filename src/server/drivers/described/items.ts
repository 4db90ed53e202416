/** The pieces that every section of a part's description is checked with. */
import * as v from "valibot";
import { described, matching } from "../../../common/schema.js";
import { printable } from "../../../common/text.js";
import { anyFigure } from "./settings.js";

export function optional<T>(
  description: string,
  schema: v.GenericSchema<unknown, T>,
): v.OptionalSchema<v.GenericSchema<unknown, T>, undefined> {
  return described(description, v.optional(schema));
}

export function several<T>(item: v.GenericSchema<unknown, T>, most: number): v.GenericSchema<unknown, T[]> {
  return v.pipe(
    v.array(item),
    v.minLength(1, "expected at least one item"),
    v.maxLength(most, `expected ${most} items at most`),
  );
}

/** These names reach terminals, metric labels and command lines. */
export const key = matching(
  /^(?!constructor$)[a-z][a-z0-9_-]{0,31}$/,
  "a name: use up to 32 of a-z, 0-9, - and _, from a letter",
);
export const text = v.pipe(
  v.string(),
  v.maxLength(400, "expected 400 characters at most"),
  v.transform((given) => printable(given.trim().replace(/\s+/g, " "))),
);
export const figure = anyFigure();
export const settingValue = v.union([figure, v.boolean()], "expected a number, true or false");
