/** GPIO controllers, and how they and their pins are found by name. */
import { BuswayError, invalid } from "../../common/errors.js";
import { list, quote, suggestion } from "../../common/text.js";
import { resolve, type View } from "../i2c/tree/resolve.js";
import { Device } from "../i2c/tree/tree.js";
import type { GpioController, Pin } from "./controller.js";
import type { Dpio } from "./dpio.js";

/** The tree and the pins as one caller sees them. */
export interface GpioView extends View {
  seesPin(pin: Pin): boolean;
  seesDpio(dpio: Dpio): boolean;
}

/** A name for a pin that no label and no pin's name can change: its expander's path or its chip, and its number. */
export function exactTarget({ controller: { name, provider }, number }: Pin): string {
  return `${provider.kind === "expander" ? provider.device.path : name}/${number}`;
}

export function notFound(message: string, path: string): BuswayError {
  return new BuswayError("NOT_FOUND", message, { path });
}

export function checkNotHidden(view: GpioView, kind: "gpio" | "dpio", name: string): void {
  const refusal = view.hidden(kind, name);
  if (refusal) throw refusal;
}

export function onlyPin(pins: readonly Pin[], name: string): Pin | undefined {
  if (pins.length > 1)
    throw invalid(`several pins are called ${quote(name)}: ${list(pins.map(({ target }) => target))}`, name);
  return pins[0];
}

/** By its name or, failing that, its number. */
function pinOn(view: GpioView, controller: GpioController, wanted: string, target: string): Pin {
  const pins = controller.pins.filter((pin) => view.seesPin(pin));
  const number = /^(0x[\da-f]+|\d+)$/i.test(wanted) ? Number(wanted) : undefined;
  const named = pins.filter(({ name }) => name === wanted);
  const pin = onlyPin(named, wanted) ?? pins.find((one) => one.number === number);
  if (pin) return pin;
  if (pins.length < controller.pins.length) checkNotHidden(view, "gpio", target);
  const names = pins.map(({ name }) => name);
  const range = `${pins[0]?.number} to ${pins.at(-1)?.number}`;
  throw notFound(`${controller.name} has no pin ${quote(wanted)} (pins: ${range})${suggestion(wanted, names)}`, target);
}

export class PinDirectory {
  readonly controllers = new Map<string, GpioController>();
  readonly #byName = new Map<string, Pin[]>();
  /** The board file's controllers. A name that one of their pins has is not taken over by what clients add. */
  #declared: ReadonlySet<GpioController> = new Set();

  add(controller: GpioController): void {
    this.controllers.set(controller.name, controller);
    for (const pin of controller.pins) {
      const namesakes = this.#byName.get(pin.name);
      if (namesakes) namesakes.push(pin);
      else this.#byName.set(pin.name, [pin]);
    }
  }

  /** Takes away a device's pins, if it has any. */
  remove(device: Device): void {
    const controller = this.expanderOf(device);
    if (!controller) return;
    this.controllers.delete(controller.name);
    for (const { name } of controller.pins) {
      const others = this.pinsCalled(name).filter((pin) => pin.controller !== controller);
      if (others.length > 0) this.#byName.set(name, others);
      else this.#byName.delete(name);
    }
  }

  /** All that is here now came from the board file. */
  markDeclared(): void {
    this.#declared = new Set(this.controllers.values());
  }

  isDeclared({ controller }: Pin): boolean {
    return this.#declared.has(controller);
  }

  pinsCalled(name: string): readonly Pin[] {
    return this.#byName.get(name) ?? [];
  }

  expanderOf(device: Device): GpioController | undefined {
    const controller = this.controllers.get(device.spec.label ?? device.path);
    return controller?.provider.kind === "expander" && controller.provider.device === device ? controller : undefined;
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
    const named = this.pinsCalled(target).filter((pin) => view.seesPin(pin));
    const declared = named.filter((pin) => this.isDeclared(pin));
    // An expander's path has slashes, and so may a pin's name.
    for (const { index } of [...target.slice(0, 512).matchAll(/\//g)].reverse()) {
      const controller = this.#controller(view, target.slice(0, index));
      if (controller && (declared.length === 0 || this.#declared.has(controller)))
        return pinOn(view, controller, target.slice(index + 1), target);
    }
    const pin = onlyPin(declared.length > 0 ? declared : named, target);
    if (pin) return pin;
    checkNotHidden(view, "gpio", target);
    if (target.includes("/")) this.findController(view, target.slice(0, target.lastIndexOf("/")));
    const names = [...this.#byName].filter(([, pins]) => pins.some((one) => view.seesPin(one))).map(([name]) => name);
    const advice = `a pin's number needs its controller, as in soc/8${suggestion(target, names)}`;
    throw notFound(`no pin is called ${quote(target)}, and ${advice}`, target);
  }

  /** The reverse of `exactTarget`. A target in another form, as in a state file that was edited, is found as usual. */
  findExactPin(view: GpioView, target: string): Pin {
    const [, controller = "", number] = /^(.+)\/(\d+)$/.exec(target) ?? [];
    return (controller && this.#controller(view, controller)?.pins[Number(number)]) || this.findPin(view, target);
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
}
