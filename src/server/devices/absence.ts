/** Telling a device that is not there from one that is failing. */
import { asBuswayError, BuswayError } from "../../common/errors.js";
import { type DeviceIo, isUnsupported } from "../drivers/device-io.js";
import { bindingOf } from "../drivers/driver.js";
import { type Caller, withLifetime } from "../i2c/lock/caller.js";
import { defaultProbe } from "../i2c/protocol/probe.js";
import { suppliesOf } from "../i2c/tree/supply.js";
import type { Device } from "../i2c/tree/tree.js";
import type { Presence } from "./sample.js";
import { useDevice } from "./use.js";

/** Whether the failure only means that something which may be missing is. */
export function isExcusedAbsence(device: Device, error: BuswayError): boolean {
  if (error.reason === "CONTROLLER_UNAVAILABLE") {
    // A controller's being optional lets the server start. Only a device's own, or its mux's, excuses its silence.
    const { controller, route } = device.port;
    const mayBeMissing = device.spec.optional || route.some(({ mux }) => mux?.device.spec.optional);
    return mayBeMissing && controller.backend.isOptionalAndAbsent === true;
  }
  if (error.hop === undefined) return device.spec.optional && error.reason === "ADDRESS_NACK";
  return device.port.route.some(({ mux }) => mux?.knowledge.state.kind === "absent" && mux.device.path === error.hop);
}

/** What a failure shows of a device that has not answered. */
export function presenceAfter(device: Device, error: BuswayError): Presence {
  if (error.reason === "POWERED_OFF") return "off";
  if (isExcusedAbsence(device, error)) return "absent";
  const isOwnNack = error.reason === "ADDRESS_NACK" && error.hop === undefined;
  return isOwnNack && !suppliesOf(device).some(({ isInDoubt }) => isInDoubt) ? "missing" : "unknown";
}

/** After a failure: the refusal, if the device's power has gone since that was looked at. */
export async function lostPower(caller: Caller, device: Device): Promise<BuswayError | undefined> {
  try {
    // A copy of the caller has none of the findings of its round.
    for (const supply of suppliesOf(device)) await supply.check(withLifetime(caller, caller.lifetime));
  } catch (thrown) {
    if (thrown instanceof BuswayError && thrown.reason === "POWERED_OFF") return thrown;
  }
  return undefined;
}

/** With no PEC, which a part that is asked nothing in particular need not send. */
export async function knock(io: DeviceIo): Promise<void> {
  const { address } = io;
  // A write can corrupt some EEPROMs, so they are read. A part that uses PEC takes commands, and may refuse a bare read.
  if (!bindingOf(io.device).memory && (io.device.spec.pec || defaultProbe(address) === "quick-write")) {
    try {
      return void (await io.smbus("quick-write"));
    } catch (error) {
      if (!isUnsupported(error)) throw error;
    }
  }
  await io.run([{ kind: "i2c", messages: [{ kind: "read", address, length: 1 }] }], { repeatable: true });
}

/**
 * For a device whose read failed with ADDRESS_NACK. Most real adapters give that for a refused command too, so the
 * device is knocked on, with no command. One that the kernel drives cannot be, and its driver's word stands.
 */
export function staysSilent(caller: Caller, device: Device): Promise<boolean> {
  return useDevice(caller, device, "read", (io) => knock(Object.assign(io, { mayBeBusy: true }))).then(
    () => false,
    (thrown: unknown) => {
      const error = asBuswayError(thrown);
      return error.reason === "KERNEL_OWNED" || isExcusedAbsence(device, error);
    },
  );
}
