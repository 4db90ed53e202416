/** What the kernel knows of its I2C adapters and devices. Nothing read here touches a bus. */
import { basename, join } from "node:path";
import { type Address, addressValue, isTenBit, toAddress } from "../../../../common/address.js";
import type { Sysfs } from "./sysfs.js";

/** In a device's name, these mark a 10-bit address and the adapter's own. */
const TEN_BIT = 0xa000;
const OWN_ADDRESS = 0x1000;
const IDLE_DISCONNECT = "-2";

/** These let go of their channel after every transfer. */
const ALWAYS_DISCONNECT: readonly string[] = ["pca9541", "i2c-arb-gpio-challenge", "i2c-mux-mlxcpld"];
const I2C_DEVICE_NAME = /^\d+-[0-9a-f]{4}$/;

export const busOf = (name: string | undefined): number | undefined => {
  const number = /^i2c-(\d+)$/.exec(name ?? "")?.[1];
  return number === undefined ? undefined : Number(number);
};

/** A device or a mux, by its folder. Each getter looks afresh, since drivers are bound and unbound at run time. */
export class KernelDevice {
  constructor(
    readonly sysfs: Sysfs,
    readonly folder: string,
  ) {}

  static at(sysfs: Sysfs, bus: number, address: Address): KernelDevice {
    const code = addressValue(address) | (isTenBit(address) ? TEN_BIT : 0);
    return new KernelDevice(sysfs, sysfs.i2cFolder(`${bus}-${code.toString(16).padStart(4, "0")}`));
  }

  get driver(): string | undefined {
    return this.sysfs.target(join(this.folder, "driver"));
  }

  get name(): string | undefined {
    return this.sysfs.text(join(this.folder, "name"));
  }

  get label(): string | undefined {
    return this.sysfs.text(join(this.folder, "of_node/label"));
  }

  get compatible(): string[] {
    return this.sysfs.text(join(this.folder, "of_node/compatible"))?.split("\0") ?? [];
  }

  /** None unless the kernel drives it as a mux. */
  get channels(): number[] {
    return this.sysfs
      .listing(this.folder)
      .flatMap((name) => /^channel-(\d+)$/.exec(name)?.[1] ?? [])
      .map(Number)
      .sort((a, b) => a - b);
  }

  busOf(channel: number): number | undefined {
    return busOf(this.sysfs.target(join(this.folder, `channel-${channel}`)));
  }

  /** Each of the kernel's mux drivers is told this in a way of its own. Where it cannot be told, it does not. */
  get disconnectsWhenIdle(): boolean {
    const property = (name: string): string => join(this.folder, "of_node", name);
    // Only pca954x has this file, and it can be written at run time, so it overrides the device tree.
    const idleState = this.sysfs.text(join(this.folder, "idle_state"));
    if (idleState !== undefined) return idleState === IDLE_DISCONNECT;
    if (ALWAYS_DISCONNECT.includes(this.driver ?? "")) return true;
    if (I2C_DEVICE_NAME.test(basename(this.folder)))
      return this.sysfs.layout.exists(property("i2c-mux-idle-disconnect"));
    if (this.driver === "i2c-mux-pinctrl")
      return this.sysfs.text(property("pinctrl-names"))?.split("\0").at(-1) === "idle";
    // i2c-mux-gpio and i2c-mux-reg go to this value, which may be one of their channels.
    const parked = this.sysfs.cell(property("idle-state"));
    return parked !== undefined && parked >= 0 && !this.channels.includes(parked);
  }
}

export function hasAdapter(sysfs: Sysfs, bus: number): boolean {
  return sysfs.layout.exists(sysfs.i2cFolder(`i2c-${bus}`));
}

/** The bus that a mux's channel hangs from. Undefined for a root adapter. */
export function parentOf(sysfs: Sysfs, bus: number): number | undefined {
  return busOf(/^(i2c-\d+)-mux /.exec(sysfs.text(sysfs.i2cFolder(`i2c-${bus}`, "name")) ?? "")?.[1]);
}

export function rootOf(sysfs: Sysfs, bus: number): number {
  const parent = parentOf(sysfs, bus);
  return parent === undefined ? bus : rootOf(sysfs, parent);
}

export interface Inventory {
  readonly buses: readonly number[];
  /** `own` is an address at which the adapter itself answers. */
  readonly devices: readonly {
    readonly bus: number;
    readonly address: Address;
    readonly own: boolean;
    readonly device: KernelDevice;
  }[];
}

export function inventory(sysfs: Sysfs): Inventory {
  const names = sysfs.listing(sysfs.i2cFolder());
  return {
    buses: names.flatMap((name) => busOf(name) ?? []).sort((a, b) => a - b),
    devices: names.sort().flatMap((name) => {
      const [, bus, digits] = /^(\d+)-([0-9a-f]{4})$/.exec(name) ?? [];
      const code = Number.parseInt(digits ?? "", 16);
      if (bus === undefined) return [];
      const tenBit = (code & TEN_BIT) === TEN_BIT;
      return {
        bus: Number(bus),
        address: toAddress(code & (tenBit ? 0x3ff : 0x7f), tenBit),
        own: (code & OWN_ADDRESS) !== 0,
        device: new KernelDevice(sysfs, sysfs.i2cFolder(name)),
      };
    }),
  };
}

/** The muxes on a bus that are not I2C devices themselves, by name. */
export function platformMuxes(
  sysfs: Sysfs,
  bus: number,
  buses: readonly number[] = inventory(sysfs).buses,
): Map<string, KernelDevice> {
  const muxes = new Map<string, KernelDevice>();
  for (const channel of buses.filter((child) => parentOf(sysfs, child) === bus)) {
    const link = sysfs.i2cFolder(`i2c-${channel}`, "mux_device");
    const name = sysfs.target(link);
    // Not the channel's link, whose number can change.
    const real = sysfs.layout.real(link);
    if (name && real && !I2C_DEVICE_NAME.test(name))
      muxes.set(name.replace(/[^\w.+-]/g, "-"), new KernelDevice(sysfs, real));
  }
  return muxes;
}

/** The driver that makes the kernel refuse an address on a bus. It may be upstream or downstream. */
export function ownerOf(sysfs: Sysfs, bus: number, address: Address): string | undefined {
  const isAbove = (upper: number, lower: number | undefined): boolean =>
    lower !== undefined && (lower === upper || isAbove(upper, parentOf(sysfs, lower)));
  const related = inventory(sysfs).devices.filter(
    (other) => other.address === address && (isAbove(other.bus, bus) || isAbove(bus, other.bus)),
  );
  return related.map(({ device }) => device.driver).find(Boolean);
}
