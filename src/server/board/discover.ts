/** Describes a machine as a board file would, from sysfs alone. Nothing goes on the wire. */
import { join } from "node:path";
import { type Address, formatAddress, isReserved } from "../../common/address.js";
import { BuswayError } from "../../common/errors.js";
import { NAME_PATTERN } from "../../common/path.js";
import type { Machine } from "../backends/linux/machine.js";
import {
  type Inventory,
  inventory,
  type KernelDevice,
  parentOf,
  platformMuxes,
} from "../backends/linux/sysfs/devices.js";
import type { Sysfs } from "../backends/linux/sysfs/sysfs.js";
import { readNode } from "./devicetree/folder.js";
import { Notes } from "./devicetree/notes.js";
import { withProperties } from "./devicetree/part.js";

export interface Discovery {
  readonly controllers: Record<string, { readonly linux: number }>;
  readonly gpio: Record<string, { readonly linux: number }>;
  /** Parents first. `bus` is the root adapter. */
  readonly devices: readonly {
    readonly path: string;
    readonly bus: number;
    readonly isMux: boolean;
    /** The numbers that the kernel has given its ports just now, if we have a driver for it too. */
    readonly buses?: Readonly<Record<string, number>>;
    readonly declaration: Readonly<Record<string, unknown>>;
  }[];
  readonly warnings: string[];
}

const asPart = (name: string): string =>
  name
    .toLowerCase()
    .replace(/[^\w,.+-]+/g, "-")
    .replace(/^[^a-z0-9]+/, "")
    .slice(0, 64);

class Walk {
  readonly devices: Discovery["devices"][number][] = [];
  readonly warnings: string[] = [];
  readonly #labels: readonly (string | undefined)[];

  constructor(
    private readonly sysfs: Sysfs,
    private readonly all: Inventory,
  ) {
    this.#labels = all.devices.map(({ device }) => device.label);
  }

  /** @param root The adapter that `bus` is, or is a channel of. */
  visit(root: number, bus: number, port: string): void {
    for (const { address, own, device } of this.all.devices.filter((other) => other.bus === bus)) {
      const path = `${port}/${formatAddress(address)}`;
      // A dummy only stands for one of another device's addresses.
      if (device.name === "dummy") continue;
      if (own) this.warnings.push(`${path} is the controller's own address, and is left out`);
      else this.#add(root, path, address, device);
    }
    for (const [name, mux] of platformMuxes(this.sysfs, bus, this.all.buses)) {
      this.devices.push({ path: `${port}/${name}`, bus: root, isMux: true, declaration: { part: "kernel-mux" } });
      this.#visitChannels(root, `${port}/${name}`, mux, undefined);
    }
  }

  #add(root: number, path: string, address: Address, device: KernelDevice): void {
    const compatible = device.compatible.map(asPart).filter(Boolean).slice(0, 16);
    const named = { part: asPart(device.name ?? "") || "unknown", ...(compatible.length > 0 && { compatible }) };
    const node = readNode(this.sysfs.layout, join(device.folder, "of_node"), path);
    const notes = new Notes();
    const { keys, portNames } = withProperties(named, node, notes);
    // While the kernel's driver has the device, that driver honours the properties, and nothing is lost.
    if (device.driver === undefined) this.warnings.push(...notes.warnings.map(({ text }) => text));

    const { label } = device;
    const isUnique = this.#labels.indexOf(label) === this.#labels.lastIndexOf(label);
    const declaration = {
      part: keys["part"],
      ...(label !== undefined && isUnique && NAME_PATTERN.test(label) && { label }),
      ...keys,
      ...(isReserved(address) && { "allow-reserved": true }),
    };
    const isMux = device.channels.length > 0;
    const buses = device.channels.flatMap((channel) => {
      const [port, bus] = [portNames?.[channel], device.busOf(channel)];
      return port === undefined || bus === undefined ? [] : [[port, bus] as const];
    });
    this.devices.push({
      path,
      bus: root,
      isMux,
      declaration,
      ...(buses.length > 0 && { buses: Object.fromEntries(buses) }),
    });
    this.#visitChannels(root, path, device, portNames);
  }

  #visitChannels(root: number, path: string, mux: KernelDevice, portNames: readonly string[] | undefined): void {
    for (const channel of mux.channels) {
      const bus = mux.busOf(channel);
      if (bus !== undefined) this.visit(root, bus, `${path}/${portNames?.[channel] ?? channel}`);
    }
  }
}

/** @param names What the board file already calls some root adapters. */
export async function discover(machine: Machine, names: ReadonlyMap<number, string> = new Map()): Promise<Discovery> {
  const { sysfs } = machine;
  await sysfs.layout.look?.();
  const all = inventory(sysfs);
  const walk = new Walk(sysfs, all);
  const controllers: Discovery["controllers"] = {};
  for (const bus of all.buses.filter((adapter) => parentOf(sysfs, adapter) === undefined)) {
    const name = names.get(bus) ?? `i2c${bus}`;
    controllers[name] = { linux: bus };
    walk.visit(bus, bus, `${name}/0`);
  }
  const gpio = Object.fromEntries((await machine.gpioChips()).map((chip) => [`gpiochip${chip}`, { linux: chip }]));
  // What could not be read would be left out without a word.
  const failure = machine.link?.failure;
  if (failure !== undefined) throw new BuswayError("CONTROLLER_UNAVAILABLE", failure);
  return { controllers, gpio, devices: walk.devices, warnings: walk.warnings };
}

export function nothingFound({ link }: Machine): BuswayError {
  const advice =
    'Load the adapter\'s driver and "modprobe i2c-dev", give a board file with --board, or try the demo rack with --simulate';
  return new BuswayError(
    "CONTROLLER_UNAVAILABLE",
    `${link ? "the relay's" : "this"} machine shows no I2C adapters in /sys/bus/i2c. ${advice}`,
  );
}

export async function discoverBoard(machine: Machine): Promise<{ board: object; warnings: string[] }> {
  const { controllers, gpio, devices, warnings } = await discover(machine);
  if (Object.keys(controllers).length === 0) throw nothingFound(machine);
  return {
    board: {
      version: 1,
      controllers,
      gpio,
      devices: Object.fromEntries(
        devices.map(({ path, declaration, buses }) => [path, { ...declaration, ...(buses && { buses }) }]),
      ),
    },
    warnings,
  };
}
