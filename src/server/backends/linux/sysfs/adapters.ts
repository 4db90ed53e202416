/** The kernel's I2C adapters, as sysfs describes them. */
import { basename, dirname } from "node:path";
import { busOf, parentOf } from "./devices.js";
import type { Sysfs } from "./sysfs.js";

export interface KernelAdapter {
  readonly bus: number;
  readonly name: string;
  /** Its own folder, under those of the devices that it is on. */
  readonly path: string;
  /** The name of the nearest of those. */
  readonly device: string;
}

export function adapterName(sysfs: Sysfs, bus: number): string | undefined {
  return sysfs.text(sysfs.i2cFolder(`i2c-${bus}`, "name"));
}

/** Those that are not channels of a mux. */
export function rootAdapters(sysfs: Sysfs): KernelAdapter[] {
  return sysfs
    .listing(sysfs.i2cFolder())
    .flatMap((entry) => busOf(entry) ?? [])
    .filter((bus) => parentOf(sysfs, bus) === undefined)
    .sort((a, b) => a - b)
    .map((bus) => {
      const path = sysfs.layout.real(sysfs.i2cFolder(`i2c-${bus}`)) ?? "";
      return { bus, name: adapterName(sysfs, bus) ?? "", path, device: basename(dirname(path)) };
    });
}

/** The clock rate that the device tree asks for. aspeed reads the first property; the common binding has the second. */
export function adapterHz(sysfs: Sysfs, bus: number): number | undefined {
  const property = (name: string): number | undefined => sysfs.cell(sysfs.i2cFolder(`i2c-${bus}`, "of_node", name));
  return property("bus-frequency") ?? property("clock-frequency");
}
