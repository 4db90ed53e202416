/** Running a driver on behalf of a caller: inside the caller's hold, or in a transaction of its own. */
import { BuswayError } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import { DeviceIo, type DriverIntent } from "../drivers/device-io.js";
import { type Caller, withLifetime } from "../i2c/lock/caller.js";
import { deservesSecondTry } from "../i2c/transaction/second-try.js";
import { transact, transactToChange } from "../i2c/transaction/transaction.js";
import { suppliesOf } from "../i2c/tree/supply.js";
import { checkDeclared, type Device } from "../i2c/tree/tree.js";
import type { Usage } from "../i2c/wire/job.js";

function withPath(error: unknown, { path }: Device): unknown {
  return error instanceof BuswayError && !error.path ? error.with({ path }) : error;
}

/** A read may be run twice: see `second-try.ts`. */
export async function useDevice<T>(
  caller: Caller,
  device: Device,
  intent: DriverIntent,
  work: (io: DeviceIo, usage: Usage) => Promise<T>,
): Promise<T> {
  const take = intent === "write" ? transactToChange : transact;
  const { controller } = device.port;
  // Before the wait, so that a refusal comes at once, and after it. What a kernel driver does is not admitted.
  controller.tree.fence.keeper?.checkUse(caller, device, intent);
  return take(caller, controller, async (transaction) => {
    checkDeclared(device);
    controller.tree.fence.keeper?.checkUse(caller, device, intent);
    if (controller.tree.hasSupplies) await transaction.checkPower(suppliesOf(device));
    for (let mayTryAgain = intent === "read"; ; mayTryAgain = false) {
      const io = new DeviceIo(transaction, device, intent);
      try {
        return await work(io, transaction.usage);
      } catch (error) {
        if (mayTryAgain && !io.mayBeBusy && deservesSecondTry(device, error)) continue;
        throw withPath(error, device);
      }
    }
  });
}

export function lacks(device: Device, what: string): BuswayError {
  const { path, spec } = device;
  return new BuswayError(
    "UNSUPPORTED",
    `${path} (${device}${spec.driver ? "" : ", which has no driver"}) has no ${what}`,
    { path },
  );
}

/** In a row, after which the bus is stuck and not just one device. Each can take a second. */
const MAX_TIMEOUTS = 4;

/** Runs a round of many devices on one controller. `note` each outcome, and the rest fail at once on a stuck bus. */
export async function round<T>(
  outer: Caller,
  work: (caller: Caller, note: (error?: BuswayError) => void) => Promise<T>,
): Promise<T> {
  const lifetime = new Lifetime();
  const forget = outer.lifetime.onEnd((reason) => lifetime.end(reason));
  let timeouts = 0;
  const note = (error?: BuswayError): void => {
    timeouts = error?.reason === "BUS_TIMEOUT" ? timeouts + 1 : 0;
    if (error && timeouts === MAX_TIMEOUTS)
      lifetime.end(
        new BuswayError("BUS_TIMEOUT", `not tried, as the bus seems stuck: ${error.message}`, { hop: error.hop }),
      );
  };
  return work(withLifetime(outer, lifetime), note).finally(forget);
}
