/** The kernel's I2C adapters, as sysfs describes them. */
import { realpathSync } from "node:fs";
import { basename, dirname } from "node:path";
import { busOf, parentOf } from "./devices.js";
import { cell, i2cFolder, listing, orNothing, text } from "./files.js";

export interface KernelAdapter {
  readonly bus: number;
  readonly name: string;
  /** Its own folder, under those of the devices that it is on. */
  readonly path: string;
  /** The name of the nearest of those. */
  readonly device: string;
}

export function adapterName(bus: number): string | undefined {
  return text(i2cFolder(`i2c-${bus}`, "name"));
}

/** Those that are not channels of a mux. */
export function rootAdapters(): KernelAdapter[] {
  return listing(i2cFolder())
    .flatMap((entry) => busOf(entry) ?? [])
    .filter((bus) => parentOf(bus) === undefined)
    .sort((a, b) => a - b)
    .map((bus) => {
      const path = orNothing(i2cFolder(`i2c-${bus}`), (link) => realpathSync(link)) ?? "";
      return { bus, name: adapterName(bus) ?? "", path, device: basename(dirname(path)) };
    });
}

/** The clock rate that the device tree asks for. aspeed reads the first property; the common binding has the second. */
export function adapterHz(bus: number): number | undefined {
  const property = (name: string): number | undefined => cell(i2cFolder(`i2c-${bus}`, "of_node", name));
  return property("bus-frequency") ?? property("clock-frequency");
}
