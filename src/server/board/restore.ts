/**
 * Makes the stored changes again, on top of a board file that may have been edited since. If it has not been, this
 * cannot fail: the changes name places and pins in a form that no other change alters, and no limit is checked.
 */
import { isDeepStrictEqual } from "node:util";
import { BuswayError, invalid } from "../../common/errors.js";
import { MemoryBudget } from "../../common/memory-budget.js";
import { MAX_PROBLEMS } from "../../common/schema.js";
import { printable, quote } from "../../common/text.js";
import type { Pin } from "../gpio/controller.js";
import { onlyPin } from "../gpio/pin-directory.js";
import { serverCaller } from "../i2c/lock/caller.js";
import { prepareProperty } from "../i2c/properties.js";
import { type Transaction, transact } from "../i2c/transaction/transaction.js";
import { resolveController } from "../i2c/tree/resolve.js";
import { Device, devicesUnder } from "../i2c/tree/tree.js";
import { type Board, chargeOf, entryOf } from "./board.js";
import { parseDeclaration } from "./declaration.js";
import { chargeOfDpio, restoreDpio } from "./dpios.js";
import {
  missingAbove,
  missingForDevice,
  missingForPin,
  namesOf,
  placeAt,
  runWhenReady,
  type Task,
} from "./load-order.js";
import { restorePower } from "./power-links.js";
import type { AddedDevice, DefinedDpio, State } from "./state-format.js";
import { withoutClaims } from "./yielding.js";

const DPIO_KEYS = ["name", "read", "write", "internal", "safe"] as const;

class Restorer {
  readonly conflicts: string[] = [];
  /** Each entry that was made again, as it is stored from now on. One that the board file has caught up with is not. */
  readonly #kept = new Map<unknown, unknown>();
  readonly #budget: MemoryBudget;
  readonly #dpioNames: ReadonlySet<string>;

  constructor(
    private readonly board: Board,
    private readonly state: State,
  ) {
    this.#budget = new MemoryBudget(board.additions.limits?.addedBytes);
    this.#dpioNames = new Set(state.defined.map(({ name }) => name));
  }

  async run(): Promise<State> {
    const { removed, added, properties, undefined: undefinedNames, defined } = this.state;
    await runWhenReady([...undefinedNames.map(this.#undefine), ...removed.map(this.#remove)]);
    await runWhenReady([...defined.map(this.#define), ...added.map(this.#add), ...properties.map(this.#set)]);
    const keep = <Entry>(entries: readonly Entry[]): Entry[] =>
      entries.flatMap((entry) => (this.#kept.has(entry) ? [this.#kept.get(entry) as Entry] : []));
    return {
      removed: keep(removed),
      added: keep(added),
      properties: keep(properties),
      undefined: keep(undefinedNames),
      defined: keep(defined),
    };
  }

  /** A task whose failure is a conflict, and does not stop the others. */
  #task(what: string, task: Task): Task {
    const isHopeless = (): boolean => this.conflicts.length > MAX_PROBLEMS || this.#budget.refusal !== undefined;
    return {
      ...task,
      needsFirst: () => (isHopeless() ? [] : task.needsFirst()),
      run: async () => {
        try {
          return isHopeless() ? [] : await task.run();
        } catch (error) {
          if (!(error instanceof BuswayError)) throw error;
          this.conflicts.push(`  ${printable(what)} at run time, but now ${error.message}`);
          return [];
        }
      },
    };
  }

  #within<T>(path: string, work: (transaction: Transaction) => T): Promise<T> {
    return transact(serverCaller("restoring the stored state"), resolveController(this.board.policy, path), work);
  }

  #deviceAt(path: string): Device | undefined {
    const place = placeAt(this.board, path);
    return place instanceof Device ? place : undefined;
  }

  #charge(bytes: number): void {
    if (!this.#budget.take(bytes)) throw this.#budget.refusal;
  }

  readonly #undefine = (name: string): Task =>
    this.#task(`the DPIO ${name} was undefined`, {
      needsFirst: () => [...(this.board.gpio.dpios.get(name)?.users ?? [])].map(({ path }) => path),
      run: async () => {
        const dpio = this.board.gpio.dpios.get(name);
        if (!dpio) return [];
        dpio.checkUnused();
        this.board.gpio.undefine(dpio);
        this.#kept.set(name, name);
        return [name];
      },
    });

  readonly #remove = (entry: State["removed"][number]): Task =>
    this.#task(`${entry.part} at ${entry.path} was removed`, {
      needsFirst: () => {
        const device = this.#deviceAt(entry.path);
        if (!device) return [];
        const children = devicesUnder(device).filter((child) => child !== device);
        const dpios = this.board.gpio.expanderOf(device)?.pins.flatMap(({ dpio }) => dpio ?? []) ?? [];
        return [...children.map(({ path }) => path), ...dpios.map(({ name }) => name)];
      },
      run: async () => {
        const device = this.#deviceAt(entry.path);
        if (!device) return [];
        if (device.spec.part !== entry.part) throw invalid(`the board has ${device} there`);
        const lines = this.board.installed(device)?.wiring.lines ?? [];
        await this.#within(entry.path, (transaction) => this.board.uninstall(transaction, device));
        this.#kept.set(entry, entry);
        return [device.path, ...lines.map(({ name }) => name)];
      },
    });

  readonly #define = (entry: DefinedDpio): Task =>
    this.#task(`the DPIO ${entry.name} was defined`, {
      isUrgent: true,
      // Only its expander matters: a pin that happens to be named like this target is another pin.
      needsFirst: () => this.#missingForExactPin(entry.pin),
      run: async () => {
        const pin = this.board.gpio.findExactPin(this.board.policy, entry.pin);
        const twin = pin.dpio?.definition;
        if (twin && DPIO_KEYS.every((key) => twin[key] === entry[key])) return [];
        this.#charge(chargeOfDpio(entry).bytes);
        await restoreDpio(this.board, pin, entry);
        this.#kept.set(entry, entry);
        return [entry.name];
      },
    });

  readonly #add = (entry: AddedDevice): Task =>
    this.#task(`${entry.path} was added`, {
      needsFirst: () => this.#missingFor(entry),
      run: async () => {
        const { board } = this;
        const twin = this.#deviceAt(entry.path);
        const settings = twin && board.installed(twin)?.declaration.settings;
        if (
          settings &&
          isDeepStrictEqual(settings, parseDeclaration(this.board.catalogue, entry.declaration, [], [])?.settings)
        )
          return [];
        const lookup = { view: board.policy, reserved: this.#dpioNames, recall: this.#recall.bind(this, entry) };
        const candidate = board.candidate(lookup, entry.path, entry.declaration, withoutClaims);
        if (entry.power) restorePower(board, candidate.device, entry.power);
        const resolved = entryOf(candidate, entry.declaration, entry.tenant ?? "");
        const charge = chargeOf(candidate, resolved);
        this.#charge(charge.bytes);
        await this.#within(entry.path, (transaction) => board.install(transaction, candidate));
        board.additions.add(candidate.device, charge);
        this.#kept.set(entry, resolved);
        return namesOf(board, candidate.device);
      },
    });

  readonly #set = (entry: State["properties"][number]): Task =>
    this.#task(`${entry.name} of ${entry.controller} was set to ${entry.value}`, {
      needsFirst: () => [],
      run: async () => {
        await this.#within(entry.controller, (transaction) => prepareProperty(transaction, entry.name, entry.value)());
        this.#kept.set(entry, entry);
        return [];
      },
    });

  #missingForExactPin(target: string): string[] {
    const controller = /^(.+)\/\d+$/.exec(target)?.[1];
    if (controller === undefined) return missingForPin(this.board, target);
    return this.board.gpio.controllers.has(controller) ? [] : missingAbove(this.board, target);
  }

  #missingFor({ path, declaration: source, pins }: AddedDevice): string[] {
    if (pins) return [...missingAbove(this.board, path), ...pins.flatMap(({ pin }) => this.#missingForExactPin(pin))];
    const declaration = parseDeclaration(this.board.catalogue, source, [], []);
    return declaration ? missingForDevice(this.board, path, declaration) : [];
  }

  #recall({ path, pins }: AddedDevice, target: string): Pin | undefined {
    const { gpio, policy } = this.board;
    const stored = pins?.find(({ name }) => name === target);
    if (stored) return gpio.findExactPin(policy, stored.pin);
    // busway 0.1.0 stored only the name. It was unique among the pins that its tenant could see, which were not stored.
    const namesakes = gpio.pinsCalled(target);
    if (namesakes.length < 2 || gpio.dpios.get(target)?.definition.internal) return undefined;
    const bus = resolveController(policy, path);
    const [own, another] = namesakes.filter((pin) => {
      const { provider } = pin.controller;
      return !gpio.isDeclared(pin) && provider.kind === "expander" && provider.device.port.controller === bus;
    });
    if (!own || another) return onlyPin(namesakes, target);
    this.board.warn(
      `${path}: several pins are called ${quote(target)}; it is taken for ${own.target}, added on its bus`,
    );
    return own;
  }
}

export async function restore(board: Board): Promise<void> {
  const { store } = board;
  const restorer = new Restorer(board, store.state);
  const state = await restorer.run();
  if (restorer.conflicts.length > 0) {
    const advice = 'Put the board back as it was, or delete those entries, and the "sha256" line, from the state file.';
    const heading = `${printable(store.file ?? "")} conflicts with the board:`;
    throw invalid([heading, ...restorer.conflicts.slice(0, MAX_PROBLEMS), advice].join("\n"));
  }
  store.state = state;
}
