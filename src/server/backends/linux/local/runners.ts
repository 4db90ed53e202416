/** Picks the best way to the ioctls that loads on this machine: the addon, then koffi, then i2c-bus. */
import type { Addon } from "../addon.js";
import type { OpenRunner } from "../i2c/runner.js";
import { NativeRunner } from "./native-runner.js";

export async function loadRunner(addon: Addon | undefined, warn: (message: string) => void): Promise<OpenRunner> {
  if (addon) return (fd) => new NativeRunner(addon, fd);
  const [{ PoolRunner }, { koffiCalls }, { loadLibc }] = await Promise.all([
    import("./pool-runner.js"),
    import("./koffi-calls.js"),
    import("./libc.js"),
  ]);
  try {
    const libc = await loadLibc();
    return (fd) => new PoolRunner(koffiCalls(libc, fd));
  } catch (error) {
    const { i2cBusCalls, loadI2cBus } = await import("./i2c-bus-calls.js");
    const openBus = await loadI2cBus();
    if (!openBus) throw error;
    warn("it has only plain SMBus commands, through i2c-bus, as neither busway's addon nor koffi loaded");
    return (_, bus) => new PoolRunner(i2cBusCalls(openBus, bus));
  }
}
