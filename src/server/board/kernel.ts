/** Where a board meets what the kernel drives. Loaded only if a controller is on Linux. */

import type { Address } from "../../common/address.js";
import { BuswayError, invalid } from "../../common/errors.js";
import { list, quote } from "../../common/text.js";
import { followKernelDriver } from "../backends/linux/sysfs/binding.js";
import { hasAdapter, KernelDevice, platformMuxes } from "../backends/linux/sysfs/devices.js";
import type { Sysfs } from "../backends/linux/sysfs/sysfs.js";
import type { Binding } from "../drivers/driver.js";
import { neighbour } from "../i2c/tree/addresses.js";
import type { MuxSpec } from "../i2c/tree/mux.js";
import { type Controller, type Device, NO_CHANNEL, type Port } from "../i2c/tree/tree.js";

/** The Linux bus that carries a port's traffic. A channel's number can change, and so can a named adapter's. */
function busUnder({ route }: Port): number {
  return route.findLast(({ mux }) => !mux || mux.spec.switch.kind === "kernel")?.bus ?? NO_CHANNEL;
}

/** @param device Where the mux is in sysfs just now. */
function kernelMux(device: () => KernelDevice, ours: MuxSpec | undefined): MuxSpec {
  const { channels } = device();
  return {
    // The same paths as if the mux were ours.
    portNames: channels.map((channel) => ours?.portNames[channel] ?? String(channel)),
    switch: { kind: "kernel", bus: (index) => device().busOf(channels[index] ?? -1) },
    get alwaysOpen() {
      return !device().disconnectsWhenIdle;
    },
  };
}

export interface Adoption {
  readonly binding: Binding;
  /** Its binding while a kernel driver has it. */
  readonly whileBound?: () => Binding | undefined;
}

export class Kernel {
  /** The real controllers, of those that sysfs knows or may come to know. */
  readonly #known = new Set<Controller>();

  constructor(private readonly sysfs: Sysfs) {}

  add(controller: Controller): void {
    if (controller.backend.isOptionalAndAbsent || hasAdapter(this.sysfs, controller.bus ?? NO_CHANNEL))
      this.#known.add(controller);
  }

  /** A mux that the kernel drives is the kernel's however it was declared, and is never written to. */
  adopt(port: Port, address: Address, own: Binding): Adoption {
    if (!this.#known.has(port.controller)) return { binding: own };
    const device = (): KernelDevice => KernelDevice.at(this.sysfs, busUnder(port), address);
    const isMux = device().channels.length > 0;
    if (port.mux && port.bus === undefined) {
      if (!isMux) return { binding: own };
      const why = "the kernel would use it at any time, without setting our mux first";
      throw new BuswayError(
        "UNSUPPORTED",
        `a mux that the kernel drives cannot be behind ${port.mux?.device.path}: ${why}. Let the kernel drive both, or neither`,
      );
    }
    // The kernel offers a bound expander's pins as a GPIO chip of its own.
    const { expander: _, ...rest } = own;
    let binding = own;
    if (isMux) binding = { ...rest, mux: kernelMux(device, own.mux) };
    else if (device().driver) binding = rest;
    return { binding, whileBound: this.#keptWhileSame(port, followKernelDriver(device, binding)) };
  }

  /** A copy of another machine's sysfs changes only with its version, so what follows from it is worked out once. */
  #keptWhileSame(port: Port, current: () => Binding): () => Binding {
    const { layout } = this.sysfs;
    if (!layout.look) return current;
    let kept: { readonly version: number; readonly bus: number; readonly binding: Binding } | undefined;
    return () => {
      const [version, bus] = [layout.version, busUnder(port)];
      if (kept?.version !== version || kept.bus !== bus) kept = { version, bus, binding: current() };
      return kept.binding;
    };
  }

  /** Says so if a kernel mux that stays open makes the device's address ambiguous. */
  warningFor({ port, address, path }: Device): string | undefined {
    const twin =
      address === undefined
        ? undefined
        : neighbour(port, address, (a, b) => Boolean(a.spec.alwaysOpen || b.spec.alwaysOpen));
    const remedy =
      "Transfers that could reach both are refused until each of those muxes disconnects when idle: for a PCA954x, with idle_state -2";
    return (
      twin &&
      `${path} and ${twin.path} can answer together, as a kernel mux between them stays open when idle. ${remedy}`
    );
  }

  /** A mux that is not an I2C device, by the name that the kernel has for it. */
  platformMux(port: Port, name: string): MuxSpec {
    const muxes =
      this.#known.has(port.controller) && port.bus !== undefined
        ? platformMuxes(this.sysfs, port.bus)
        : new Map<string, KernelDevice>();
    const device = muxes.get(name);
    if (!device) throw invalid(`the kernel has no mux ${quote(name)} on ${port.path} (it has: ${list(muxes.keys())})`);
    return kernelMux(() => device, undefined);
  }
}
