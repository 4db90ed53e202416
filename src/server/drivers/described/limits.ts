/** The limits that a built-in part keeps in registers. Each is converted as its sensor is, from another place. */
import { limitsFrom, type SensorLimits } from "../../../common/readings.js";
import { alarmsOr, alarmsPast } from "../alarms.js";
import type { Sensors } from "../driver.js";
import { measure } from "../inspect.js";
import type { PartDescription, SensorDescription } from "./description.js";
import type { PartSettings } from "./resolve.js";
import { SensorPlan } from "./sensors.js";

/** By sensor, how each limit differs from it. */
export type LimitRegisters = Readonly<
  Record<string, { readonly [Key in keyof SensorLimits]: Partial<SensorDescription> }>
>;

/** The limits, as if they were the sensors of a part. One whose register is zero has never been set. */
function asPart(part: PartDescription, registers: LimitRegisters): PartDescription {
  const sensors: Record<string, SensorDescription> = {};
  for (const [name, sensor] of Object.entries(part.sensors ?? {})) {
    for (const [key, place] of Object.entries(registers[name] ?? {}))
      sensors[`${name} ${key}`] = { ...sensor, faults: [], "no-reading": 0, ...place };
  }
  return { ...part, faults: [], sensors };
}

/** The plan is made only when it is needed, as most sweeps never ask for alarms. */
export function inspector(
  part: PartDescription,
  settings: PartSettings,
  registers: () => LimitRegisters,
  plan: SensorPlan,
): Sensors["inspect"] {
  let limitPlan: SensorPlan | undefined;
  return async (io) => {
    limitPlan ??= new SensorPlan(asPart(part, registers()), settings);
    const [sensors, limits] = [plan.at(io.address), limitPlan.at(io.address)];
    const measurements = sensors ? await measure(io, sensors) : [];
    const alarms = await alarmsOr("limits", "its own limits", async () => {
      const found = limits ? await measure(io, limits) : [];
      // Some software reads such a chip with no register address, so its pointer is left where a sweep leaves it.
      if (sensors && "transfers" in sensors) await io.run(sensors.transfers.slice(-1));
      const values = new Map(found.map((one) => [one.name, "value" in one ? one.value : undefined]));
      return measurements.flatMap((one) =>
        alarmsPast(
          one,
          limitsFrom(({ key }) => values.get(`${one.name} ${key}`)),
        ),
      );
    });
    return { measurements, alarms };
  };
}
