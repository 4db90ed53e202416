/** Looks for declared devices. */
import { asBuswayError, type BuswayError } from "../../common/errors.js";
import type { CheckResult } from "../../common/names.js";
import { type DeviceIo, isUnsupported } from "../drivers/device-io.js";
import { bindingOf } from "../drivers/driver.js";
import { afterWriteCycle } from "../drivers/write-cycle.js";
import type { Caller } from "../i2c/lock/caller.js";
import { withSecondTry } from "../i2c/transaction/second-try.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import { isExcusedAbsence, knock, lostPower } from "./absence.js";
import { visitingOrder } from "./order.js";
import { round, useDevice } from "./use.js";

interface Finding {
  readonly result: CheckResult;
  readonly detail: string;
  readonly error?: BuswayError;
  /** A kernel driver has it, so nothing was sent. */
  readonly isKernels?: true;
}

export interface DeviceCheck extends Finding {
  readonly device: Device;
  readonly required: boolean;
}

async function look(io: DeviceIo): Promise<Finding> {
  const { probe = knock, identify } = bindingOf(io.device);
  await probe(io);
  // From here on something is there, so a refusal is no longer an absence.
  try {
    const identification = identify && (await withSecondTry(io.device, () => identify(io)));
    if (!identification) return { result: "present", detail: "" };
    return { result: identification.matches ? "verified" : "failed", detail: identification.detail };
  } catch (thrown) {
    if (isUnsupported(thrown)) return { result: "present", detail: "its controller cannot read its ID" };
    const error = asBuswayError(thrown);
    return { result: "failed", detail: `it answers, but its ID could not be read: ${error.message}`, error };
  }
}

function explain(device: Device, error: BuswayError): Finding {
  if (error.reason === "POWERED_OFF") return { result: "off", detail: error.message, error };
  if (error.reason === "RESERVED") return { result: "reserved", detail: error.message, error };
  if (error.reason === "KERNEL_OWNED" && !error.hop)
    return { result: "present", detail: error.message, isKernels: true };
  if (error.reason === "ADDRESS_NACK" || isExcusedAbsence(device, error))
    return { result: "absent", detail: error.hop ? `${error.hop} is absent` : "" };
  return { result: "failed", detail: error.message, error };
}

export function checkDevices(
  outer: Caller,
  controller: Controller,
  devices: readonly Device[],
): Promise<DeviceCheck[]> {
  return round(outer, async (caller, note) => {
    const checks: DeviceCheck[] = [];
    for (const device of visitingOrder(controller, devices)) {
      let required = !device.spec.optional;
      const attempt = (mayBeBusy: boolean): Promise<Finding> =>
        useDevice(caller, device, "read", (io) => look(Object.assign(io, { mayBeBusy })));
      // An EEPROM that somebody is writing is silent for much of the time.
      const looking = bindingOf(device).memory ? afterWriteCycle(caller.lifetime, attempt) : attempt(false);
      const finding = await looking.catch(async (thrown: unknown) => {
        const failure = asBuswayError(thrown);
        const error = (failure.wireTouched && (await lostPower(caller, device))) || failure;
        required &&= !isExcusedAbsence(device, error);
        return explain(device, error);
      });
      note(finding.error);
      checks.push({ ...finding, device, required });
    }
    return checks;
  });
}
