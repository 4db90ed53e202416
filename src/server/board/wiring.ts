/** Connects a device to the pins that its declaration names, and makes a controller of the pins that it has. */
import { setTimeout } from "node:timers/promises";
import type { Address } from "../../common/address.js";
import { BuswayError, invalid } from "../../common/errors.js";
import type { Level } from "../../common/names.js";
import type { Values } from "../../common/schema.js";
import { quote } from "../../common/text.js";
import { DeviceIo } from "../drivers/device-io.js";
import type { EXPANDER_SETTINGS, Expander } from "../drivers/expander.js";
import type { GPIO_MUX_SETTINGS, RESET_SETTINGS } from "../drivers/gpio-mux.js";
import { GpioController, type Pin } from "../gpio/controller.js";
import { Dpio } from "../gpio/dpio.js";
import type { Gpio, GpioView } from "../gpio/gpio.js";
import type { Provider } from "../gpio/provider.js";
import type { Wire } from "../i2c/transaction/transaction.js";
import { addressOf, type Device, type MuxSpec, type Port, type ResetLine } from "../i2c/tree/tree.js";

/** A declaration's settings have passed its driver's fields, so these have their types where they are present. */
export type PinSettings = Partial<Values<typeof RESET_SETTINGS & typeof GPIO_MUX_SETTINGS & typeof EXPANDER_SETTINGS>>;

/** The DPIOs that were made for muxes, which go when the last of those does. */
const MADE_FOR_MUXES = new WeakSet<Dpio>();
/** Muxes that share a reset line share this too, so that one pulse does for all. */
const RESET_LINES = new WeakMap<Dpio, ResetLine & { readonly active: Level }>();

const opposite = (level: Level): Level => (level === "low" ? "high" : "low");

/** An open-drain pin goes high by letting go. */
function outputFor(pin: Pin, level: Level): Level | "disabled" {
  return pin.outputs.includes(level) ? level : "disabled";
}

function drive(wire: Wire, dpio: Dpio, level: Level): Promise<void> {
  return dpio.pin.useFrom(wire, (pins) => dpio.drive(pins, outputFor(dpio.pin, level)));
}

export function makeController(
  name: string,
  provider: Provider,
  names: ReadonlyMap<string, string> = new Map(),
): GpioController {
  const beyond = [...names.keys()].find((number) => Number(number) >= provider.pinNames.length);
  if (beyond) throw invalid(`there is no pin ${beyond} to name: the pins are 0 to ${provider.pinNames.length - 1}`);
  return new GpioController(name, provider, new Map([...names].map(([number, pinName]) => [Number(number), pinName])));
}

/** Nothing changes until `commit`, so a device that turns out not to fit leaves no trace. */
export class Wiring {
  /** The internal DPIOs that the mux drives, in the order in which its settings name them. */
  readonly lines: Dpio[] = [];
  #controller: GpioController | undefined;

  constructor(
    private readonly gpio: Gpio,
    private readonly view: GpioView,
    private readonly port: Port,
    private readonly stem: string,
    private readonly settings: PinSettings,
  ) {}

  gpioMux(): MuxSpec {
    const { select: targets = [], enable: enableTarget, idle, "enable-active": active = "high" } = this.settings;
    const all = Array.from({ length: 2 ** targets.length }, (_, value) => value);
    const values = this.settings.ports ?? all.filter((value) => value !== idle);
    const wrong = [...values, ...(idle === undefined ? [] : [idle])].find(
      (value, index, given) => value >= all.length || given.indexOf(value) < index,
    );
    if (wrong !== undefined) throw invalid(`${wrong} is given twice among ports and idle, or needs more select pins`);

    const select = targets.map((target, bit) => this.#line(target, `select${bit}`, this.port.route));
    const enable = enableTarget === undefined ? undefined : this.#line(enableTarget, "enable", this.port.route);
    const set = async (wire: Wire, index: number | undefined): Promise<void> => {
      const value = index === undefined ? idle : values[index];
      if (enable) await drive(wire, enable, opposite(active));
      for (const [bit, line] of value === undefined ? [] : select.entries())
        await drive(wire, line, (value ?? 0) & (1 << bit) ? "high" : "low");
      if (enable && index !== undefined) await drive(wire, enable, active);
    };
    const addresses = this.lines.flatMap(({ pin }): Address[] => {
      const { provider } = pin.controller;
      return provider.kind === "expander" && provider.device.port.controller === this.port.controller
        ? [addressOf(provider.device)]
        : [];
    });
    return {
      portNames: values.map(String),
      switch: { kind: "pins", addresses, set },
      alwaysOpen: !enable && idle === undefined,
    };
  }

  withReset(mux: MuxSpec | undefined): MuxSpec | undefined {
    const { reset: target, "reset-active": active = "low" } = this.settings;
    // To reset a kernel's mux behind its back would misroute its traffic.
    if (!mux || target === undefined || mux.switch.kind === "kernel") return mux;
    // After a fault, only the trunk is known to be connected.
    const line = this.#line(target, "reset", [this.port.root], active);
    const reset = RESET_LINES.get(line) ?? {
      active,
      lastPulse: Number.NEGATIVE_INFINITY,
      async pulse(wire: Wire) {
        try {
          await drive(wire, line, active);
          await setTimeout(2);
        } finally {
          await drive(wire, line, opposite(active));
        }
      },
    };
    RESET_LINES.set(line, reset);
    return { ...mux, reset };
  }

  addExpander(device: Device, { pinNames, outputs, pins }: Expander): void {
    const { interrupt: target, "poll-ms": pollMs = 50, pins: names } = this.settings;
    const interrupt = target === undefined ? undefined : this.gpio.findPin(this.view, target);
    if (interrupt && interrupt.controller.provider.kind !== "local")
      throw invalid(`the interrupt line ${interrupt.target} is itself on an expander, and could only be polled`);
    const pinsOver = (wire: Wire, intent: "read" | "write"): ReturnType<Expander["pins"]> =>
      pins(new DeviceIo(wire, device, intent));
    this.#controller = makeController(
      device.spec.label ?? device.path,
      { kind: "expander", pinNames, outputs, device, pollMs, interrupt, pinsOver },
      names,
    );
  }

  /** The pins of other devices that it uses. */
  get pins(): Pin[] {
    const provider = this.#controller?.provider;
    return [
      ...this.lines.map(({ pin }) => pin),
      ...(provider?.kind === "expander" && provider.interrupt ? [provider.interrupt] : []),
    ];
  }

  commit(device: Device): void {
    if (this.#controller) this.gpio.add(this.#controller);
    for (const line of this.lines) {
      if (line.pin.dpio !== line) this.gpio.define(line);
      line.users.add(device);
    }
  }

  undo(device: Device): void {
    this.gpio.remove(device);
    for (const line of this.lines) {
      line.users.delete(device);
      if (line.users.size === 0 && MADE_FOR_MUXES.has(line)) this.gpio.undefine(line);
    }
  }

  /** The internal DPIO that a target names, or that its pin has, or else a new one. */
  #line(target: string, role: string, allowedPorts: readonly Port[], resetLevel?: Level): Dpio {
    const named = this.gpio.dpios.get(target);
    const pin =
      named?.definition.internal && this.view.seesDpio(named) ? named.pin : this.gpio.findPin(this.view, target);
    const { provider } = pin.controller;
    if (!pin.outputs.includes("low")) throw invalid(`${pin.target} is only an input`);
    if (
      provider.kind === "expander" &&
      provider.device.port.controller === this.port.controller &&
      !allowedPorts.includes(provider.device.port)
    ) {
      throw invalid(
        `${pin.target} would be out of reach when it is needed: on this controller, its expander must be on ${allowedPorts.map(({ path }) => path).join(" or ")}`,
      );
    }
    if (this.lines.some((line) => line.pin === pin)) throw invalid(`${pin.target} is given twice`);

    const { dpio = this.#newLine(pin, role, resetLevel) } = pin;
    const shareable = [...dpio.users].every(
      (user) =>
        user.port.controller === this.port.controller &&
        resetLevel !== undefined &&
        RESET_LINES.get(dpio)?.active === resetLevel,
    );
    if (!dpio.definition.internal || !shareable) {
      const rule = dpio.definition.internal
        ? "; only a reset line can be shared, by muxes of one controller"
        : ", which is not internal";
      throw new BuswayError("HAS_DPIO", `${pin.target} already has the DPIO ${quote(dpio.name)}${rule}`);
    }
    this.lines.push(dpio);
    return dpio;
  }

  #newLine(pin: Pin, role: string, resetLevel: Level | undefined): Dpio {
    let name = `${this.stem.replace(/[^\w.+-]/g, ".").slice(0, 30 - role.length)}.${role}`;
    for (let n = 2; this.gpio.dpios.has(name); n++) name = `${name.slice(0, 24)}.${n}`;
    const dpio = new Dpio(pin, {
      name,
      read: false,
      write: false,
      internal: true,
      safe: resetLevel && outputFor(pin, opposite(resetLevel)),
    });
    MADE_FOR_MUXES.add(dpio);
    return dpio;
  }
}
