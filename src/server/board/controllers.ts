/** Opens the controllers that a board file declares. */
import type * as v from "valibot";
import { BuswayError } from "../../common/errors.js";
import { check, type KeyPath, type Problem } from "../../common/schema.js";
import { quote } from "../../common/text.js";
import { BACKENDS, type BackendName, type BackendRow, type SimulatedSettings } from "../backends/table.js";
import type { LocalProvider } from "../gpio/provider.js";
import { forgetMuxesUnder } from "../i2c/tree/mux.js";
import type { Board } from "./board.js";
import { CONTROLLER, GPIO_CONTROLLER } from "./format.js";
import { makeController } from "./wiring.js";

type DeclaredController = Partial<v.InferOutput<typeof CONTROLLER>>;
type DeclaredGpio = v.InferOutput<typeof GPIO_CONTROLLER>;

/** A row of the table, with the value that a controller gives its key. */
interface Choice {
  readonly key: string;
  readonly row: BackendRow;
  readonly settings: unknown;
}

const STAND_IN: SimulatedSettings = { type: "i2c", ports: 1, speed: 100_000 };
/** For a declaration that could not be read, so that no port of it is also an error. */
const WIDEST_STAND_IN: SimulatedSettings = { ...STAND_IN, ports: 16 };
const SIMULATED_PINS = 8;
/** Enough for the pins of any SoC that the simulator stands in for. */
const STAND_IN_PINS = 256;
/** Short enough that a person or a script that moves a mux is noticed, and long enough to cost a busy bus nothing. */
const DEFAULT_TRUST_MS = 100;

export function report(error: unknown, at: Problem["at"], problems: Problem[]): undefined {
  if (!(error instanceof BuswayError)) throw error;
  problems.push({ at, message: error.message });
  return undefined;
}

/** Who has each piece of hardware. Two locks on one wire would be no lock at all. */
class Owners {
  readonly #names = new Map<string, string>();

  constructor(
    private readonly noun: string,
    private readonly problems: Problem[],
  ) {}

  /** Whether it was free. If not, that has been reported. */
  take(hardware: string, name: string, at: KeyPath): boolean {
    const first = this.#names.get(hardware);
    if (first === undefined) this.#names.set(hardware, name);
    else this.problems.push({ at, message: `${quote(first)} is already this ${this.noun}` });
    return first === undefined;
  }
}

async function addController(board: Board, name: string, choice: Choice, declared: DeclaredController): Promise<void> {
  const { tree } = board;
  const { row, settings } = choice;
  const opened = await row.open(settings, {
    name,
    simulation: () => board.loadSimulation(),
    machine: () => board.loadMachine(),
    optional: declared.optional,
    timeoutMs: declared["timeout-ms"],
    allowShared: declared["allow-shared"],
    joinReads: declared["join-reads"],
    warn: (message) => board.warn(`${name}: ${message}`),
    onChange() {
      forgetMuxesUnder(tree.controllers.get(name)?.ports ?? []);
      tree.version++;
    },
  });
  if (row.isInKernel) await board.loadKernel();
  if ("channelBus" in opened) {
    tree.aliases.set(name, opened.channelBus);
    return;
  }
  const [real] = hardwareOf(declared);
  const controller = tree.addController(name, opened, {
    bus: real?.row.bus?.(real.settings),
    trustMs: declared["trust-ms"] ?? (row.hardware ? DEFAULT_TRUST_MS : undefined),
  });
  if (row.isInKernel) board.kernel?.add(controller);
  if (row.isInKernel || real?.row.isInKernel) board.linuxControllers.add(controller);
}

/** Adds an adapter that was discovered. */
export function addLinux(board: Board, name: string, bus: number): Promise<void> {
  return addController(board, name, { key: "linux", row: BACKENDS.linux, settings: bus }, { linux: bus });
}

function hardwareOf(declared: DeclaredController): Choice[] {
  return Object.entries(BACKENDS)
    .map(([key, row]): Choice => ({ key, row, settings: declared[key as BackendName] }))
    .filter(({ row, settings }) => row.hardware && settings !== undefined);
}

/** The hardware under a controller, if it has any and nothing else has that. */
function chooseHardware(
  name: string,
  declared: DeclaredController,
  owners: Owners,
  problems: Problem[],
): Choice | undefined {
  const at = ["controllers", name];
  const [choice, another] = hardwareOf(declared);
  if (another || (!choice && declared.simulated === undefined)) {
    const examples = Object.values(BACKENDS).map(({ example }) => example);
    problems.push({ at, message: `say what is under it: ${examples.join(" or ")}` });
    return undefined;
  }
  if (!choice) return undefined;
  const { key, row, settings } = choice;
  return owners.take(`${key} ${row.hardware?.(settings)}`, name, [...at, key]) ? choice : undefined;
}

/** A controller with a fault gets a simulated stand-in, so that its devices can still be checked. */
export async function openControllers(
  board: Board,
  entries: readonly [string, unknown][],
  simulate: boolean,
  problems: Problem[],
): Promise<void> {
  const owners = new Owners("bus", problems);
  for (const [name, value] of entries) {
    const at = ["controllers", name];
    const declared = check(CONTROLLER, value, at, problems);
    const choice = declared && chooseHardware(name, declared, owners, problems);
    if (choice && !simulate) {
      try {
        await addController(board, name, choice, declared);
        continue;
      } catch (error) {
        report(error, at, problems);
      }
    }
    const settings = declared ? (declared.simulated ?? STAND_IN) : WIDEST_STAND_IN;
    await addController(board, name, { key: "simulated", row: BACKENDS.simulated, settings }, declared ?? {});
  }
}

/** The number or label of the Linux chip under a GPIO controller, if it has one. */
function chooseChip(
  name: string,
  { linux, label, simulated }: DeclaredGpio,
  owners: Owners,
  problems: Problem[],
): number | string | undefined {
  const at = ["gpio", name];
  const chip = linux ?? label;
  const hasBoth = linux !== undefined && label !== undefined;
  if (hasBoth || (chip === undefined && simulated === undefined)) {
    problems.push({ at, message: "say what is under it: one of { linux: N }, { label: TEXT } and { simulated: {} }" });
  }
  if (chip !== undefined) owners.take(JSON.stringify(chip), name, [...at, linux === undefined ? "label" : "linux"]);
  return chip;
}

async function openChip(board: Board, chip: number | string, declared: DeclaredGpio): Promise<LocalProvider> {
  const { openLinuxGpio } = await import("../backends/linux/gpio/provider.js");
  return openLinuxGpio(await board.loadMachine(), chip, { allowUnnamed: declared["allow-unnamed"] });
}

async function simulatePins(board: Board, name: string, declared: DeclaredGpio | undefined): Promise<LocalProvider> {
  const isStandIn = !declared || (declared.linux ?? declared.label) !== undefined;
  const { pins = isStandIn ? STAND_IN_PINS : SIMULATED_PINS, kinds } = declared?.simulated ?? {};
  return (await board.loadSimulation()).addPins(name, pins, kinds);
}

export async function openGpio(
  board: Board,
  entries: readonly [string, unknown][],
  simulate: boolean,
  problems: Problem[],
): Promise<void> {
  const owners = new Owners("chip", problems);
  for (const [name, value] of entries) {
    const at = ["gpio", name];
    const declared = check(GPIO_CONTROLLER, value, at, problems);
    const chip = declared && chooseChip(name, declared, owners, problems);
    let provider: LocalProvider | undefined;
    if (declared && chip !== undefined && !simulate) {
      provider = await openChip(board, chip, declared).catch((error: unknown) => report(error, at, problems));
    }
    provider ??= await simulatePins(board, name, declared);
    try {
      board.gpio.add(makeController(name, provider, declared?.pins));
    } catch (error) {
      report(error, [...at, "pins"], problems);
      board.gpio.add(makeController(name, provider));
    }
  }
}
