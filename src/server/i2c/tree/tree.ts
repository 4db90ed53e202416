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
import { Lock } from "../lock/lock.js";
import type { Backend, Message } from "../protocol/backend.js";
import type { AbnormalEnding, Hold } from "../transaction/hold.js";
import type { Transaction } from "../transaction/transaction.js";
import type { TransferRecord } from "../wire/record.js";
import type { Sequencer } from "../wire/sequencer.js";
import { AddressBook, addressObstacles, recordClaims } from "./addresses.js";
import { Fence, type ReservationChange, type ReservationReport } from "./fence.js";
import { Mux, type MuxSpec } from "./mux.js";
import { Quarantine } from "./quarantine.js";
import type { Supply } from "./supply.js";

export interface ControllerOptions {
  /** The N of the /dev/i2c-N that it is, or stands in for. */
  readonly bus?: number | undefined;
  /** How long what is known of a mux is relied on. Without it, nothing but the server can move one, as on the simulator. */
  readonly trustMs?: number | undefined;
}

export class Controller {
  readonly ports: readonly Port[];
  readonly trustMs: number;
  readonly lock: Lock;
  readonly sequencer: Sequencer;
  readonly #declaredBus: number | undefined;

  constructor(
    readonly tree: Tree,
    readonly name: string,
    readonly backend: Backend,
    { bus, trustMs = Number.POSITIVE_INFINITY }: ControllerOptions,
  ) {
    this.#declaredBus = bus;
    this.trustMs = trustMs;
    this.ports = backend.channels.map((_, index) => new Port(this, undefined, String(index), index));
    this.lock = new Lock(name, {
      onGrant: (waitedMs) => tree.events.emit("waited", this, waitedMs),
      onFree: () => tree.events.emit("free", this),
    });
    this.sequencer = tree.makeSequencer(this);
  }

  get path(): string {
    return this.name;
  }

  /** The N of the /dev/i2c-N that it is just now, or stands in for. */
  get bus(): number | undefined {
    return this.backend.bus ?? this.#declaredBus;
  }

  /** Whether its muxes can move behind the server's back. If not, no traffic is spent on finding that out. */
  get muxesCanMove(): boolean {
    return this.trustMs !== Number.POSITIVE_INFINITY;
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
    if (!this.mux) return this.index === 0 ? this.controller.bus : undefined;
    const how = this.mux.spec.switch;
    return how.kind === "kernel" ? how.bus(this.index) : undefined;
  }

  /** The number that stands for it in a path: its own bus's, or the one that its mux is declared with. */
  get busNumber(): number | undefined {
    return this.mux?.spec.buses?.get(this.name) ?? this.bus;
  }

  /** The backend channel that carries its traffic, or NO_CHANNEL. */
  get channel(): number {
    const { mux, controller, index } = this;
    if (!mux) return controller.backend.channels[index] ?? NO_CHANNEL;
    return mux.spec.switch.kind === "kernel" ? (this.bus ?? NO_CHANNEL) : mux.device.port.channel;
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
  /** How long it needs between one transfer and the next. */
  readonly delayMs: number;
  /** A write of up to this many bytes only picks a register. */
  readonly registerBytes: number;
  /** A write steps through registers within an aligned run of this many. One, where it stays on its register. */
  readonly writeSpan: number;
  readonly mux: MuxSpec | undefined;
  /** What it is powered by. */
  readonly supply?: Supply | undefined;
}

/** Sees each raw message that would change a device, and returns the refusal if it has one. */
export type WriteGuard = (message: Message & { kind: "write" }, force: boolean) => BuswayError | undefined;

export class Device {
  readonly path: string;
  readonly mux: Mux | undefined;
  readonly guards = new Set<WriteGuard>();
  /** When its delay is over, on the clock of `performance.now()`. */
  readyAt = 0;

  constructor(
    readonly port: Port,
    readonly spec: DeviceSpec,
  ) {
    this.path = `${port.path}/${spec.name}`;
    this.mux = spec.mux && new Mux(this, spec.mux, (mux, name, index) => new Port(port.controller, mux, name, index));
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
  /** A transfer that failed. It is also a `transfer`, but that event is made only while someone listens. */
  failure: [TransferRecord];
  /** A hold was granted or, with how, has ended. */
  hold: [Hold, Pick<AbnormalEnding, "ending" | "cleanupFailed">?];
  /** A wait for several controllers has failed, after taking these. */
  "partial-hold": [Hold, readonly Controller[]];
  /** A reservation was granted or, with how, has been extended or has ended. */
  reservation: [ReservationReport, ReservationChange?];
  /** Something got its controller, after this many milliseconds. */
  waited: [Controller, number];
  /** Nobody has the controller any more, and nobody waits for it. */
  free: [Controller];
}

export class Tree {
  readonly controllers = new Map<string, Controller>();
  readonly labels = new Map<string, Device>();
  /** Names that were declared as controllers, but are channels of a kernel mux, with their bus numbers. */
  readonly aliases = new Map<string, number>();
  readonly #kernelMuxes = new Set<Mux>();
  /** The ports of our own muxes that are declared with a bus number. */
  readonly #numbered = new Map<number, Port>();
  readonly events = new EventEmitter<TreeEvents>().setMaxListeners(0);
  readonly fence = new Fence();
  /** Goes up whenever a path could resolve differently, or an access be judged differently. */
  version = 0;
  /** Whether any device is powered by something, or has been. */
  hasSupplies = false;
  /** Set if a relay has the controllers. It resolves once the relay knows what is left of the clean-ups there. */
  onCleanupChange: ((controller: Controller) => Promise<void>) | undefined;

  /** @param makeSequencer The wire is built on the tree, so the tree is given it, and does not import it. */
  constructor(readonly makeSequencer: (controller: Controller) => Sequencer) {}

  addController(name: string, backend: Backend, options: ControllerOptions = {}): Controller {
    const controller = new Controller(this, name, backend, options);
    this.controllers.set(name, controller);
    return controller;
  }

  portOfBus(bus: number): Port | undefined {
    const ports = [...this.controllers.values(), ...this.#kernelMuxes].flatMap((owner) => owner.ports);
    return this.#numbered.get(bus) ?? ports.find((port) => port.bus === bus);
  }

  /** A number that stood for two ports would send a script's transfers to the wrong one. */
  #busObstacles({ mux, path }: Device): BuswayError[] {
    if (!mux || (!mux.spec.buses && this.#numbered.size === 0)) return [];
    return mux.ports.flatMap(({ busNumber }) => {
      const holder = busNumber === undefined ? undefined : this.portOfBus(busNumber);
      return holder
        ? new BuswayError("NAME_IN_USE", `bus ${busNumber} already stands for ${holder.path}`, { path })
        : [];
    });
  }

  /** Everything that stands in the way of adding the device. */
  obstacles(device: Device): BuswayError[] {
    const found = [...addressObstacles(device), ...this.#busObstacles(device)];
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
    if (device.spec.supply) this.hasSupplies = true;
    device.port.devices.set(device.spec.name, device);
    if (device.mux) device.port.muxes.add(device.mux);
    if (device.mux?.spec.switch.kind === "kernel") this.#kernelMuxes.add(device.mux);
    for (const [bus, port] of numberedPorts(device)) this.#numbered.set(bus, port);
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
    for (const [bus] of numberedPorts(device)) this.#numbered.delete(bus);
    if (device.spec.label !== undefined) this.labels.delete(device.spec.label);
    this.version++;
    this.events.emit("removed", device);
  }
}

/** The ports of a mux that are declared with bus numbers. */
export function numberedPorts({ mux }: Device): [bus: number, port: Port][] {
  return (mux?.ports ?? []).flatMap((port): [number, Port][] => {
    const bus = mux?.spec.buses?.get(port.name);
    return bus === undefined ? [] : [[bus, port]];
  });
}

/** A port's devices in the order of their addresses. */
export function devicesOn(port: Port): Device[] {
  return [...port.devices.values()].sort((a, b) => (a.address ?? 0xffff) - (b.address ?? 0xffff));
}

function childrenOf(node: Controller | Port | Device): readonly (Port | Device)[] {
  if (node instanceof Port) return devicesOn(node);
  return node instanceof Device ? (node.mux?.ports ?? []) : node.ports;
}

/** Visits what is at and under a node, parents first. */
export function walk(node: Controller | Port | Device, visit: (node: Port | Device) => void): void {
  if (!(node instanceof Controller)) visit(node);
  for (const child of childrenOf(node)) walk(child, visit);
}

export function devicesUnder(node: Controller | Port | Device): Device[] {
  const devices: Device[] = [];
  walk(node, (found) => found instanceof Device && devices.push(found));
  return devices;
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
