/** The running board: the tree, with each device's driver and, on the simulator, its model. */

import { type Address, formatAddress } from "../../common/address.js";
import { BuswayError, invalid, messageOf } from "../../common/errors.js";
import { NAME_PATTERN, NAME_RULE, parseDeviceComponent, splitPath } from "../../common/path.js";
import type { PropertyValue } from "../../common/property-value.js";
import { formatProblem, type KeyPath, type Problem } from "../../common/schema.js";
import { quote } from "../../common/text.js";
import { Policy } from "../access/policy.js";
import type { Chip } from "../backends/sim/chip.js";
import type { Simulation } from "../backends/sim/simulation.js";
import { Eeproms } from "../devices/eeprom.js";
import { deviceSetOf } from "../devices/order.js";
import { SensorFeed, type Watcher } from "../devices/sensor-feed.js";
import { BoundDevice } from "../drivers/driver.js";
import { gpioMux, kernelMux } from "../drivers/gpio-mux.js";
import { bareName, Catalogue } from "../drivers/table.js";
import { Gpio } from "../gpio/gpio.js";
import { type Caller, serverCaller } from "../i2c/lock/caller.js";
import { prepareProperty } from "../i2c/properties.js";
import { Holds } from "../i2c/transaction/hold.js";
import { restMuxes, restMuxesWhenIdle } from "../i2c/transaction/idle.js";
import { type Transaction, transact } from "../i2c/transaction/transaction.js";
import type { Mux } from "../i2c/tree/mux.js";
import { asTarget, resolve, resolveController, resolveDevice, resolvePort, type View } from "../i2c/tree/resolve.js";
import { type Controller, type Device, type DeviceSpec, devicesUnder, type Port, Tree } from "../i2c/tree/tree.js";
import { RecentFailures } from "../i2c/wire/failures.js";
import { Sequencer } from "../i2c/wire/sequencer.js";
import { type Declaration, parseDeclaration } from "./declaration.js";
import type { Adoption, Kernel } from "./kernel.js";
import type { Store } from "./store.js";
import { Wiring } from "./wiring.js";

/** A device that is ready to be added. */
export interface Candidate {
  readonly device: Device;
  readonly declaration: Declaration;
  readonly wiring: Wiring;
  readonly chip: Chip | undefined;
}

/** Where a new device would sit. A mux that is not an I2C device has a name in place of an address. */
function locate(
  view: View,
  path: string,
  { part, match }: Declaration,
): { port: Port; name: string; address: Address | undefined } {
  const components = splitPath(path);
  const [above, last = ""] = [components.slice(0, -1).join("/"), components.at(-1)];
  if (match?.driver === gpioMux || match?.driver === kernelMux) {
    if (!above || !NAME_PATTERN.test(last))
      throw invalid(
        `a ${match.driver.name} has a name in place of an address, as in i2c1/0/riser: use ${NAME_RULE}`,
        path,
      );
    return { port: resolvePort(view, above), name: last, address: undefined };
  }
  const spelt = above ? parseDeviceComponent(last) : undefined;
  if (spelt?.part !== undefined && spelt.part !== part)
    throw invalid(`the path says ${quote(spelt.part)}, but the part is ${quote(part)}`, path);
  const { port, address } = asTarget(resolve(view, spelt ? `${above}/${formatAddress(spelt.address)}` : path), path);
  return { port, name: formatAddress(address), address };
}

function mayNeedClosing({ spec, state }: Mux): boolean {
  return spec.switch.kind !== "kernel" && (state.kind === "open" || state.kind === "unknown");
}

export class Board {
  readonly tree = new Tree((controller) => new Sequencer(controller));
  readonly catalogue = new Catalogue();
  readonly gpio = new Gpio();
  readonly holds = new Holds();
  readonly eeproms = new Eeproms();
  readonly sensorFeed = new SensorFeed();
  /** Everything is visible in it. */
  readonly view = new Policy(this.tree, "", undefined);
  readonly failures = new RecentFailures(this.tree);
  /** Loaded only if a controller is simulated. */
  simulation: Simulation | undefined;
  /** Loaded only if a controller is on Linux. */
  kernel: Kernel | undefined;
  /** The paths of the board file's labels, whatever has been added or removed since. */
  declaredLabels: ReadonlyMap<string, string> = new Map();
  readonly #poller = serverCaller("polling the sensors");
  #isStarted = false;
  readonly #installed = new WeakMap<Device, Candidate>();

  constructor(
    readonly store: Store,
    readonly warn: (message: string) => void,
  ) {}

  /** Throws if the path is wrong, and adds faults in the declaration to `problems`. */
  candidate(view: Policy, path: string, declaration: Declaration, at: KeyPath, problems: Problem[]): Candidate {
    const { match, settings, part, label, compatible, pec, optional, allowReserved, delayMs } = declaration;
    const { port, name, address } = locate(view, path, declaration);
    const wiring = new Wiring(this.gpio, view, port, label ?? `${port.controller.name}.${name}`, settings);
    const { binding, whileBound } = this.#bind(port, name, address, declaration, wiring);
    const spec: DeviceSpec = {
      name,
      part,
      label,
      compatible,
      pec,
      optional,
      allowReserved,
      delayMs,
      claims: address === undefined ? [] : [{ address, source: "declared" }, ...(binding.claims ?? [])],
      driver: match?.driver.name,
      registerBytes: binding.registerBytes ?? 1,
      writeSpan: binding.writeSpan ?? (match ? 1 : 256),
      mux: binding.mux && wiring.completeMux(binding.mux),
    };
    const device = new BoundDevice(port, spec, binding, whileBound);
    if (binding.expander) wiring.addExpander(device, binding.expander);
    const chip = this.simulation?.makeChip(
      device,
      match ?? bareName(part),
      settings,
      wiring.pins,
      [...at, "sim"],
      problems,
    );
    return { device, declaration, wiring, chip };
  }

  #bind(
    port: Port,
    name: string,
    address: Address | undefined,
    { match, settings }: Declaration,
    wiring: Wiring,
  ): Adoption {
    if (address !== undefined) {
      const own = match?.driver.bind(match.part, address, settings) ?? {};
      return this.kernel?.adopt(port, address, own) ?? { binding: own };
    }
    if (match?.driver === gpioMux) return { binding: { mux: wiring.gpioMux() } };
    if (!this.kernel) throw invalid("a kernel-mux exists only on Linux; describe it as a gpio-mux to simulate it");
    return { binding: { mux: this.kernel.platformMux(port, name) } };
  }

  /** As `candidate`, for a request: any fault is thrown, and so is the lack of a grant. */
  requested(view: Policy, path: string, source: unknown): Candidate {
    const problems: Problem[] = [];
    const declaration = parseDeclaration(this.catalogue, source, [], problems);
    const candidate = declaration && this.candidate(view, path, declaration, [], problems);
    if (!candidate || problems.length > 0) throw invalid(problems.map(formatProblem).join("; "), path);
    view.requirePlacement(candidate.device);
    for (const pin of candidate.wiring.pins) view.require("configure", pin);
    for (const { pin } of candidate.wiring.lines) view.requireUnlimitedWrite(pin);
    return candidate;
  }

  declarationOf(device: Device): Declaration | undefined {
    return this.#installed.get(device)?.declaration;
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
    return [...this.tree.obstacles(device), ...taken];
  }

  checkFits(candidate: Candidate): void {
    const [obstacle] = this.obstacles(candidate);
    if (obstacle) throw obstacle;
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
    this.simulation?.unplug(device);
  }

  addDevice(caller: Caller, view: Policy, path: string, source: unknown): Promise<Device> {
    return transact(caller, resolveController(view, path), (transaction) =>
      this.store.change(() => {
        const candidate = this.requested(view, path, source);
        const { device } = candidate;
        transaction.checkCovers(device.port);
        for (const pin of candidate.wiring.pins) pin.checkPad(false);
        this.checkFits(candidate);
        return {
          update: (state) => ({ ...state, added: [...state.added, { path: device.path, declaration: source }] }),
          apply: () => {
            this.install(transaction, candidate);
            return device;
          },
        };
      }),
    );
  }

  removeDevice(caller: Caller, view: Policy, path: string): Promise<Device> {
    return transact(caller, resolveController(view, path), async (transaction) => {
      const device = resolveDevice(view, path);
      view.require("configure", device);
      this.checkRemovable(device);
      // Nothing will close a mux once it is forgotten. If this fails the mux is dead, and must still be removable.
      if (device.mux && mayNeedClosing(device.mux)) await transaction.connect(device.port);
      return this.store.change(() => {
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
      this.store.change(() => ({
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

  /** Keeps every sensor's last sample fresh, until the board is closed. */
  pollSensors(intervalMs: number): void {
    const watcher: Watcher = {
      devices: () => deviceSetOf([...this.tree.controllers.values()].flatMap(devicesUnder)),
      pace: (work) => Promise.resolve(work()),
      // The metrics see each sample as it is taken.
      deliver: () => {},
    };
    this.sensorFeed.watch(this.#poller, intervalMs, watcher).catch((error: unknown) => {
      if (!this.#poller.lifetime.ended) this.warn(`stopped polling the sensors: ${messageOf(error)}`);
    });
  }

  /** From now on the board is in service, and its muxes are closed or parked whenever they are idle. */
  start(): void {
    this.#isStarted = true;
    restMuxesWhenIdle(this.tree);
  }

  /** Lets each controller finish the transaction that it is in, and leaves its muxes at rest. */
  async close(): Promise<void> {
    const caller = serverCaller("shutting down");
    const reason = new BuswayError("UNAVAILABLE", "the server is shutting down");
    this.#poller.lifetime.end(reason);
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
    await this.store.close();
  }
}
