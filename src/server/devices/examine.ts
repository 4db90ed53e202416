/** The look that health takes at a controller's devices: a sweep that asks for alarms too, and a knock on the rest. */
import { asBuswayError, BuswayError } from "../../common/errors.js";
import { bindingOf } from "../drivers/driver.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import { presenceAfter } from "./absence.js";
import { checkDevices, type DeviceCheck } from "./check.js";
import { gaugesOf, judge } from "./gauges.js";
import type { Presence, Sample } from "./sample.js";
import { sweep } from "./sweep.js";
import type { SweepPlans } from "./sweep-plans.js";
import { useDevice } from "./use.js";

function sampleOf(device: Device, presence: Presence, failure?: BuswayError): Sample {
  // The sensors that it is declared with are not given, as when a kernel driver is not bound.
  const measurements = presence === "present" || presence === "unchecked" ? judge(device, []) : [];
  return { device, presence, failure, measurements, alarms: [], time: Date.now() };
}

/** The kernel does not let us knock, but its file of a memory is read from the chip. */
async function askKernel(caller: Caller, device: Device): Promise<Sample> {
  const { memory } = bindingOf(device);
  if (!memory || !("file" in memory)) return sampleOf(device, gaugesOf(device).length > 0 ? "present" : "unchecked");
  try {
    await useDevice(caller, device, "read", () => memory.file.read(0, 1));
    return sampleOf(device, "present");
  } catch (thrown) {
    const error = asBuswayError(thrown);
    return sampleOf(device, presenceAfter(device, error), error);
  }
}

function fromCheck(caller: Caller, { device, result, required, detail, error, isKernels }: DeviceCheck) {
  const { path } = device;
  switch (result) {
    case "verified":
    case "present":
      return isKernels ? askKernel(caller, device) : sampleOf(device, "present");
    case "off":
      return sampleOf(device, "off");
    case "absent": {
      if (!required) return sampleOf(device, "absent");
      const silence = new BuswayError("ADDRESS_NACK", `${path}: it does not answer`, { path, wireTouched: true });
      return sampleOf(device, presenceAfter(device, silence), silence);
    }
    case "reserved":
    case "failed":
      return sampleOf(device, "unknown", error ?? new BuswayError("DEVICE_FAULT", `${path}: ${detail}`, { path }));
  }
}

/** Never rejects: a device's failure, even for want of the controller, is in its sample. */
export async function examine(
  caller: Caller,
  controller: Controller,
  devices: readonly Device[],
  plans: SweepPlans,
): Promise<Sample[]> {
  const others = devices.filter((device) => device.address !== undefined && !bindingOf(device).sensors);
  const samples = await sweep(caller, controller, devices, plans, true);
  for (const check of await checkDevices(caller, controller, others)) samples.push(await fromCheck(caller, check));
  return samples;
}
