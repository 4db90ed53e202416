/** What is the same from one sweep to the next, kept until the tree, a controller or a driver changes. Readings never are. */
import { driverAccess } from "../drivers/device-io.js";
import type { Sensors } from "../drivers/driver.js";
import type { Authorize, Caller } from "../i2c/lock/caller.js";
import type { Capabilities } from "../i2c/protocol/backend.js";
import { type Controller, checkDeclared, type Device, type Port } from "../i2c/tree/tree.js";
import { type Admitted, admit, checkUnreserved } from "../i2c/wire/admit.js";
import { connectedPort, visitingOrder } from "./order.js";

/** Sensors whose traffic is always the same. */
export type ListSensors = Extract<Sensors, { readonly transfers: unknown }>;

interface AdmittedList {
  readonly version: number;
  readonly capabilities: Capabilities;
  readonly sensors: ListSensors;
  readonly list: readonly Admitted[];
  /** The last grants that it was checked against. Grants that lose anything are replaced, and so are checked again. */
  authorized: Authorize | undefined;
}

/** A sweep begins where the last thing on the wire ended, which is usually one of a few ports. */
const ORDERS_KEPT = 4;

export class SweepPlans {
  readonly #lists = new WeakMap<Device, AdmittedList>();
  readonly #orders = new WeakMap<readonly Device[], { readonly from: readonly Port[]; readonly order: Device[] }[]>();

  /** @param devices Kept by identity, so a caller that sweeps again should give the same array. */
  order(controller: Controller, devices: readonly Device[]): readonly Device[] {
    const from = controller.ports.map(connectedPort);
    const orders = this.#orders.get(devices) ?? [];
    const known = orders.find((one) => one.from.every((port, index) => port === from[index]));
    if (known) return known.order;
    const order = visitingOrder(controller, devices);
    this.#orders.set(devices, [{ from, order }, ...orders.slice(0, ORDERS_KEPT - 1)]);
    return order;
  }

  /** Throws as `admit` does. Quarantine is left to the sequencer, which looks before every transfer. */
  list(caller: Caller, device: Device, sensors: ListSensors): readonly Admitted[] {
    const { tree, backend } = device.port.controller;
    const { authorize } = caller;
    const known = this.#lists.get(device);
    if (known?.version === tree.version && known.capabilities === backend.capabilities && known.sensors === sensors) {
      if (authorize && authorize !== known.authorized) {
        for (const { access, messages } of known.list) authorize(access, messages);
        known.authorized = authorize;
      }
      checkUnreserved(caller, tree, known.list);
      return known.list;
    }
    checkDeclared(device);
    const list = sensors.transfers.map((transfer) =>
      admit(caller, { ...driverAccess(device, transfer, "read"), joinable: !device.spec.pec && !sensors.needsStops }),
    );
    const { capabilities } = backend;
    this.#lists.set(device, { version: tree.version, capabilities, sensors, list, authorized: authorize });
    return list;
  }
}
