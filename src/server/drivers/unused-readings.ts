/** The key by which a board file, and nothing else, leaves out a reading that would be an error. */
import * as v from "valibot";
import { described } from "../../common/schema.js";

export const UNUSED_ADVICE = 'if that is intended, list it under "unused"';

/** @param name What the names of the part's readings can be. */
export function unusedReadings(
  name: v.GenericSchema<unknown, string>,
): v.OptionalSchema<v.GenericSchema<unknown, string[]>, readonly []> {
  return described(
    "Readings to leave out, such as that of a sensor which is not fitted.",
    v.optional(v.array(name), []),
  );
}
