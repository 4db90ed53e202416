/**
 * The tree: controllers have ports, devices sit on ports, and a mux is a device that has ports.
 *
 *   i2c1 ── port 0 ──┬── 0x54
 *                    └── 0x72 (mux) ──┬── port 0 ── 0x48
 *                                     └── port 1 ── 0x48
 *
 * Its shape changes only inside the controller's transaction, and synchronously, so a query that
 * takes no transaction still sees a whole tree.
 */
import { EventEmitter } from "node:events";
import { type Address, formatAddress } from "../../../common/address.js";
import { BuswayError, invalid } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import type { AddressSource } from "../../../common/names.js";
import { count, list, quote } from "../../../common/text.js";
import { type AbnormalEnding, Lock } from "../lock/lock.js";
import type { Backend, Message } from "../protocol/backend.js";
import type { Hold } from "../transaction/hold.js";
import type { Transaction, Wire } from "../transaction/transaction.js";
import type { TransferRecord } from "../wire/record.js";
import { AddressBook, addressObstacles, recordClaims } from "./addresses.js";
import { Quarantine } from "./quarantine.js";

export class Controller {
  readonly ports: readonly Port[];
  readonly lock: Lock = new Lock(this);

  constructor(
    readonly tree: Tree,
    readonly name: string,
    readonly backend: Backend,
    /** The N of the /dev/i2c-N that it is, or stands in for. */
    readonly bus?: number,
  ) {
    this.ports = backend.channels.map((_, index) => new Port(this, undefined, String(index), index));
  }

  get path(): string {
    return this.name;
  }
}

/** A bus number that Linux never gives out. */
export const NO_CHANNEL = 0x7fffffff;

export class Port {
  readonly path: string;
  /** The ports from the controller's own down to this one. */
  readonly route: readonly Port[];
  readonly root: Port;
  /** The addresses of the muxes on its route that the server writes to. */
  readonly via: readonly Address[];
  /** By the last component of their paths. */
  readonly devices = new Map<string, Device>();
  readonly muxes = new Set<Mux>();
  readonly addresses = new AddressBook();
  readonly quarantine: Quarantine = new Quarantine(this);

  constructor(
    readonly controller: Controller,
    readonly mux: Mux | undefined,
    readonly name: string,
    /** Among its controller's or its mux's ports. */
    readonly index: number,
  ) {
    const parent = mux?.device.port;
    this.path = `${mux?.device.path ?? controller.name}/${name}`;
    this.route = [...(parent?.route ?? []), this];
    this.root = parent?.root ?? this;
    const how = mux?.spec.switch;
    this.via = [...(parent?.via ?? []), ...(how?.kind === "register" ? [how.address] : [])];
  }

  /** Its own Linux bus number. A kernel mux's are looked up afresh, as they change when its driver is bound again. */
  get bus(): number | undefined {
    const how = this.mux?.spec.switch;
    return how
      ? how.kind === "kernel"
        ? how.bus(this.index)
        : undefined
      : this.index === 0
        ? this.controller.bus
        : undefined;
  }

  /** The backend channel that carries its traffic, or NO_CHANNEL. */
  get channel(): number {
    const { mux, controller, index } = this;
    if (!mux) return controller.backend.channels[index] ?? NO_CHANNEL;
    return mux.spec.switch.kind === "kernel" ? (this.bus ?? NO_CHANNEL) : mux.device.port.channel;
  }
}

export type MuxState =
  { readonly kind: "unknown" | "closed" | "absent" } | { readonly kind: "open"; readonly port: Port };

export const UNKNOWN: MuxState = { kind: "unknown" };

/** How a mux is switched. */
export type MuxSwitch =
  | {
      readonly kind: "register";
      readonly address: Address;
      /** The bytes that connect the port with this index, or no port. */
      select(index: number | undefined): Uint8Array;
    }
  | {
      readonly kind: "pins";
      /** Those of expanders on the same controller that have the pins. */
      readonly addresses: readonly Address[];
      set(wire: Wire, index: number | undefined): Promise<void>;
    }
  | {
      /** The kernel switches it for each transfer on a port's own bus. */
      readonly kind: "kernel";
      bus(index: number): number | undefined;
    };

export interface ResetLine {
  /** On the clock of `performance.now()`. */
  lastPulse: number;
  pulse(wire: Wire): Promise<void>;
}

export interface MuxSpec {
  readonly portNames: readonly string[];
  readonly switch: MuxSwitch;
  /** It cannot be closed: one of its ports may always be connected. */
  readonly alwaysOpen?: boolean;
  readonly reset?: ResetLine;
}

export class Mux {
  readonly ports: readonly Port[];
  state: MuxState = UNKNOWN;

  constructor(
    readonly device: Device,
    readonly spec: MuxSpec,
  ) {
    this.ports = spec.portNames.map((name, index) => new Port(device.port.controller, this, name, index));
  }
}

export interface Claim {
  readonly address: Address;
  readonly source: AddressSource;
}

export interface DeviceSpec {
  /** The last component of its path. */
  readonly name: string;
  /** Every address that it takes, the declared one first. */
  readonly claims: readonly Claim[];
  readonly part: string;
  readonly label: string | undefined;
  readonly driver: string | undefined;
  readonly compatible: readonly string[];
  readonly pec: boolean;
  readonly optional: boolean;
  readonly allowReserved: boolean;
  /** A write of up to this many bytes only picks a register. */
  readonly registerBytes: number;
  /** A write steps through registers within an aligned run of this many. One, where it stays on its register. */
  readonly writeSpan: number;
  readonly mux: MuxSpec | undefined;
}

/** Sees each raw message that would change a device, and returns the refusal if it has one. */
export type WriteGuard = (message: Message & { kind: "write" }, force: boolean) => BuswayError | undefined;

export class Device {
  readonly path: string;
  readonly mux: Mux | undefined;
  readonly guards = new Set<WriteGuard>();

  constructor(
    readonly port: Port,
    readonly spec: DeviceSpec,
  ) {
    this.path = `${port.path}/${spec.name}`;
    this.mux = spec.mux && new Mux(this, spec.mux);
  }

  get address(): Address | undefined {
    return this.spec.claims[0]?.address;
  }

  /** `lm75 "inlet"` */
  toString(): string {
    return this.spec.label === undefined ? this.spec.part : `${this.spec.part} ${quote(this.spec.label)}`;
  }
}

export interface TreeEvents {
  added: [Device];
  removed: [Device];
  /** A port went into quarantine, had it extended, or came out. */
  quarantine: [Port];
  transfer: [TransferRecord];
  /** A hold was granted or, with how, has ended. */
  hold: [Hold, Pick<AbnormalEnding, "ending" | "cleanupFailed">?];
  /** A wait for several controllers has failed, after taking these. */
  "partial-hold": [Hold, readonly Controller[]];
  /** Something got its controller, after this many milliseconds. */
  waited: [Controller, number];
}

export class Tree {
  readonly controllers = new Map<string, Controller>();
  readonly labels = new Map<string, Device>();
  /** Names that were declared as controllers, but are channels of a kernel mux, with their bus numbers. */
  readonly aliases = new Map<string, number>();
  readonly #kernelMuxes = new Set<Mux>();
  readonly events = new EventEmitter<TreeEvents>().setMaxListeners(0);
  /** Goes up whenever a path could resolve differently, or an access be judged differently. */
  version = 0;

  addController(name: string, backend: Backend, bus?: number): Controller {
    const controller = new Controller(this, name, backend, bus);
    this.controllers.set(name, controller);
    return controller;
  }

  portOfBus(bus: number): Port | undefined {
    return [...this.controllers.values(), ...this.#kernelMuxes]
      .flatMap(({ ports }) => ports)
      .find((port) => port.bus === bus);
  }

  /** Everything that stands in the way of adding the device. */
  obstacles(device: Device): BuswayError[] {
    const found = addressObstacles(device);
    const { path, port, spec } = device;
    const namesake =
      spec.label === undefined ? undefined : (this.labels.get(spec.label) ?? this.controllers.get(spec.label));
    if (namesake) {
      found.push(
        new BuswayError("NAME_IN_USE", `the label ${quote(spec.label ?? "")} already names ${namesake.path}`, { path }),
      );
    }
    if (device.address === undefined && port.devices.has(spec.name)) {
      found.push(new BuswayError("NAME_IN_USE", `${path} already exists`, { path }));
    }
    if (device.mux && port.route.length > LIMITS.treeDepth) {
      found.push(
        new BuswayError("LIMIT_EXCEEDED", `a path may have ${LIMITS.treeDepth} muxes at most (tree depth)`, { path }),
      );
    }
    return found;
  }

  /** Adds a device, with all of its claims. There must be no `obstacles`. */
  add(transaction: Transaction, device: Device): void {
    transaction.checkController(device.port);
    recordClaims(device, +1);
    device.port.devices.set(device.spec.name, device);
    if (device.mux) device.port.muxes.add(device.mux);
    if (device.mux?.spec.switch.kind === "kernel") this.#kernelMuxes.add(device.mux);
    if (device.spec.label !== undefined) this.labels.set(device.spec.label, device);
    this.version++;
    this.events.emit("added", device);
  }

  checkRemovable(device: Device): void {
    const children = (device.mux?.ports ?? []).flatMap((port) => [...port.devices.values()]);
    if (children.length === 0) return;
    const message = `${device.path} has ${count(children.length, "device")} behind it; first remove ${list(children.map((child) => child.path))}`;
    throw new BuswayError("HAS_CHILDREN", message, { path: device.path });
  }

  remove(transaction: Transaction, device: Device): void {
    transaction.checkController(device.port);
    recordClaims(device, -1);
    device.port.devices.delete(device.spec.name);
    if (device.mux) device.port.muxes.delete(device.mux);
    if (device.mux) this.#kernelMuxes.delete(device.mux);
    if (device.spec.label !== undefined) this.labels.delete(device.spec.label);
    this.version++;
    this.events.emit("removed", device);
  }
}

/** A port's devices in the order of their addresses. */
export function devicesOn(port: Port): Device[] {
  return [...port.devices.values()].sort((a, b) => (a.address ?? 0xffff) - (b.address ?? 0xffff));
}

/** Visits what is at and under a node, parents first. */
export function walk(node: Controller | Port | Device, visit: (node: Port | Device) => void): void {
  if (!(node instanceof Controller)) visit(node);
  const children = node instanceof Port ? devicesOn(node) : node instanceof Device ? node.mux?.ports : node.ports;
  for (const child of children ?? []) walk(child, visit);
}

export function devicesUnder(node: Controller | Port | Device): Device[] {
  const devices: Device[] = [];
  walk(node, (found) => found instanceof Device && devices.push(found));
  return devices;
}

/** After a bus fault, nothing is known of the muxes under a node. */
export function forgetMuxes(node: Controller | Port | Device): void {
  for (const { mux } of devicesUnder(node)) if (mux) mux.state = UNKNOWN;
}

export function addressOf(device: Device): Address {
  if (device.address === undefined) throw invalid(`${device.path} is not an I2C device`, device.path);
  return device.address;
}

export function pathAt(port: Port, address: Address): string {
  const device = port.addresses.exclusive.get(address);
  return device?.address === address ? device.path : `${port.path}/${formatAddress(address)}`;
}

/** A device can be removed while a request for it waits. */
export function checkDeclared(device: Device): void {
  if (device.port.devices.get(device.spec.name) === device) return;
  throw new BuswayError("NOT_FOUND", `${device.path} was removed`, { path: device.path });
}
