/** The running board: the tree, with each device's driver and, on the simulator, its model. */

import { BuswayError, invalid, messageOf } from "../../common/errors.js";
import { splitPath } from "../../common/path.js";
import type { PropertyValue } from "../../common/property-value.js";
import { formatProblem, type Problem } from "../../common/schema.js";
import { quote } from "../../common/text.js";
import { Policy } from "../access/policy.js";
import type { Machine } from "../backends/linux/machine.js";
import type { Simulation } from "../backends/sim/simulation.js";
import { Aliases } from "../devices/aliases.js";
import { Changes } from "../devices/changes.js";
import { Eeproms } from "../devices/eeprom.js";
import { EventLog } from "../devices/event-log.js";
import { deviceSetOf } from "../devices/order.js";
import type { Sample } from "../devices/sample.js";
import { type Look, SensorFeed, type Watcher } from "../devices/sensor-feed.js";
import { sweep } from "../devices/sweep.js";
import { bindingOf } from "../drivers/driver.js";
import { Gpio } from "../gpio/gpio.js";
import { exactTarget } from "../gpio/pin-directory.js";
import { type Caller, serverCaller } from "../i2c/lock/caller.js";
import { prepareProperty } from "../i2c/properties.js";
import { Holds } from "../i2c/transaction/hold.js";
import { restMuxes, restMuxesWhenIdle } from "../i2c/transaction/idle.js";
import { type Transaction, transact } from "../i2c/transaction/transaction.js";
import type { Mux } from "../i2c/tree/mux.js";
import { resolveController, resolveDevice } from "../i2c/tree/resolve.js";
import { type Controller, type Device, devicesUnder, numberedPorts, Tree } from "../i2c/tree/tree.js";
import { RecentFailures } from "../i2c/wire/failures.js";
import { Sequencer } from "../i2c/wire/sequencer.js";
import { Baseline } from "./baseline.js";
import { type Candidate, makeCandidate } from "./candidate.js";
import { BoardCatalogue, type Declaration, parseDeclaration } from "./declaration.js";
import { type AdditionLimits, Additions, type Charge, footprintOfEntry } from "./footprint.js";
import type { Kernel } from "./kernel.js";
import type { LinkKeeper } from "./link-keeper.js";
import { linkPower, storedSourceOf } from "./power-links.js";
import type { AddedDevice } from "./state-format.js";
import type { Store } from "./store.js";
import type { PinLookup } from "./wiring.js";

/** What is stored of an addition: what its path, pins and power came to, as the same words may later mean others. */
export function entryOf({ device, wiring }: Candidate, declaration: unknown, tenant: string): AddedDevice {
  const pins = [...wiring.found].map(([name, pin]) => ({ name, pin: exactTarget(pin) }));
  const power = storedSourceOf(device);
  return {
    path: device.path,
    declaration,
    ...(pins.length > 0 && { pins }),
    ...(power && { power }),
    ...(tenant && { tenant }),
  };
}

export function chargeOf({ footprint }: Candidate, entry: AddedDevice): Charge {
  return { tenant: entry.tenant ?? "", bytes: footprint + footprintOfEntry(entry) };
}

function mayNeedClosing({ spec, state }: Mux): boolean {
  return spec.switch.kind !== "kernel" && (state.kind === "open" || state.kind === "unknown");
}

const examine: Look = async (...args) => (await import("../devices/examine.js")).examine(...args);

export class Board {
  readonly tree = new Tree((controller) => new Sequencer(controller));
  readonly catalogue = new BoardCatalogue();
  readonly gpio = new Gpio();
  readonly holds = new Holds();
  readonly eeproms = new Eeproms();
  /** Those that are declared as Linux's, even while the simulator stands in for them. */
  readonly linuxControllers = new Set<Controller>();
  readonly aliases = new Aliases();
  readonly events = new EventLog();
  readonly #changes = new Changes(this.events);
  /** Sees every sample that is taken. */
  onSample: ((sample: Sample) => void) | undefined;
  readonly #noteSample = (sample: Sample): void => {
    this.#changes.note(sample);
    this.onSample?.(sample);
  };
  readonly sensorFeed = new SensorFeed(sweep, this.#noteSample);
  /** Its samples are of every device, and have the chips' own alarms. */
  readonly healthFeed = new SensorFeed(examine, this.#noteSample);
  /** Everything is visible in it. */
  readonly policy = new Policy(this.tree, "", undefined);
  readonly failures = new RecentFailures(this.tree);
  readonly additions: Additions;
  readonly #poller = serverCaller("polling the sensors");
  readonly #installed = new Map<Device, Candidate>();
  #simulation: Simulation | undefined;
  #kernel: Kernel | undefined;
  #linkKeeper: LinkKeeper | undefined;
  #baseline = new Baseline(this.tree, this.gpio);
  #isStarted = false;

  /**
   * @param limits Without them, anything can be added.
   * @param relayed The machine that has the hardware, unless that is this one.
   */
  constructor(
    readonly store: Store,
    readonly warn: (message: string) => void,
    limits?: AdditionLimits,
    private readonly relayed?: Machine,
  ) {
    this.additions = new Additions(limits);
  }

  /** Present only if a controller is simulated. */
  get simulation(): Simulation | undefined {
    return this.#simulation;
  }

  /** Present only if a controller is on Linux. */
  get kernel(): Kernel | undefined {
    return this.#kernel;
  }

  get baseline(): Baseline {
    return this.#baseline;
  }

  /** @param drifts Whether the readings move with time. The first call decides. */
  async loadSimulation(drifts = false): Promise<Simulation> {
    const { Simulation } = await import("../backends/sim/simulation.js");
    this.#simulation ??= new Simulation(drifts);
    return this.#simulation;
  }

  async loadMachine(): Promise<Machine> {
    return this.relayed ?? (await import("../backends/linux/local/machine.js")).LOCAL_MACHINE;
  }

  async loadKernel(): Promise<Kernel> {
    const { Kernel } = await import("./kernel.js");
    const { sysfs } = await this.loadMachine();
    this.#kernel ??= new Kernel(sysfs);
    return this.#kernel;
  }

  /** All that is here now came from the board file, and all that comes later is a client's change. */
  markDeclared(): void {
    this.gpio.markDeclared();
    this.#baseline = new Baseline(this.tree, this.gpio);
  }

  /** Any fault is thrown. */
  candidate(
    lookup: PinLookup,
    path: string,
    source: unknown,
    adapt = (declaration: Declaration) => declaration,
  ): Candidate {
    const problems: Problem[] = [];
    const declaration = parseDeclaration(this.catalogue, source, [], problems);
    const candidate = declaration && makeCandidate(this, lookup, path, adapt(declaration), [], problems);
    if (!candidate || problems.length > 0) throw invalid(problems.map(formatProblem).join("; "), path);
    return candidate;
  }

  /** As `candidate`, for a request: the lack of a grant is thrown too. */
  requested(policy: Policy, path: string, source: unknown): Candidate {
    const candidate = this.candidate({ view: policy }, path, source);
    const { device, wiring } = candidate;
    // By way of a label, a request can reach a place whose path, or whose pins' paths, are too long to read back.
    splitPath(`${device.path}/00`);
    policy.requirePlacement(device);
    policy.requireLabel(device, this.#baseline.labels.get(device.spec.label ?? ""));
    // A number is a name on the whole server, with which a client could draw other people's scripts to its own port.
    if (numberedPorts(device).some(([bus, port]) => this.#baseline.portOfBus(bus)?.path !== port.path))
      throw invalid("only the board file can give a port a bus number", device.path);
    for (const pin of wiring.pins) policy.require("configure", pin);
    for (const { pin } of wiring.lines) policy.requireUnlimitedWrite(pin);
    linkPower(this, policy, candidate);
    return candidate;
  }

  installed(device: Device): Candidate | undefined {
    return this.#installed.get(device);
  }

  /** Everything that stands in the way of adding the device. */
  obstacles({ device }: Candidate): BuswayError[] {
    const { label = "" } = device.spec;
    const namesake = this.gpio.controllers.get(label)?.provider.kind === "local";
    const taken = namesake
      ? [
          new BuswayError("NAME_IN_USE", `the label ${quote(label)} already names a GPIO controller`, {
            path: device.path,
          }),
        ]
      : [];
    return [...this.tree.obstacles(device), ...taken, ...this.aliases.obstacles(device)];
  }

  checkFits(candidate: Candidate): void {
    const [obstacle] = this.obstacles(candidate);
    if (obstacle) throw obstacle;
  }

  /** Throws if adding it would change, or take a pin of, what someone else has reserved. */
  checkUnreserved(caller: Caller, { device, wiring }: Candidate): void {
    for (const subject of [device, ...wiring.pins]) this.tree.fence.keeper?.checkUse(caller, subject, "write");
  }

  checkRemovable(device: Device): void {
    this.tree.checkRemovable(device);
    this.gpio.checkRemovable(device);
  }

  /** In memory only. */
  install(transaction: Transaction, candidate: Candidate): void {
    const { device, declaration, wiring, chip } = candidate;
    this.checkFits(candidate);
    this.#installed.set(device, candidate);
    wiring.commit(device);
    this.aliases.add(device);
    if (chip) this.simulation?.plug(device, chip, declaration.settings, wiring.pins);
    this.tree.add(transaction, device);
    const warning = this.kernel?.warningFor(device);
    if (warning) this.warn(warning);
  }

  /** In memory only. */
  uninstall(transaction: Transaction, device: Device): void {
    this.checkRemovable(device);
    this.tree.remove(transaction, device);
    this.#installed.get(device)?.wiring.undo(device);
    this.#installed.delete(device);
    this.aliases.remove(device);
    this.additions.remove(device);
    this.simulation?.unplug(device);
  }

  async addDevice(caller: Caller, policy: Policy, path: string, source: unknown): Promise<Device> {
    // Whether the kernel drives a mux is settled when it is added.
    if (this.relayed) await this.relayed.sysfs.layout.look?.();
    // What is checked must be what the next start will read, and JSON has no NaN.
    const stored: unknown = JSON.parse(JSON.stringify(source));
    return transact(caller, resolveController(policy, path), (transaction) =>
      this.store.change(caller, () => {
        const candidate = this.requested(policy, path, stored);
        const { device } = candidate;
        transaction.checkCovers(device.port);
        this.checkUnreserved(caller, candidate);
        for (const pin of candidate.wiring.pins) pin.checkPad(false);
        this.checkFits(candidate);
        const entry = entryOf(candidate, stored, caller.identity.tenant);
        const charge = chargeOf(candidate, entry);
        this.additions.check(charge, device.path);
        return {
          update: (state) => ({ ...state, added: [...state.added, entry] }),
          apply: () => {
            this.install(transaction, candidate);
            this.additions.add(device, charge);
            return device;
          },
        };
      }),
    );
  }

  removeDevice(caller: Caller, policy: Policy, path: string): Promise<Device> {
    return transact(caller, resolveController(policy, path), async (transaction) => {
      const device = resolveDevice(policy, path);
      policy.require("configure", device);
      this.tree.fence.keeper?.checkRemoval(caller, device);
      this.checkRemovable(device);
      // Nothing will close a mux once it is forgotten. If this fails the mux is dead, and must still be removable.
      if (device.mux && mayNeedClosing(device.mux)) await transaction.connect(device.port);
      return this.store.change(caller, () => {
        transaction.checkCovers(device.port);
        this.checkRemovable(device);
        return {
          update(state) {
            const added = state.added.filter((entry) => entry.path !== device.path);
            if (added.length < state.added.length) return { ...state, added };
            return { ...state, removed: [...state.removed, { path: device.path, part: device.spec.part }] };
          },
          apply: () => {
            this.uninstall(transaction, device);
            return device;
          },
        };
      });
    });
  }

  setProperty(caller: Caller, controller: Controller, name: string, value: PropertyValue): Promise<void> {
    return transact(caller, controller, (transaction) =>
      this.store.change(caller, () => ({
        apply: prepareProperty(transaction, name, value),
        update(state) {
          const others = state.properties.filter(
            (entry) => entry.controller !== controller.name || entry.name !== name,
          );
          return { ...state, properties: [...others, { controller: controller.name, name, value: Number(value) }] };
        },
      })),
    );
  }

  /** Keeps every device's last sample fresh, until the board is closed. */
  pollSensors(intervalMs: number): void {
    // A probe can upset a part that no driver knows, so such a one is left alone unless a client asks.
    const isKnown = (device: Device): boolean => Boolean(device.spec.driver || bindingOf(device).sensors);
    const watcher: Watcher = {
      devices: () => deviceSetOf([...this.tree.controllers.values()].flatMap(devicesUnder).filter(isKnown)),
      pace: (work) => Promise.resolve(work()),
      // The metrics and the events see each sample as it is taken.
      deliver: () => {},
    };
    this.healthFeed.watch(this.#poller, intervalMs, watcher).catch((error: unknown) => {
      if (!this.#poller.lifetime.ended) this.warn(`stopped polling the sensors: ${messageOf(error)}`);
    });
  }

  /** From now on the board is in service, and its muxes are closed or parked whenever they are idle. */
  async start(): Promise<void> {
    this.#isStarted = true;
    restMuxesWhenIdle(this.tree);
    this.#changes.follow(this.tree);
    const { relayed } = this;
    if (!relayed?.link) return;
    const { LinkKeeper } = await import("./link-keeper.js");
    this.#linkKeeper = new LinkKeeper(this, relayed, relayed.link);
    this.#linkKeeper.start();
  }

  /** Lets each controller finish the transaction that it is in, and leaves its muxes at rest. */
  async close(): Promise<void> {
    const caller = serverCaller("shutting down");
    const reason = new BuswayError("UNAVAILABLE", "the server is shutting down");
    this.#poller.lifetime.end(reason);
    this.#linkKeeper?.stop();
    await Promise.all(
      [...this.tree.controllers.values()].map(async (controller) => {
        await transact(caller, controller, (transaction) => {
          void controller.lock.close(reason);
          return this.#isStarted ? restMuxes(transaction.toTheEnd()) : undefined;
        });
        await controller.backend.close();
      }),
    );
    await Promise.all(
      [...this.gpio.controllers.values()].map(({ provider }) => provider.kind === "local" && provider.close()),
    );
    await Promise.all([this.store.close(), this.relayed?.close()]);
  }
}
