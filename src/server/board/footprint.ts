/** What devices and DPIOs cost in memory, and the limits on what clients add. */
import type { Dpio } from "../gpio/dpio.js";
import type { Device } from "../i2c/tree/tree.js";
import { overSetting, type Settings } from "../settings.js";

/** Estimates that err high, for 64-bit V8. */
export const FOOTPRINT = {
  device: 2048,
  port: 1280,
  pin: 192,
  dpio: 1024,
  /** A sensor's alias, scale and limits. */
  gauge: 768,
  /** With as many ports or pins as a board file can give it. */
  controller: 24 * 1024,
  gpioController: 200 * 1024,
  /** For each key and value in the description of a part. */
  describedValue: 256,
  /** For each character of an entry in the state file: the entry itself, and the checked copy of it. */
  storedCharacter: 8,
} as const;

export function footprintOfEntry(entry: object): number {
  return FOOTPRINT.storedCharacter * JSON.stringify(entry, undefined, 2).length;
}

export type AdditionLimits = Pick<Settings, "addedBytes" | "tenantAddedBytes">;

/** Whose addition a thing is, and what it costs. */
export interface Charge {
  readonly tenant: string;
  readonly bytes: number;
}

/** The devices and DPIOs that clients have added, and that are still there. */
export class Additions {
  readonly #charges = new Map<Device | Dpio, Charge>();
  readonly #byTenant = new Map<string, number>();
  #bytes = 0;

  constructor(readonly limits: AdditionLimits | undefined) {}

  check({ tenant, bytes }: Charge, path: string): void {
    const { limits } = this;
    if (!limits) return;
    const need = `this one takes ${bytes}`;
    if ((this.#byTenant.get(tenant) ?? 0) + bytes > limits.tenantAddedBytes)
      throw overSetting("tenantAddedBytes", limits.tenantAddedBytes, need, path);
    if (this.#bytes + bytes > limits.addedBytes) throw overSetting("addedBytes", limits.addedBytes, need, path);
  }

  /** It does not `check`: what was accepted under a higher limit is restored under a lower one. */
  add(thing: Device | Dpio, charge: Charge): void {
    this.#charges.set(thing, charge);
    this.#count(charge.tenant, charge.bytes);
  }

  chargeOf(thing: Device | Dpio): Charge | undefined {
    return this.#charges.get(thing);
  }

  remove(thing: Device | Dpio): void {
    const charge = this.#charges.get(thing);
    this.#charges.delete(thing);
    if (charge) this.#count(charge.tenant, -charge.bytes);
  }

  #count(tenant: string, bytes: number): void {
    const total = (this.#byTenant.get(tenant) ?? 0) + bytes;
    if (total > 0) this.#byTenant.set(tenant, total);
    else this.#byTenant.delete(tenant);
    this.#bytes += bytes;
  }
}
