import type { DeviceIo } from "./device-io.js";
import type { Inspection, Sensors } from "./driver.js";

/** A device's readings and its own alarms. A driver that cannot inspect its part has no alarms to give. */
export async function inspect(io: DeviceIo, sensors: Sensors): Promise<Inspection> {
  if (sensors.inspect) return sensors.inspect(io);
  return { measurements: await measure(io, sensors), alarms: [] };
}

export async function measure(io: DeviceIo, sensors: Sensors): Promise<Inspection["measurements"]> {
  return "transfers" in sensors ? sensors.decode(await io.run(sensors.transfers)) : sensors.read(io);
}
