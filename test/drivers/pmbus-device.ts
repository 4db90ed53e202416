/** One PMBus device on the simulator, driven with no server in between. */
import { onTestFinished, vi } from "vitest";
import { useDevice } from "../../src/server/devices/use.js";
import type { DeviceIo } from "../../src/server/drivers/device-io.js";
import { bindingOf } from "../../src/server/drivers/driver.js";
import { Transaction } from "../../src/server/i2c/transaction/transaction.js";
import { resolveDevice } from "../../src/server/i2c/tree/resolve.js";
import { callerOf, coreOf } from "../support/core.js";

const PATH = "i2c1/0/0x60";

export async function deviceOf(declaration: object, controllers?: object) {
  const { board, simulator, wire } = await coreOf({ [PATH]: declaration }, controllers);
  const device = resolveDevice(board.policy, PATH);
  const { sensors, controls, identify } = bindingOf(device);
  const chip = simulator.chip(PATH);
  if (!chip || !sensors || !("read" in sensors)) throw new Error("not a PMBus device");
  const use = <T>(work: (io: DeviceIo) => Promise<T>) => useDevice(callerOf(), device, "write", work);
  const measure = () => use(sensors.read);
  return {
    chip,
    simulator,
    use,
    measure,
    wire: () => wire().map((line) => line.replaceAll("@0x60", "")),
    identify: () => use(async (io) => identify?.(io)),
    /** Each reading's value, or the reason that it has none. */
    read: async () =>
      Object.fromEntries((await measure()).map((one) => [one.name, "value" in one ? one.value : one.error.reason])),
    control: (name: string, values: Record<string, number | string> = {}) =>
      use(async (io) => controls?.find((control) => control.name === name)?.run(io, values)),
    /** Puts another part in its place, with no moment of absence. */
    async swapFor(other: object) {
      Object.assign(chip, { model: (await coreOf({ [PATH]: other })).simulator.chip(PATH)?.model });
    },
    /** Refuses the command this many times. */
    refuse(command: number, times = Number.POSITIVE_INFINITY) {
      let left = times;
      simulator.intercept = ([first]) =>
        first?.kind === "write" && first.data[0] === command && left-- > 0 ? "nack" : undefined;
    },
  };
}

export const REGULATOR = {
  part: "pmbus",
  pages: 2,
  sim: { vin: 12, vout: [1, 2.5], iout: [10.5, -2], temperatures: [-5], lacks: [0x89, 0x96, 0x97] },
};
export const READINGS = { vin: 12, temp1: -5, vout0: 1, iout0: 10.5, vout1: 2.5, iout1: -2 };

/** The simulator's parts need no rest between commands, so a test of many failures need not wait for any. */
export function skipRests() {
  const spy = vi.spyOn(Transaction.prototype, "pause").mockResolvedValue();
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** From now on, time passes for the driver only when the test advances it. */
export function stopNow(): void {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
}
