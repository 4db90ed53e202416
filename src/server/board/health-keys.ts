/** The keys by which a device's readings are named and judged, and its power is known. */
import * as v from "valibot";
import { SENSOR_LIMITS } from "../../common/readings.js";
import { described, fields, matching, name, record } from "../../common/schema.js";
import { anyFigure } from "../drivers/described/settings.js";

const MOST_SENSORS = 256;

const figure = (description: string) => described(description, v.optional(anyFigure()));

const SENSOR_FIELDS = {
  alias: described("A name for it that is unique on the server, such as P12V.", v.optional(name)),
  scale: described(
    "What the chip's value is multiplied by, as for a voltage divider.",
    v.optional(
      v.pipe(
        anyFigure(),
        v.check((scale) => scale !== 0, "a scale cannot be 0"),
      ),
    ),
  ),
  offset: figure("What is added after the scale."),
  hysteresis: described(
    "How far back inside a limit the value must come to leave it.",
    v.optional(v.pipe(anyFigure(), v.minValue(0, "it cannot be negative"))),
  ),
  "low-critical": figure("At or below this, it is critical."),
  "low-warning": figure("At or below this, it is a warning."),
  "high-warning": figure("At or above this, it is a warning."),
  "high-critical": figure("At or above this, it is critical."),
};

const SENSOR = fields(SENSOR_FIELDS);

export type SensorKeys = v.InferOutput<typeof SENSOR>;

export const SENSORS = described(
  "An alias, a scale and limits for any of its sensors, by the sensor's name.",
  v.optional(record(matching(/^(?!__proto__$)\P{Cc}{1,64}$/u, "a sensor's name"), SENSOR, MOST_SENSORS)),
);

/** Why the limits cannot all be meant, with the key to blame. */
export function limitFault(keys: SensorKeys): readonly [key: string, message: string] | undefined {
  const given = SENSOR_LIMITS.flatMap((limit) => {
    const value = keys[limit.name];
    return value === undefined ? [] : { ...limit, value };
  });
  for (const [index, upper] of given.entries()) {
    const lower = given[index - 1];
    if (!lower) continue;
    const gap = upper.value - lower.value;
    const order = "from the lowest: low-critical, low-warning, high-warning, high-critical";
    if (gap < 0 || (gap === 0 && lower.side !== upper.side))
      return [upper.name, `${upper.value} must be above ${lower.name}, which is ${lower.value} (${order})`];
    if (lower.side !== upper.side && (keys.hysteresis ?? 0) >= gap)
      return ["hysteresis", `it spans all from ${lower.name} to ${upper.name}, so the reading could never be ok again`];
  }
  return undefined;
}

const target = v.pipe(v.string(), v.nonEmpty("expected a name"), v.maxLength(400, "expected 400 characters at most"));

const SOURCE = fields({
  dpio: described("The DPIO that shows whether it has power.", v.optional(target)),
  level: described("The DPIO's level while it has power. High unless given.", v.optional(v.picklist(["low", "high"]))),
  reading: described("The reading that shows whether it has power: an alias, or DEVICE/SENSOR.", v.optional(target)),
  above: figure("It has power while the reading is above this: by default, half of that sensor's lowest limit."),
});

export type SourceKeys = v.InferOutput<typeof SOURCE>;

const sourceOrName = v.lazy(
  (input): v.GenericSchema<unknown, string | SourceKeys> => (typeof input === "string" ? target : SOURCE),
);

export const POWERED_BY = described(
  "A DPIO or a reading. While that is off, the device is off and gets no traffic.",
  v.optional(Object.assign(sourceOrName, { options: [target, SOURCE] })),
);
