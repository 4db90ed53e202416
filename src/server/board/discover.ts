/** Describes this machine as a board file would, from sysfs alone. Nothing goes on the wire. */
import { formatAddress, isReserved, toAddress } from "../../common/address.js";
import { BuswayError } from "../../common/errors.js";
import { NAME_PATTERN } from "../../common/path.js";
import { listLinuxGpioChips } from "../backends/linux/gpio/provider.js";
import {
  type Inventory,
  inventory,
  type KernelDevice,
  parentOf,
  platformMuxes,
} from "../backends/linux/sysfs/devices.js";
import { findDriver } from "../drivers/table.js";

export interface Discovery {
  readonly controllers: Record<string, { readonly linux: number }>;
  readonly gpio: Record<string, { readonly linux: number }>;
  /** Parents first. `bus` is the root adapter. */
  readonly devices: readonly {
    readonly path: string;
    readonly bus: number;
    readonly isMux: boolean;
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

/** @param names What the board file already calls some root adapters. */
export async function discover(names: ReadonlyMap<number, string> = new Map()): Promise<Discovery> {
  const all: Inventory = inventory();
  const found = {
    controllers: {} as Discovery["controllers"],
    devices: [] as Discovery["devices"][number][],
    warnings: [] as string[],
  };
  const labels = all.devices.map(({ device }) => device.label);

  const behind = (root: number, path: string, mux: KernelDevice, portNames: readonly string[] | undefined): void => {
    for (const channel of mux.channels) {
      const bus = mux.busOf(channel);
      if (bus !== undefined) visit(root, bus, `${path}/${portNames?.[channel] ?? channel}`);
    }
  };
  const visit = (root: number, bus: number, port: string): void => {
    for (const { address, own, device } of all.devices.filter((other) => other.bus === bus)) {
      const path = `${port}/${formatAddress(address)}`;
      const { name = "", label } = device;
      // A dummy only stands for one of another device's addresses.
      if (name === "dummy") continue;
      if (own) {
        found.warnings.push(`${path} is the controller's own address, and is left out`);
        continue;
      }
      const [part, compatible] = [
        asPart(name) || "unknown",
        device.compatible.map(asPart).filter(Boolean).slice(0, 16),
      ];
      const isUsable =
        label !== undefined && NAME_PATTERN.test(label) && labels.indexOf(label) === labels.lastIndexOf(label);
      const declaration = {
        part,
        ...(isUsable && { label }),
        ...(compatible.length > 0 && { compatible }),
        ...(isReserved(address) && { "allow-reserved": true }),
      };
      const isMux = device.channels.length > 0;
      found.devices.push({ path, bus: root, isMux, declaration });
      const match = isMux ? findDriver([...compatible, part]) : undefined;
      behind(root, path, device, match?.driver.bind(match.part, toAddress(0x70), {}).mux?.portNames);
    }
    for (const [name, mux] of platformMuxes(bus, all.buses)) {
      found.devices.push({ path: `${port}/${name}`, bus: root, isMux: true, declaration: { part: "kernel-mux" } });
      behind(root, `${port}/${name}`, mux, undefined);
    }
  };
  for (const bus of all.buses.filter((adapter) => parentOf(adapter) === undefined)) {
    const name = names.get(bus) ?? `i2c${bus}`;
    found.controllers[name] = { linux: bus };
    visit(bus, bus, `${name}/0`);
  }
  return {
    ...found,
    gpio: Object.fromEntries((await listLinuxGpioChips()).map((chip) => [`gpiochip${chip}`, { linux: chip }])),
  };
}

export function nothingFound(): BuswayError {
  const advice =
    'Load the adapter\'s driver and "modprobe i2c-dev", give a board file with --board, or try the demo rack with --simulate';
  return new BuswayError("CONTROLLER_UNAVAILABLE", `this machine shows no I2C adapters in /sys/bus/i2c. ${advice}`);
}

export async function discoverBoard(): Promise<{ board: object; warnings: string[] }> {
  const { controllers, gpio, devices, warnings } = await discover();
  if (Object.keys(controllers).length === 0) throw nothingFound();
  return {
    board: {
      version: 1,
      controllers,
      gpio,
      devices: Object.fromEntries(devices.map(({ path, declaration }) => [path, declaration])),
    },
    warnings,
  };
}
