import { type ControlValue, decodeFields, encodeFields } from "../../common/control-value.js";
import { invalid } from "../../common/errors.js";
import { outputs, scanProbes } from "../../common/names.js";
import { encodeValue, type PropertyValue } from "../../common/property-value.js";
import { AddressService } from "../../gen/busway/v1/address_pb.js";
import { ControllerService } from "../../gen/busway/v1/controller_pb.js";
import { DpioService } from "../../gen/busway/v1/dpio_pb.js";
import { DriverService } from "../../gen/busway/v1/driver_pb.js";
import { GpioService } from "../../gen/busway/v1/gpio_pb.js";
import { InventoryService } from "../../gen/busway/v1/inventory_pb.js";
import { TreeService } from "../../gen/busway/v1/tree_pb.js";
import { type CallOptions, checkObject } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import {
  type AddressHolder,
  type AddressMapEntry,
  decodeHolder,
  decodeMapEntry,
  decodePlacement,
  decodeScan,
  type Placement,
  type ScanEntry,
  type ScanOptions,
} from "./addresses.js";
import { unexpected } from "./answers.js";
import { checkShape } from "./arguments.js";
import { type Results, runBatch } from "./batch.js";
import { Device } from "./device.js";
import { Dpio, type DpioDefinition, type DpioInfo, decodeDpio } from "./dpio.js";
import { type Control, type DeviceCheck, decodeCheck, decodeControl } from "./drivers.js";
import { Eeprom } from "./eeprom.js";
import { decodeGpioController, type GpioControllerInfo, isForced, Pin, type PinOptions } from "./gpio.js";
import { type EventOptions, getHealth, type Health, type HealthEvent, watchEvents } from "./health.js";
import { decodeItem, type InventoryItem } from "./inventory.js";
import { Pmbus } from "./pmbus.js";
import { decodeRights, type Rights } from "./rights.js";
import { decodeReadings, type Reading, type WatchOptions, watchSensors } from "./sensors.js";
import { overhead, type SmbusOptions, type Step } from "./steps.js";
import {
  type DeviceDeclaration,
  type DeviceInfo,
  decodeDevice,
  decodePort,
  decodeProperty,
  decodeTree,
  encodeDeclaration,
  type Property,
  type Tree,
  type TreeChange,
} from "./tree.js";

/** All that can be done both with a client and inside a hold. Take this type to work with either. */
export class Scope {
  constructor(
    /** The typed way to any RPC: `link.unary(TreeService.method.getTree, {})`. */
    readonly link: Link,
  ) {}

  /** Sends nothing. The options are defaults for the device's calls. */
  device(path: string, defaults?: SmbusOptions): Device {
    return new Device(this.link, path, defaults);
  }

  /**
   * Runs steps on one controller, with nobody else's in between. If one fails, the error has its index
   * as `failedStep`, and the `results` so far.
   */
  batch<const List extends readonly Step<unknown>[]>(steps: List, options?: CallOptions): Promise<Results<List>> {
    return runBatch(this.link, steps, options);
  }

  /** The tree, whole or under a path. */
  async tree(path = "", options?: CallOptions): Promise<Tree> {
    return decodeTree((await this.link.unary(TreeService.method.getTree, { path }, options)).tree);
  }

  /** The tree, and then each change to it. */
  async *watchTree(path = "", options?: CallOptions): AsyncGenerator<TreeChange, void> {
    for await (const { change } of this.link.stream(TreeService.method.watchTree, { path }, options)) {
      if (change.case === "snapshot") yield { kind: change.case, tree: decodeTree(change.value) };
      else if (change.case === "port") yield { kind: change.case, port: decodePort(change.value) };
      else if (change.case) yield { kind: change.case, device: decodeDevice(change.value) };
    }
  }

  /** What this tenant may do with each thing that it sees at or under a path. With no path, the DPIOs too. */
  async rights(path = "", options?: CallOptions): Promise<Rights[]> {
    return (await this.link.unary(TreeService.method.listRights, { path }, options)).rights.map(decodeRights);
  }

  /** Declares a device, with all the addresses that its driver claims or not at all. */
  async addDevice(path: string, declaration: DeviceDeclaration, options?: CallOptions): Promise<DeviceInfo> {
    const request = { path, declaration: encodeDeclaration(declaration) };
    return decodeDevice((await this.link.unary(TreeService.method.addDevice, request, options)).device);
  }

  /** Forgets a device, and gives it as it was. A mux must be empty. */
  async removeDevice(path: string, options?: CallOptions): Promise<DeviceInfo> {
    return decodeDevice((await this.link.unary(TreeService.method.removeDevice, { path }, options)).device);
  }

  /** The properties of the controller that a path is under. */
  async properties(path: string, options?: CallOptions): Promise<Property[]> {
    return (await this.link.unary(ControllerService.method.listProperties, { path }, options)).properties.map(
      decodeProperty,
    );
  }

  /** Sets a property of the controller that a path is under, and gives it as it now is. */
  async setProperty(path: string, name: string, value: PropertyValue, options?: CallOptions): Promise<Property> {
    const request = { path, name, value: encodeValue(value) };
    return decodeProperty((await this.link.unary(ControllerService.method.setProperty, request, options)).property);
  }

  /** The addresses that are taken, as seen from a port. */
  async addresses(path: string, options?: CallOptions): Promise<AddressMapEntry[]> {
    return (await this.link.unary(AddressService.method.getAddressMap, { path }, options)).entries.map(decodeMapEntry);
  }

  /** Who has the address at the end of the path: on that port, upstream or downstream. */
  async addressHolders(path: string, options?: CallOptions): Promise<AddressHolder[]> {
    return (await this.link.unary(AddressService.method.getAddressHolders, { path }, options)).holders.map(
      decodeHolder,
    );
  }

  /** Whether `addDevice` would succeed, and what is in the way if not. */
  async checkPlacement(path: string, declaration: DeviceDeclaration, options?: CallOptions): Promise<Placement> {
    const request = { path, declaration: encodeDeclaration(declaration) };
    return decodePlacement(await this.link.unary(AddressService.method.checkPlacement, request, options));
  }

  /** Probes a port, and gives an entry for each of the 128 addresses. A probe can upset some parts. */
  async scan(path: string, options: ScanOptions = {}): Promise<ScanEntry[]> {
    checkShape("the options", options, { first: "number", last: "number", probe: "string", allowReserved: "boolean" });
    const { first = 0, last = 0x7f, probe, allowReserved = false } = options;
    const request = { path, first, last, probe: scanProbes.value(probe), allowReserved };
    return decodeScan(await this.link.unary(AddressService.method.scan, request, options));
  }

  /** Reads every sensor at or under a path. One that fails has an `error` in place of a `value`. */
  async readSensors(path = "", options?: CallOptions): Promise<Reading[]> {
    if (typeof path !== "string") throw invalid("a path must be a string");
    const result = await this.link.operate(
      { kind: { case: "readSensors", value: { path } }, path, bytes: overhead(path) },
      options,
    );
    if (result.case !== "readSensors") throw unexpected();
    return decodeReadings(result.value.readings);
  }

  /** The readings at an interval. A slow loop gets the latest round, not a backlog. */
  watchSensors(path = "", options?: WatchOptions): AsyncGenerator<Reading[], void> {
    return watchSensors(this.link, path, options);
  }

  /** Looks afresh at every device at or under a path, and says what is wrong, worst first. It clears no fault. */
  health(path = "", options?: CallOptions): Promise<Health> {
    return getHealth(this.link, path, options);
  }

  /** The recent changes of state, and then each as it is noticed. The server keeps looking while this runs. */
  watchEvents(path = "", options?: EventOptions): AsyncGenerator<HealthEvent, void> {
    return watchEvents(this.link, path, options);
  }

  /** Sends nothing. */
  eeprom(path: string): Eeprom {
    return new Eeprom(this.link, path);
  }

  /** A PMBus device's standard commands, by name. Sends nothing. */
  pmbus(path: string): Pmbus {
    return new Pmbus(this.link, path);
  }

  /** The named operations that a device's driver offers. */
  async controls(path: string, options?: CallOptions): Promise<Control[]> {
    return (await this.link.unary(DriverService.method.listControls, { path }, options)).controls.map(decodeControl);
  }

  /** Runs one of the operations that `controls` lists, and gives its results by name. */
  async runControl(
    path: string,
    name: string,
    values: Readonly<Record<string, number | string>> = {},
    options?: CallOptions,
  ): Promise<Record<string, ControlValue>> {
    const request = { path, name, arguments: encodeFields(checkObject("the arguments", values)) };
    return Object.fromEntries(
      decodeFields((await this.link.unary(DriverService.method.runControl, request, options)).results),
    );
  }

  /** Looks for each declared device at or under a path. */
  async check(path = "", options?: CallOptions): Promise<DeviceCheck[]> {
    return (await this.link.unary(DriverService.method.checkDevices, { path }, options)).checks.map(decodeCheck);
  }

  /** What each FRU, memory module, supply and transceiver at or under a path says that it is. */
  async inventory(path = "", options?: CallOptions): Promise<InventoryItem[]> {
    return (await this.link.unary(InventoryService.method.readInventory, { path }, options)).items.map(decodeItem);
  }

  /** Tries a quarantined port now. Fails if it hangs again. */
  async retryPort(path: string, options?: CallOptions): Promise<void> {
    await this.link.unary(TreeService.method.retryPort, { path }, options);
  }

  /** The GPIO controllers and their pins, or just one. */
  async gpioControllers(controller = "", options?: CallOptions): Promise<GpioControllerInfo[]> {
    return (await this.link.unary(GpioService.method.listPins, { controller }, options)).controllers.map(
      decodeGpioController,
    );
  }

  /** Sends nothing. */
  pin(target: string): Pin {
    return new Pin(this.link, target);
  }

  /** Sends nothing. */
  dpio(name: string): Dpio {
    return new Dpio(this.link, name);
  }

  /** Describes the DPIOs, without opening them. */
  async dpios(options?: CallOptions): Promise<DpioInfo[]> {
    return (await this.link.unary(DpioService.method.listDpios, {}, options)).dpios.map(decodeDpio);
  }

  /** With neither `read` nor `write`, it only freezes the pin. */
  async defineDpio(
    target: string,
    name: string,
    definition: DpioDefinition = {},
    options?: PinOptions,
  ): Promise<DpioInfo> {
    checkShape("the definition", definition, {
      read: "boolean",
      write: "boolean",
      internal: "boolean",
      safe: "string",
    });
    const { read = false, write = false, internal = false, safe } = definition;
    const request = { target, name, read, write, internal, safe: outputs.value(safe), force: isForced(options) };
    return decodeDpio((await this.link.unary(DpioService.method.defineDpio, request, options)).dpio);
  }

  /** Takes a DPIO away, and leaves its pin as it is. Fails with `DPIO_BUSY` while it is open. */
  async undefineDpio(name: string, options?: CallOptions): Promise<void> {
    await this.link.unary(DpioService.method.undefineDpio, { name }, options);
  }
}
