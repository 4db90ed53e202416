/**
 * The board as its file declares it, before any client has changed it. The operator's other files are read against
 * this, so that nothing which clients add, remove or name can change what they mean.
 */
import type { Pin } from "../gpio/controller.js";
import type { Gpio } from "../gpio/gpio.js";
import { PinDirectory } from "../gpio/pin-directory.js";
import { type Device, devicesUnder, type Port, type Tree } from "../i2c/tree/tree.js";

export class Baseline {
  /** By path. */
  readonly devices = new Map<string, Device>();
  readonly labels: ReadonlyMap<string, Device>;
  /** The pin of each DPIO, by its name. */
  readonly dpios: ReadonlyMap<string, Pin>;
  readonly pins = new PinDirectory();
  /** The ports that can have a Linux bus number. */
  readonly #buses: Port[] = [];

  constructor(tree: Tree, gpio: Gpio) {
    for (const controller of tree.controllers.values()) {
      this.#buses.push(...controller.ports);
      for (const device of devicesUnder(controller)) {
        this.devices.set(device.path, device);
        if (device.mux?.spec.switch.kind === "kernel" || device.mux?.spec.buses) this.#buses.push(...device.mux.ports);
      }
    }
    this.labels = new Map(tree.labels);
    this.dpios = new Map([...gpio.dpios].map(([name, { pin }]) => [name, pin]));
    for (const controller of gpio.controllers.values()) this.pins.add(controller);
  }

  portOfBus(bus: number): Port | undefined {
    return this.#buses.find((port) => port.busNumber === bus);
  }
}
