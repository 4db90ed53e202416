/** The server's GPIO controllers, and the DPIOs on their pins. */
import { BuswayError, invalid } from "../../common/errors.js";
import { list, quote, suggestion } from "../../common/text.js";
import type { Device, WriteGuard } from "../i2c/tree/tree.js";
import type { GpioController, Pin } from "./controller.js";
import type { Dpio } from "./dpio.js";
import { checkNotHidden, type GpioView, notFound, PinDirectory } from "./pin-directory.js";
import { Pollers } from "./poller.js";

const DPIO_NAME = /^[A-Za-z0-9][A-Za-z0-9_.+-]{0,30}$/;

function dpiosOf({ pins }: GpioController): Dpio[] {
  return pins.flatMap(({ dpio }) => dpio ?? []);
}

export class Gpio extends PinDirectory {
  readonly dpios = new Map<string, Dpio>();
  readonly pollers = new Pollers();
  /** Told of each DPIO that has been defined, or undefined. */
  onDpioChange: ((dpio: Dpio) => void) | undefined;
  #declaredDpios: ReadonlySet<Dpio> = new Set();

  override markDeclared(): void {
    super.markDeclared();
    this.#declaredDpios = new Set(this.dpios.values());
  }

  isDeclaredDpio(dpio: Dpio): boolean {
    return this.#declaredDpios.has(dpio);
  }

  override add(controller: GpioController): void {
    super.add(controller);
    const guard: WriteGuard = (_, force) =>
      force || dpiosOf(controller).length === 0
        ? undefined
        : new BuswayError("PIN_FROZEN", `${controller.name} has a pin with a DPIO, so a raw write to it needs force`);
    if (controller.provider.kind === "expander") controller.provider.device.guards.add(guard);
  }

  checkRemovable(device: Device): void {
    const controller = this.expanderOf(device);
    const names = (controller ? dpiosOf(controller) : []).map(({ name }) => name);
    if (names.length > 0)
      throw new BuswayError("HAS_DPIO", `${device.path} cannot be removed while it has DPIOs: ${list(names)}`, {
        path: device.path,
      });
  }

  checkDefinable({ name, pin }: Dpio): void {
    if (!DPIO_NAME.test(name))
      throw invalid(
        `${quote(name)} is not a DPIO's name: use 1 to 31 letters, digits and _.+-, beginning with a letter or digit`,
      );
    if (this.dpios.has(name))
      throw new BuswayError("NAME_IN_USE", `there is already a DPIO called ${quote(name)}`, { path: name });
    if (pin.dpio)
      throw new BuswayError("HAS_DPIO", `${pin.target} already has the DPIO ${quote(pin.dpio.name)}`, {
        path: pin.target,
      });
  }

  define(dpio: Dpio): void {
    this.dpios.set(dpio.name, dpio);
    this.#attach(dpio.pin, dpio);
    this.onDpioChange?.(dpio);
  }

  undefine(dpio: Dpio): void {
    this.dpios.delete(dpio.name);
    this.#attach(dpio.pin, undefined);
    dpio.lifetime.end(notFound(`the DPIO ${quote(dpio.name)} was undefined`, dpio.name));
    this.onDpioChange?.(dpio);
  }

  findDpio(view: GpioView, name: string): Dpio {
    const dpio = this.dpios.get(name);
    if (dpio && view.seesDpio(dpio)) return dpio;
    checkNotHidden(view, "dpio", name);
    const names = [...this.dpios.values()].filter((other) => view.seesDpio(other)).map((other) => other.name);
    throw notFound(`there is no DPIO ${quote(name)} (DPIOs: ${list(names)})${suggestion(name, names)}`, name);
  }

  #attach(pin: Pin, dpio: Dpio | undefined): void {
    pin.dpio = dpio;
    // Raw writes that are already queued must meet the guard as it now is.
    const { provider } = pin.controller;
    if (provider.kind === "expander") provider.device.port.controller.tree.version++;
  }
}
