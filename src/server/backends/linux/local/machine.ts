/** The machine that the server itself runs on. */
import { readdir } from "node:fs/promises";
import type { Machine } from "../machine.js";
import { openAdapter } from "./adapter.js";
import { LOCAL_SYSFS } from "./sysfs.js";

async function gpioChips(): Promise<number[]> {
  const names = await readdir("/dev").catch(() => []);
  return names
    .flatMap((name) => /^gpiochip(\d+)$/.exec(name)?.[1] ?? [])
    .map(Number)
    .sort((a, b) => a - b);
}

export const LOCAL_MACHINE: Machine = {
  openAdapter,
  gpioChips,
  gpio: async () => (await import("./gpio.js")).loadGpioKernel(),
  sysfs: LOCAL_SYSFS,
  link: undefined,
  close: async () => {},
};
