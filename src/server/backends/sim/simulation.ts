import type { Level } from "../../../common/names.js";
import type { KeyPath, Problem } from "../../../common/schema.js";
import type { Match } from "../../drivers/table.js";
import type { Pin } from "../../gpio/controller.js";
import { levelOf } from "../../gpio/provider.js";
import type { Device } from "../../i2c/tree/tree.js";
import { type Chip, makeChip } from "./chip.js";
import { driftOf } from "./drift.js";
import { type PinKind, SimulatedPins } from "./pins.js";
import { Simulator, type SimulatorOptions } from "./simulator.js";

type Settings = Readonly<Record<string, unknown>>;

/** The simulated part of a board: its controllers and pins, a model for each device, and the wires between them. */
export class Simulation {
  readonly controllers = new Map<string, Simulator>();
  readonly pins = new Map<string, SimulatedPins>();
  /** For each mux with a reset line, what applies it. */
  readonly #resets = new Map<Device, () => void>();

  /** @param drifts Whether the readings move a little with time. */
  constructor(private readonly drifts: boolean) {}

  addController(name: string, options: SimulatorOptions): Simulator {
    const simulator = new Simulator(name, options, () => this.#settle());
    this.controllers.set(name, simulator);
    return simulator;
  }

  addPins(name: string, count: number, kinds: ReadonlyMap<string, PinKind> | undefined): SimulatedPins {
    const pins = new SimulatedPins(count, kinds, () => this.#settle());
    this.pins.set(name, pins);
    return pins;
  }

  /** Undefined if the device is on real hardware, or its `sim` key has faults. `lines` are the pins that switch or reset it. */
  makeChip(
    device: Device,
    part: readonly Match[] | string,
    settings: Settings,
    lines: readonly Pin[],
    at: KeyPath,
    problems: Problem[],
  ): Chip | undefined {
    const { address, port, spec, mux } = device;
    if (!this.controllers.has(port.controller.name)) return undefined;
    if (address !== undefined) {
      const drift = this.drifts ? driftOf(device.path) : undefined;
      return makeChip(part, { address, pec: spec.pec, settings, drift }, settings["sim"], at, problems);
    }

    const enable = settings["enable"] === undefined ? undefined : lines.at(-1);
    const select = lines.filter((line) => line !== enable);
    const connected = (): string[] => {
      const value = String(select.reduce((sum, line, bit) => sum | (Number(this.#level(line) === "high") << bit), 0));
      const enabled = !enable || this.#level(enable) === settings["enable-active"];
      return enabled && mux?.ports.some(({ name }) => name === value) ? [value] : [];
    };
    return {
      present: true,
      fault: undefined,
      model: { start: () => false, write: () => false, read: () => 0xff, stop() {}, connected },
    };
  }

  plug(device: Device, chip: Chip, settings: Settings, lines: readonly Pin[]): void {
    this.controllers.get(device.port.controller.name)?.plug(device.path, chip);
    const [reset] = lines;
    if (!reset || settings["reset"] === undefined) return;
    // A reset line that nothing drives is pulled to its idle level.
    this.#resets.set(device, () => this.#driven(reset) === settings["reset-active"] && chip.model.reset?.());
  }

  unplug(device: Device): void {
    this.controllers.get(device.port.controller.name)?.unplug(device.path);
    this.#resets.delete(device);
  }

  #settle(): void {
    for (const apply of this.#resets.values()) apply();
  }

  #driven({ controller: { name, provider }, number }: Pin): Level | undefined {
    if (provider.kind === "local")
      return this.pins.get(name)?.isDriven(number) ? this.pins.get(name)?.level(number) : undefined;
    const { port, path } = provider.device;
    const high = this.controllers.get(port.controller.name)?.chip(path)?.model.driven?.(number);
    return high === undefined ? undefined : levelOf(Number(high));
  }

  /** An expander's pin that is not driven is pulled up. */
  #level(pin: Pin): Level {
    return this.#driven(pin) ?? this.pins.get(pin.controller.name)?.level(pin.number) ?? "high";
  }
}
