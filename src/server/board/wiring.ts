/** Connects a device to the pins that its declaration names, and makes a controller of the pins that it has. */
import { setTimeout } from "node:timers/promises";
import type { Address } from "../../common/address.js";
import { BuswayError, invalid } from "../../common/errors.js";
import type { Level } from "../../common/names.js";
import type { Values } from "../../common/schema.js";
import { list, quote } from "../../common/text.js";
import { DeviceIo } from "../drivers/device-io.js";
import type { EXPANDER_SETTINGS, Expander } from "../drivers/expander.js";
import type { GPIO_MUX_SETTINGS, MUX_SETTINGS } from "../drivers/gpio-mux.js";
import { muxPinChore } from "../gpio/chores.js";
import { GpioController, type Pin } from "../gpio/controller.js";
import { Dpio } from "../gpio/dpio.js";
import type { Gpio } from "../gpio/gpio.js";
import type { GpioView } from "../gpio/pin-directory.js";
import { levelOf, oppositeOf, type Pins, type Provider } from "../gpio/provider.js";
import type { Chore } from "../i2c/protocol/orders.js";
import type { Wire } from "../i2c/transaction/transaction.js";
import type { MuxSpec, ResetLine } from "../i2c/tree/mux.js";
import { addressOf, type Device, type Port } from "../i2c/tree/tree.js";
import { whole } from "../i2c/wire/chores.js";

/** A declaration's settings have passed its driver's fields, so these have their types where they are present. */
export type PinSettings = Partial<
  Values<typeof MUX_SETTINGS> & Values<typeof GPIO_MUX_SETTINGS> & Values<typeof EXPANDER_SETTINGS>
>;

/** How the pins that a declaration names are found. */
export interface PinLookup {
  readonly view: GpioView;
  /** The pin that a target is known to have meant, whatever it would be taken for now. */
  readonly recall?: (target: string) => Pin | undefined;
  /** Names that a mux's own DPIO must not take, as they are about to be defined. */
  readonly reserved?: ReadonlySet<string>;
}

/** Every pin that a declaration names, as it is written there. */
export function pinTargetsOf({ select = [], enable, reset, interrupt }: PinSettings): string[] {
  return [...select, enable, reset, interrupt].filter((target) => target !== undefined);
}

/** Reads each register once, so that the pins which share one are sampled together, in one transfer. */
class SamplingIo extends DeviceIo {
  readonly #read = new Map<number, Promise<number>>();

  override readByte(register: number): Promise<number> {
    const value = this.#read.get(register) ?? super.readByte(register);
    this.#read.set(register, value);
    return value;
  }
}

async function levelsOf(pins: Pins, numbers: readonly number[]): Promise<Level[]> {
  const levels: Level[] = [];
  for (const number of numbers) levels.push(await pins.input(number));
  return levels;
}

/** An open-drain pin goes high by letting go. */
function outputFor(pin: Pin, level: Level): Level | "disabled" {
  return pin.outputs.includes(level) ? level : "disabled";
}

function drive(wire: Wire, dpio: Dpio, level: Level): Promise<void> {
  return dpio.pin.useFrom(wire, (pins) => dpio.drive(pins, outputFor(dpio.pin, level)));
}

/** The values of a gpio-mux's select pins that are ports, and the one that connects nothing, if there is one. */
function selectValues(pins: number, { ports, idle }: PinSettings): { values: number[]; closed: number | undefined } {
  const all = Array.from({ length: 2 ** pins }, (_, value) => value);
  const closed = typeof idle === "number" && !ports?.includes(idle) ? idle : undefined;
  const values = ports ?? all.filter((value) => value !== closed);
  const wrong = [...values, closed ?? []]
    .flat()
    .find((value, index, given) => value >= all.length || given.indexOf(value) < index);
  if (wrong !== undefined) throw invalid(`${wrong} is given twice among ports, or needs more select pins`);
  return { values, closed };
}

function idleOf({ portNames, switch: how }: MuxSpec, { idle }: PinSettings): MuxSpec["idle"] {
  if (idle === undefined || idle === "close") return undefined;
  if (idle === "keep") return idle;
  const index = portNames.indexOf(String(idle));
  if (index >= 0) return index;
  // On a gpio-mux, a value that is not a port is the one that closes it.
  if (how.kind === "pins") return undefined;
  throw invalid(`idle must be close, keep or one of its ports (${list(portNames)}), not ${idle}`);
}

function busesOf({ portNames }: MuxSpec, { buses }: PinSettings): MuxSpec["buses"] {
  const numbers = [...(buses?.values() ?? [])];
  const stray = [...(buses?.keys() ?? [])].find((name) => !portNames.includes(name));
  if (stray !== undefined)
    throw invalid(`buses names port ${stray}, which is not one of its ports (${list(portNames)})`);
  const repeated = numbers.find((bus, index) => numbers.indexOf(bus) < index);
  if (repeated !== undefined) throw invalid(`buses gives ${repeated} to two ports`);
  return buses;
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
  /** The pin that each target in the declaration came to. */
  readonly found = new Map<string, Pin>();
  #controller: GpioController | undefined;
  #reset: Dpio["reset"];

  constructor(
    private readonly gpio: Gpio,
    private readonly lookup: PinLookup,
    private readonly port: Port,
    private readonly stem: string,
    private readonly settings: PinSettings,
  ) {}

  gpioMux(): MuxSpec {
    const { select: targets = [], enable: enableTarget, "enable-active": active = "high" } = this.settings;
    const { values, closed } = selectValues(targets.length, this.settings);
    const select = targets.map((target, bit) => this.#line(target, `select${bit}`, this.port.route));
    const enable = enableTarget === undefined ? undefined : this.#line(enableTarget, "enable", this.port.route);
    const moves = (index: number | undefined): [Dpio, Level][] => {
      const value = index === undefined ? closed : values[index];
      const all: [Dpio, Level][] = enable ? [[enable, oppositeOf(active)]] : [];
      if (value !== undefined)
        for (const [bit, line] of select.entries()) all.push([line, levelOf(value & (1 << bit))]);
      if (enable && index !== undefined) all.push([enable, active]);
      return all;
    };
    const set = async (wire: Wire, index: number | undefined): Promise<void> => {
      for (const [line, level] of moves(index)) await drive(wire, line, level);
    };
    const chore = (index: number | undefined): Chore | undefined =>
      whole(moves(index).map(([{ pin }, level]) => muxPinChore(pin, outputFor(pin, level), this.port.controller)));
    const addresses = this.lines.flatMap(({ pin }): Address[] => {
      const { provider } = pin.controller;
      return provider.kind === "expander" && provider.device.port.controller === this.port.controller
        ? [addressOf(provider.device)]
        : [];
    });
    return {
      portNames: values.map(String),
      switch: { kind: "pins", addresses, set, chore },
      alwaysOpen: !enable && closed === undefined,
    };
  }

  /** Adds what the declaration says of resetting the mux, and of leaving it idle. */
  completeMux(mux: MuxSpec): MuxSpec {
    // To reset or move a kernel's mux behind its back would misroute its traffic.
    if (mux.switch.kind === "kernel") return mux;
    const { reset } = this.settings;
    const buses = busesOf(mux, this.settings);
    return {
      ...mux,
      buses,
      idle: idleOf(mux, this.settings),
      ...(reset !== undefined && { reset: this.#resetLine(reset) }),
    };
  }

  #resetLine(target: string): ResetLine {
    const { "reset-active": active = "low" } = this.settings;
    // After a fault, only the trunk is known to be connected.
    const line = this.#line(target, "reset", [this.port.root], active);
    this.#reset = line.reset ?? {
      active,
      lastPulse: Number.NEGATIVE_INFINITY,
      async pulse(wire: Wire) {
        try {
          await drive(wire, line, active);
          await setTimeout(2);
        } finally {
          await drive(wire, line, oppositeOf(active));
        }
      },
    };
    return this.#reset;
  }

  addExpander(device: Device, { pinNames, outputs, changesFor, pins }: Expander): void {
    const { interrupt: target, "poll-ms": pollMs = 50, pins: names } = this.settings;
    const interrupt = target === undefined ? undefined : this.#findPin(target, false);
    if (interrupt && interrupt.controller.provider.kind !== "local")
      throw invalid(`the interrupt line ${interrupt.target} is itself on an expander, and could only be polled`);
    const pinsOver = (wire: Wire, intent: "read" | "write"): Pins => ({
      ...pins(new DeviceIo(wire, device, intent)),
      inputs: (numbers) => levelsOf(pins(new SamplingIo(wire, device, intent)), numbers),
    });
    this.#controller = makeController(
      device.spec.label ?? device.path,
      { kind: "expander", pinNames, outputs, changesFor, device, pollMs, interrupt, pinsOver },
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
      line.reset = this.#reset;
    }
  }

  undo(device: Device): void {
    this.gpio.remove(device);
    for (const line of this.lines) {
      line.users.delete(device);
      if (line.users.size > 0) continue;
      line.reset = undefined;
      if (line.isMadeForMuxes) this.gpio.undefine(line);
    }
  }

  #findPin(target: string, mayBeDpio: boolean): Pin {
    const { gpio } = this;
    const { view, recall } = this.lookup;
    const dpio = mayBeDpio ? gpio.dpios.get(target) : undefined;
    // A DPIO that a client has defined does not take over the name of one of the board file's pins.
    const isShadowing =
      dpio && !gpio.isDeclaredDpio(dpio) && gpio.pinsCalled(target).some((pin) => gpio.isDeclared(pin));
    const named = dpio?.definition.internal && view.seesDpio(dpio) && !isShadowing ? dpio.pin : undefined;
    const pin = recall?.(target) ?? named ?? gpio.findPin(view, target);
    this.found.set(target, pin);
    return pin;
  }

  /** The internal DPIO that a target names, or that its pin has, or else a new one. */
  #line(target: string, role: string, allowedPorts: readonly Port[], resetLevel?: Level): Dpio {
    const pin = this.#findPin(target, true);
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
        user.port.controller === this.port.controller && resetLevel !== undefined && dpio.reset?.active === resetLevel,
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
    const isTaken = (name: string): boolean =>
      this.gpio.dpios.has(name) || this.lookup.reserved?.has(name) || this.lines.some((line) => line.name === name);
    let name = `${this.stem.replace(/[^\w.+-]/g, ".").slice(0, 30 - role.length)}.${role}`;
    for (let n = 2; isTaken(name); n++) name = `${name.slice(0, 24)}.${n}`;
    const safe = resetLevel && outputFor(pin, oppositeOf(resetLevel));
    return new Dpio(pin, { name, read: false, write: false, internal: true, safe }, true);
  }
}
