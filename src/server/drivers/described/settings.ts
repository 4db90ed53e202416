/** The keys that a device of a described part may declare. */
import * as v from "valibot";
import { described, type Fields, number } from "../../../common/schema.js";
import { unusedReadings } from "../unused-readings.js";
import type { PartDescription, SettingDescription } from "./description.js";

/** Beyond any figure in a data sheet, and small enough that a product of a few is still finite. */
export const LARGEST = 1e15;

/** Any number that a description may hold. Its bounds are too wide to be worth naming in an error. */
export function anyFigure(): v.GenericSchema<unknown, number> {
  return v.pipe(v.number(), v.minValue(-LARGEST, "it is too large"), v.maxValue(LARGEST, "it is too large"));
}

export function valuesOf(setting: SettingDescription): v.GenericSchema {
  if (typeof setting.default === "boolean") return v.boolean();
  const { choices, min, max } = setting;
  if (choices) return v.picklist(choices);
  return (min ?? max) === undefined ? anyFigure() : number(min ?? -LARGEST, max ?? LARGEST);
}

export function settingsOf(part: PartDescription): Fields {
  const fields: Fields = {};
  for (const [key, setting] of Object.entries(part.settings ?? {}))
    fields[key] = described(setting.description ?? "", v.optional(valuesOf(setting), setting.default));
  const readings = Object.keys(part.sensors ?? {});
  if (readings.length > 1) fields["unused"] = unusedReadings(v.picklist(readings));
  if (part["delay-ms"] !== undefined)
    fields["delay-ms"] = described(
      "How long it needs between one command and the next.",
      v.optional(number(0, 1000), part["delay-ms"]),
    );
  return fields;
}
