/**
 * Things on a board need each other in any order: a mux may name a pin of an expander that is declared further on.
 * A task says what it needs first, and is looked at again only when that arrives, so the whole costs linear time.
 */
import { formatAddress } from "../../common/address.js";
import { BuswayError } from "../../common/errors.js";
import { parseDeviceComponent } from "../../common/path.js";
import { type Place, resolve, Vacancy } from "../i2c/tree/resolve.js";
import { type Device, Port } from "../i2c/tree/tree.js";
import type { Board } from "./board.js";
import type { Declaration } from "./declaration.js";
import { pinTargetsOf } from "./wiring.js";

export interface Task {
  /** It goes before the others that became ready with it. A DPIO does, or a mux would make its own on that pin. */
  readonly isUrgent?: boolean;
  /** The names of what is missing, any one of which may let it run. Empty if it is ready. */
  needsFirst(): readonly string[];
  /** Resolves to the names of what it has provided. */
  run(): Promise<readonly string[]>;
}

class Schedule {
  /** Tasks that have not run, because they need something. */
  readonly waiting = new Set<Task>();
  readonly #byNeed = new Map<string, Task[]>();
  readonly #urgent = new Set<Task>();
  readonly #woken = new Set<Task>();

  isReady(task: Task): boolean {
    const needs = task.needsFirst();
    if (needs.length > 0) this.waiting.add(task);
    for (const name of needs) {
      const tasks = this.#byNeed.get(name) ?? [];
      tasks.push(task);
      this.#byNeed.set(name, tasks);
    }
    return needs.length === 0;
  }

  /** Runs a task, and then all that it lets run. */
  async run(first: Task): Promise<void> {
    for (let task: Task | undefined = first; task; task = this.#next()) {
      this.waiting.delete(task);
      for (const name of await task.run()) this.#wake(name);
    }
  }

  #wake(name: string): void {
    for (const task of this.#byNeed.get(name) ?? []) (task.isUrgent ? this.#urgent : this.#woken).add(task);
    this.#byNeed.delete(name);
  }

  #next(): Task | undefined {
    for (const queue of [this.#urgent, this.#woken]) {
      for (const task of queue) {
        queue.delete(task);
        if (this.waiting.has(task) && this.isReady(task)) return task;
      }
    }
    return undefined;
  }
}

/** Each task runs once. One whose need is never met runs last, and so fails with its own account of what is missing. */
export async function runWhenReady(tasks: readonly Task[]): Promise<void> {
  const schedule = new Schedule();
  for (const task of tasks) if (schedule.isReady(task)) await schedule.run(task);
  for (const task of tasks) if (schedule.waiting.has(task)) await schedule.run(task);
}

/** Every name under which something may be waiting for a device that has been added. */
export function namesOf({ gpio }: Board, device: Device): string[] {
  const { path, spec, mux } = device;
  const buses = (mux?.ports ?? []).flatMap(({ busNumber }) => busNumber?.toString() ?? []);
  const pins = (gpio.expanderOf(device)?.pins ?? []).map(({ name }) => name);
  return [path, spec.label ?? path, ...buses, ...pins];
}

export function placeAt({ policy }: Board, path: string): Place | undefined {
  try {
    return resolve(policy, path);
  } catch (error) {
    if (error instanceof BuswayError) return undefined;
    throw error;
  }
}

/** The label or the Linux bus number that a path begins with, if nothing has it yet. */
function missingStart({ tree }: Board, name: string): string[] {
  const bus = /^\d{1,7}$/.test(name) ? Number(name) : tree.aliases.get(name);
  if (bus !== undefined) return tree.portOfBus(bus) ? [] : [String(bus)];
  return tree.controllers.has(name) || tree.labels.has(name) ? [] : [name];
}

/** The first device on the way to the last component of a path that is not there yet. */
export function missingAbove(board: Board, path: string): string[] {
  const components = path.replace(/\/$/, "").split("/", 64).slice(0, -1);
  const [first] = components;
  const missing = first === undefined ? [] : missingStart(board, first);
  if (first === undefined || missing.length > 0) return missing;
  const whole = placeAt(board, components.join("/"));
  if (whole && !(whole instanceof Vacancy)) return [];

  let above: Place | undefined;
  for (const [index, component] of components.entries()) {
    const place = placeAt(board, components.slice(0, index + 1).join("/"));
    if (above instanceof Port && (!place || place instanceof Vacancy)) {
      const address = parseDeviceComponent(component)?.address;
      return [`${above.path}/${address === undefined ? component : formatAddress(address)}`];
    }
    above = place;
  }
  return [];
}

/** What must come before the pin that a target names can be found. */
export function missingForPin(board: Board, target: string): string[] {
  const { gpio } = board;
  const [first = "", ...rest] = target.split("/", 2);
  if (gpio.pinsCalled(target).length > 0) return [];
  if (rest.length === 0) return [target];
  const missing = gpio.controllers.has(first) ? [] : missingAbove(board, target);
  // A pin's name may have a slash in it.
  return missing.length === 0 ? [] : [target, ...missing];
}

export function missingForDevice(board: Board, path: string, { settings }: Declaration): string[] {
  const pins = pinTargetsOf(settings).filter((target) => !board.gpio.dpios.get(target)?.definition.internal);
  return [...missingAbove(board, path), ...pins.flatMap((target) => missingForPin(board, target))];
}
