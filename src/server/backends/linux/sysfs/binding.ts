import type { Binding } from "../../../drivers/driver.js";
import type { KernelDevice } from "./devices.js";
import { kernelMemory } from "./eeprom.js";
import { kernelSensors } from "./hwmon.js";

/** What stands in for our own driver's binding while the kernel's is bound. */
export function kernelBinding(device: KernelDevice, own: Binding): Binding | undefined {
  const kernelDriver = device.driver;
  if (kernelDriver === undefined) return undefined;
  // With no file for it, ours is kept, so that using it says who the owner is.
  const sensors = kernelSensors(device) ?? own.sensors;
  const memory = kernelMemory(device, own.memory?.readOnly ?? false) ?? own.memory;
  return { ...own, kernelDriver, ...(sensors && { sensors }), ...(memory && { memory }) };
}
