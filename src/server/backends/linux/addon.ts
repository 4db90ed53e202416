/** Loads native/i2c-runner.c, which the build puts beside this file. */
import { fileURLToPath } from "node:url";

export interface Handle {
  readonly funcs: number;
  start(list: ArrayBuffer, count: number): number;
  interrupt(): void;
  close(): void;
}

export interface Addon {
  open(bus: number, onDone: () => void): Handle | number;
}

let loaded: { addon: Addon | undefined } | undefined;

/** Undefined where it was not built. BUSWAY_ADDON names another file, or is `off`. */
export function loadAddon(): Addon | undefined {
  if (loaded) return loaded.addon;
  const module: { exports: Partial<Addon> } = { exports: {} };
  const given = process.env["BUSWAY_ADDON"];
  try {
    if (given !== "off")
      process.dlopen(module, given || fileURLToPath(new URL(`i2c-runner-${process.arch}.node`, import.meta.url)));
  } catch (error) {
    if (given) throw error;
  }
  const { open } = module.exports;
  loaded = { addon: open && { open } };
  return loaded.addon;
}
