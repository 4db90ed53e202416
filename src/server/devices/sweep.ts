/** Reads many devices' sensors. Each device is one transaction, so others get their turns in between. */
import { asBuswayError, type BuswayError } from "../../common/errors.js";
import { driverAccess } from "../drivers/device-io.js";
import { bindingOf, type Measurement, type Sensors } from "../drivers/driver.js";
import { type Caller, lockFor } from "../i2c/lock/caller.js";
import { type Controller, checkDeclared, type Device } from "../i2c/tree/tree.js";
import { admit } from "../i2c/wire/admit.js";
import { visitingOrder } from "./order.js";
import { isExcusedAbsence, round, useDevice } from "./use.js";

/** What one device gave, at one time. */
export interface Sample {
  readonly device: Device;
  readonly measurements: readonly Measurement[];
  /** As `Date.now()`. */
  readonly time: number;
}

/** How many devices stand in the queue at once, and so the most that a newcomer waits behind. */
const WINDOW = 64;

async function measure(caller: Caller, device: Device, sensors: Sensors): Promise<Measurement[]> {
  if ("read" in sensors) return useDevice(caller, device, "read", sensors.read);
  const { replies, error } = await lockFor(caller, device.port.controller).submit(caller, () => {
    checkDeclared(device);
    return sensors.transfers.map((transfer) => admit(caller, driverAccess(device, transfer, "read")));
  });
  if (error) throw error;
  return sensors.decode(replies);
}

function located(device: Device, error: BuswayError): BuswayError {
  return error.path === device.path ? error : error.with({ path: device.path });
}

/** Never rejects: a device's failure, even for want of the controller, is in its sample. */
export function sweep(outer: Caller, controller: Controller, devices: readonly Device[]): Promise<Sample[]> {
  return round(outer, async (caller, note) => {
    const samples: Sample[] = [];

    const sample = async (device: Device): Promise<void> => {
      const { sensors } = bindingOf(device);
      if (!sensors) return;
      let measurements: Measurement[];
      try {
        measurements = await measure(caller, device, sensors);
        measurements = measurements.map((one) =>
          "error" in one ? { ...one, error: located(device, one.error) } : one,
        );
        note();
      } catch (thrown) {
        const error = located(device, asBuswayError(thrown));
        measurements = isExcusedAbsence(device, error) ? [] : [{ ...sensors.first, error }];
        note(error);
      }
      samples.push({ device, measurements, time: Date.now() });
    };

    const order = visitingOrder(controller, devices);
    for (let start = 0; start < order.length; start += WINDOW)
      await Promise.all(order.slice(start, start + WINDOW).map(sample));
    return samples;
  });
}
