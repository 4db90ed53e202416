/** Sensors by their aliases, which are unique on a server. */
import { BuswayError } from "../../common/errors.js";
import { quote } from "../../common/text.js";
import type { Device } from "../i2c/tree/tree.js";
import { type Gauge, gaugesOf } from "./gauges.js";

export interface Aliased {
  readonly device: Device;
  readonly gauge: Gauge;
}

function entriesOf(device: Device): [alias: string, Aliased][] {
  return gaugesOf(device).flatMap((gauge): [string, Aliased][] => {
    const { alias } = gauge.settings;
    return alias === undefined ? [] : [[alias, { device, gauge }]];
  });
}

export class Aliases {
  readonly #all = new Map<string, Aliased>();

  get(alias: string): Aliased | undefined {
    return this.#all.get(alias);
  }

  get all(): ReadonlyMap<string, Aliased> {
    return this.#all;
  }

  obstacles(device: Device): BuswayError[] {
    return entriesOf(device).flatMap(([alias]) => {
      const other = this.#all.get(alias);
      if (!other) return [];
      const message = `the alias ${quote(alias)} already names ${other.gauge.settings.key} of ${other.device.path}`;
      return new BuswayError("NAME_IN_USE", message, { path: device.path });
    });
  }

  add(device: Device): void {
    for (const [alias, aliased] of entriesOf(device)) this.#all.set(alias, aliased);
  }

  remove(device: Device): void {
    for (const [alias] of entriesOf(device)) this.#all.delete(alias);
  }
}
