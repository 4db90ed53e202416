/** The server's GPIO controllers and DPIOs, and how they are found by name. */
import { BuswayError, invalid } from "../../common/errors.js";
import { list, quote, suggestion } from "../../common/text.js";
import { resolve, type View } from "../i2c/tree/resolve.js";
import { Device, type WriteGuard } from "../i2c/tree/tree.js";
import type { GpioController, Pin } from "./controller.js";
import type { Dpio } from "./dpio.js";

/** The tree and the pins as one caller sees them. */
export interface GpioView extends View {
  seesPin(pin: Pin): boolean;
  seesDpio(dpio: Dpio): boolean;
}

const DPIO_NAME = /^[A-Za-z0-9][A-Za-z0-9_.+-]{0,30}$/;

function notFound(message: string, path: string): BuswayError {
  return new BuswayError("NOT_FOUND", message, { path });
}

function checkNotHidden(view: GpioView, kind: "gpio" | "dpio", name: string): void {
  const refusal = view.hidden(kind, name);
  if (refusal) throw refusal;
}

function only(pins: readonly Pin[], name: string): Pin | undefined {
  if (pins.length > 1)
    throw invalid(`several pins are called ${quote(name)}: ${list(pins.map(({ target }) => target))}`, name);
  return pins[0];
}

function dpiosOf({ pins }: GpioController): Dpio[] {
  return pins.flatMap(({ dpio }) => dpio ?? []);
}

export class Gpio {
  readonly controllers = new Map<string, GpioController>();
  readonly dpios = new Map<string, Dpio>();

  expanderOf(device: Device): GpioController | undefined {
    const controller = this.controllers.get(device.spec.label ?? device.path);
    return controller?.provider.kind === "expander" && controller.provider.device === device ? controller : undefined;
  }

  add(controller: GpioController): void {
    this.controllers.set(controller.name, controller);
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

  remove(device: Device): void {
    const controller = this.expanderOf(device);
    if (controller) this.controllers.delete(controller.name);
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
  }

  undefine(dpio: Dpio): void {
    this.dpios.delete(dpio.name);
    this.#attach(dpio.pin, undefined);
    dpio.lifetime.end(notFound(`the DPIO ${quote(dpio.name)} was undefined`, dpio.name));
  }

  visibleControllers(view: GpioView): GpioController[] {
    return [...this.controllers.values()].filter(({ pins }) => pins.some((pin) => view.seesPin(pin)));
  }

  findController(view: GpioView, name: string): GpioController {
    const controller = this.#controller(view, name);
    if (controller) return controller;
    checkNotHidden(view, "gpio", name);
    const names = this.visibleControllers(view).map((visible) => visible.name);
    throw notFound(
      `there is no GPIO controller ${quote(name)} (controllers: ${list(names)})${suggestion(name, names)}`,
      name,
    );
  }

  findPin(view: GpioView, target: string): Pin {
    const visible = (controller: GpioController): Pin[] => controller.pins.filter((pin) => view.seesPin(pin));
    // An expander's path has slashes, and so may a pin's name.
    for (const { index } of [...target.slice(0, 512).matchAll(/\//g)].reverse()) {
      const controller = this.#controller(view, target.slice(0, index));
      if (!controller) continue;
      const [pins, wanted] = [visible(controller), target.slice(index + 1)];
      const pin =
        only(
          pins.filter(({ name }) => name === wanted),
          wanted,
        ) ?? pins.find(({ number }) => /^(0x[\da-f]+|\d+)$/i.test(wanted) && number === Number(wanted));
      if (pin) return pin;
      if (pins.length < controller.pins.length) checkNotHidden(view, "gpio", target);
      const hint = suggestion(
        wanted,
        pins.map(({ name }) => name),
      );
      throw notFound(
        `${controller.name} has no pin ${quote(wanted)} (pins: ${pins[0]?.number} to ${pins.at(-1)?.number})${hint}`,
        target,
      );
    }
    const all = [...this.controllers.values()].flatMap(visible);
    const pin = only(
      all.filter(({ name }) => name === target),
      target,
    );
    if (pin) return pin;
    checkNotHidden(view, "gpio", target);
    if (target.includes("/")) this.findController(view, target.slice(0, target.lastIndexOf("/")));
    throw notFound(
      `no pin is called ${quote(target)}, and a pin's number needs its controller, as in soc/8${suggestion(
        target,
        all.map(({ name }) => name),
      )}`,
      target,
    );
  }

  findDpio(view: GpioView, name: string): Dpio {
    const dpio = this.dpios.get(name);
    if (dpio && view.seesDpio(dpio)) return dpio;
    checkNotHidden(view, "dpio", name);
    const names = [...this.dpios.values()].filter((other) => view.seesDpio(other)).map((other) => other.name);
    throw notFound(`there is no DPIO ${quote(name)} (DPIOs: ${list(names)})${suggestion(name, names)}`, name);
  }

  #controller(view: GpioView, name: string): GpioController | undefined {
    let controller = this.controllers.get(name);
    try {
      const place = controller ? undefined : resolve(view, name);
      if (place instanceof Device) controller = this.expanderOf(place);
    } catch {
      // It is not a path either.
    }
    return controller?.pins.some((pin) => view.seesPin(pin)) ? controller : undefined;
  }

  #attach(pin: Pin, dpio: Dpio | undefined): void {
    pin.dpio = dpio;
    // Raw writes that are already queued must meet the guard as it now is.
    const { provider } = pin.controller;
    if (provider.kind === "expander") provider.device.port.controller.tree.version++;
  }
}
