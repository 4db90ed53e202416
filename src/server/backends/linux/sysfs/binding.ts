import { BuswayError } from "../../../../common/errors.js";
import type { Binding } from "../../../drivers/driver.js";
import type { KernelDevice } from "./devices.js";
import { kernelMemory } from "./eeprom.js";
import { kernelSensors } from "./hwmon.js";

/** What stands in for our own driver's binding while the kernel's is bound. */
function kernelBinding(device: KernelDevice, own: Binding): Binding | undefined {
  const kernelDriver = device.driver;
  if (kernelDriver === undefined) return undefined;
  // With no file for it, ours is kept, so that using it says who the owner is.
  const sensors = kernelSensors(device) ?? own.sensors;
  const memory = kernelMemory(device, own.memory?.readOnly ?? false) ?? own.memory;
  return { ...own, kernelDriver, ...(sensors && { sensors }), ...(memory && { memory }) };
}

/** Its readings must not vanish from a sweep without a word, just because the kernel has stopped giving them. */
function withLostSensors(now: Binding, before: Binding): Binding {
  if (!before.sensors) return now;
  const why = `the kernel's ${before.kernelDriver} driver no longer gives its readings, and busway has no driver for them`;
  const read = () => Promise.reject(new BuswayError("KERNEL_DRIVER_FAILED", why));
  return { ...now, sensors: { failureName: before.sensors.failureName, read } };
}

/** Gives a device's binding as the kernel's driver comes and goes. */
export function followKernelDriver(device: () => KernelDevice, own: Binding): () => Binding {
  let lastWithSensors: Binding | undefined;
  const current = (): Binding => {
    const binding = kernelBinding(device(), own) ?? own;
    if (binding.sensors) lastWithSensors = binding;
    return binding.sensors || !lastWithSensors ? binding : withLostSensors(binding, lastWithSensors);
  };
  if (!own.sensors) current();
  return current;
}
