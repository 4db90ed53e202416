/** Loads native/i2c-runner.c, which the build puts beside this file. */
import { fileURLToPath } from "node:url";

/** A controller's thread. */
export interface Handle {
  /** The adapter's I2C_FUNCS bits, or a negative errno. */
  readonly funcs: number;
  /**
   * Queues a list, and returns zero or an errno. Four may be queued, and each must be kept alive until its
   * callback. One that `follows` is skipped unless the one before it ran whole.
   */
  start(list: ArrayBuffer, count: number, follows: boolean): number;
  /** Stops the list in flight after its current request, and skips those that follow it. */
  interrupt(): void;
  /** I2C_TIMEOUT, in the kernel's units. */
  setTimeout(ticks: number): void;
  /** Waits for the request in flight on the calling thread, so it is for when there is none. */
  close(): void;
}

export interface Addon {
  /** `onDone` is called once for each list, in order. Gives an errno if it fails. */
  open(fd: number, onDone: () => void): Handle | number;
  /** Locks the file until the descriptor is closed. If another process has it, gives that one's number, or 0. */
  lock(fd: number): number | undefined;
  /** Gives the address to I2C_SLAVE, and says whether a kernel driver owns it. */
  isOwned(fd: number, address: number): boolean;
}

/** Undefined where it was not built. BUSWAY_ADDON names another file, or is `off`. */
export function loadAddon(): Addon | undefined {
  const given = process.env["BUSWAY_ADDON"];
  if (given === "off") return undefined;
  const module: { exports: Partial<Addon> } = { exports: {} };
  try {
    process.dlopen(module, given || fileURLToPath(new URL(`i2c-runner-${process.arch}.node`, import.meta.url)));
  } catch (error) {
    if (given) throw error;
  }
  // An addon from an older build lacks a function, and would misread the lists.
  const { open, lock, isOwned } = module.exports;
  return open && lock && isOwned && { open, lock, isOwned };
}
