/** The driver of parts that are data. */
import type { Address } from "../../../common/address.js";
import type { Binding, Control, Driver, Sensors } from "../driver.js";
import { controlsOf } from "./controls.js";
import type { PartDescription } from "./description.js";
import { identify } from "./identify.js";
import { inspector, type LimitRegisters } from "./limits.js";
import type { PartSettings } from "./resolve.js";
import { SensorPlan } from "./sensors.js";
import { settingsOf } from "./settings.js";

/** For a device with settings, or a model, of its own. A small part fits in what is allowed for any device. */
function footprintOf({ sensors = {}, faults = [] }: PartDescription): number {
  const characters = JSON.stringify(sensors).length + Object.keys(sensors).length * JSON.stringify(faults).length;
  return 8 * Math.max(0, characters - 1024);
}

export class DescribedPart {
  /** A board may have hundreds of one part, mostly with the same settings, so they share what they can. */
  #last:
    | { readonly key: string; readonly plan: SensorPlan; readonly inspect: Sensors["inspect"]; readonly rest: Binding }
    | undefined;

  /** @param coded Controls that take code. */
  constructor(
    readonly description: PartDescription,
    private readonly coded: readonly Control[] = [],
    private readonly limits?: () => LimitRegisters,
  ) {}

  bind(address: Address, settings: PartSettings): Binding {
    const { description } = this;
    const key = JSON.stringify([...Object.keys(description.settings ?? {}), "unused"].map((name) => settings[name]));
    if (this.#last?.key !== key) {
      const plan = new SensorPlan(description, settings);
      const inspect = this.limits && inspector(description, settings, this.limits, plan);
      this.#last = { key, plan, inspect, rest: this.#allButSensors(settings) };
    }
    const sensors = this.#last.plan.at(address, this.#last.inspect);
    return { ...this.#last.rest, ...(sensors && { sensors }) };
  }

  #allButSensors(settings: PartSettings): Binding {
    const { description } = this;
    const registerBytes = description["register-bytes"] ?? 1;
    return {
      registerBytes,
      footprint: footprintOf(description),
      // Unless the part is known not to, a long write is taken to run on, and needs a grant for each register.
      writeSpan: description.increments === false ? 1 : 256 ** registerBytes,
      controls: [...this.coded, ...controlsOf(description, settings)],
      identify: description.id === undefined ? undefined : (io) => identify(description, io),
    };
  }
}

/**
 * @param parts Each is a function, so that a description takes no time or memory until a board names its part.
 * @param controls Those that take code, such as one with arguments.
 * @param limits Where the part keeps limits of its own.
 */
export function describedDriver(
  name: string,
  parts: Readonly<Record<string, () => PartDescription>>,
  { controls, limits }: { controls?(part: string): Control[]; limits?(part: string): LimitRegisters } = {},
): Driver {
  const loaded = new Map<string, DescribedPart>();
  const load = (part: string): DescribedPart => {
    const known =
      loaded.get(part) ?? new DescribedPart(parts[part]?.() ?? {}, controls?.(part), limits && (() => limits(part)));
    loaded.set(part, known);
    return known;
  };
  return {
    name,
    parts: Object.keys(parts),
    description: (part) => load(part).description,
    settings: (part) => settingsOf(load(part).description),
    bind: (part, address, settings) => load(part).bind(address, settings),
  };
}
