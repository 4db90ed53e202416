/** Builds a board from a board file, and finds every fault in the file on the way. */

import type { Document } from "../../common/document.js";
import { BuswayError } from "../../common/errors.js";
import { MemoryBudget } from "../../common/memory-budget.js";
import { check, fields, isMapping, type KeyPath, MAX_PROBLEMS, type Problem } from "../../common/schema.js";
import { suggestion } from "../../common/text.js";
import type { Machine } from "../backends/linux/machine.js";
import { serverCaller } from "../i2c/lock/caller.js";
import { transact } from "../i2c/transaction/transaction.js";
import { Board } from "./board.js";
import { type Candidate, makeCandidate } from "./candidate.js";
import { openControllers, openGpio, report } from "./controllers.js";
import { type Declaration, parseDeclaration } from "./declaration.js";
import type { Discovery } from "./discover.js";
import { installDpio } from "./dpios.js";
import { type AdditionLimits, FOOTPRINT } from "./footprint.js";
import { BOARD_FIELDS, DPIO_FIELDS } from "./format.js";
import { missingForDevice, missingForPin, namesOf, runWhenReady, type Task } from "./load-order.js";
import { linkAllPower } from "./power-links.js";
import { Store } from "./store.js";
import { grantClaims, withoutClaims } from "./yielding.js";

export interface LoadOptions {
  /** Put every controller on the simulator. */
  readonly simulate: boolean;
  /** Let simulated readings move a little with time. */
  readonly drift?: boolean | undefined;
  readonly stateDirectory?: string | undefined;
  /** A folder of files that describe parts. */
  readonly partsDirectory?: string | undefined;
  /** The machine that has the hardware, unless that is this one. The board closes it. */
  readonly relayed?: Machine | undefined;
  /** On what clients add. */
  readonly limits?: AdditionLimits | undefined;
  readonly warn: (message: string) => void;
}

interface Entry {
  readonly path: string;
  /** Undefined if it has faults, which have been reported. */
  readonly declaration: Declaration | undefined;
  /** It gives way to what is declared, and if it cannot be added that is only a warning. */
  readonly isDiscovered: boolean;
}

const BOARD = fields(BOARD_FIELDS);
const DPIO = fields(DPIO_FIELDS);

/** What each entry of a section costs at least. */
const SECTIONS = {
  controllers: FOOTPRINT.controller,
  gpio: FOOTPRINT.gpioController,
  dpios: FOOTPRINT.dpio,
  devices: FOOTPRINT.device,
};

function entriesOf(section: unknown): [string, unknown][] {
  return isMapping(section) ? Object.entries(section) : [];
}

/** So that where two devices collide, the fault is the downstream one's. A path may begin with any device's label. */
function parentsFirst(entries: readonly Entry[]): Entry[] {
  const labelled = new Map(entries.map((entry) => [entry.declaration?.label, entry]));
  const depth = ({ path }: Entry, hops: number): number => {
    const components = path.split("/", 64);
    const parent = hops < 16 ? labelled.get(components[0]) : undefined;
    return components.length - 1 + (parent ? depth(parent, hops + 1) : 0);
  };
  return entries
    .map((entry) => ({ entry, depth: depth(entry, 0) }))
    .sort((a, b) => a.depth - b.depth)
    .map(({ entry }) => entry);
}

/** Adds a file's devices and DPIOs to a board that has its controllers. */
class Populator {
  /** How the paths behind each device that could not be added begin, in lower case. */
  readonly #failed = new Set<string>();
  readonly #caller = serverCaller("loading the board");
  /** The key under which the file declares each device that is powered by something. */
  readonly #keys = new Map<Candidate, string>();

  constructor(
    private readonly board: Board,
    private readonly budget: MemoryBudget,
    private readonly problems: Problem[],
  ) {}

  async run(file: Record<string, unknown>, discovered: Discovery["devices"]): Promise<void> {
    const entries: Entry[] = [];
    for (const [path, value] of entriesOf(file["devices"])) {
      if (this.#isHopeless) return;
      const declaration = parseDeclaration(this.board.catalogue, value, ["devices", path], this.problems);
      entries.push({ path, declaration, isDiscovered: false });
    }
    for (const { path, declaration } of discovered)
      entries.push({
        path,
        declaration: parseDeclaration(this.board.catalogue, declaration, [], []),
        isDiscovered: true,
      });
    const dpios = entriesOf(file["dpios"]).flatMap(([name, value]) => this.#dpioTask(name, value) ?? []);
    await runWhenReady([...dpios, ...parentsFirst(entries).map((entry) => this.#deviceTask(entry))]);
    // What a device is powered by may be missing only because of a fault that has been reported.
    if (this.problems.length > 0) return;
    linkAllPower(this.board, (candidate, error) =>
      report(error, ["devices", this.#keys.get(candidate) ?? "", "powered-by"], this.problems),
    );
  }

  get #isHopeless(): boolean {
    return this.problems.length > MAX_PROBLEMS || this.budget.refusal !== undefined;
  }

  #dpioTask(name: string, value: unknown): Task | undefined {
    const { board, problems } = this;
    const at = ["dpios", name];
    const declared = this.#isHopeless ? undefined : check(DPIO, value, at, problems);
    if (!declared) return undefined;
    const { pin: target, ...definition } = declared;
    const run = async (): Promise<string[]> => {
      try {
        if (!this.#isHopeless)
          await installDpio(board, board.gpio.findPin(board.policy, target), { name, ...definition });
      } catch (error) {
        report(error, at, problems);
      }
      return [name];
    };
    return { isUrgent: true, needsFirst: () => missingForPin(board, target), run };
  }

  #deviceTask(entry: Entry): Task {
    const { path, declaration } = entry;
    return {
      needsFirst: () => (declaration && !this.#isHopeless ? missingForDevice(this.board, path, declaration) : []),
      run: async () => {
        if (!declaration || this.#isHopeless) return this.#fail(entry, []);
        return this.#add(entry, declaration).catch((error: unknown) => {
          if (error instanceof BuswayError) return this.#fail(entry, [error]);
          throw error;
        });
      },
    };
  }

  async #add(entry: Entry, declaration: Declaration): Promise<string[]> {
    const { board } = this;
    const { path, isDiscovered } = entry;
    const at = ["devices", path];
    const candidate = makeCandidate(board, { view: board.policy }, path, withoutClaims(declaration), at, this.problems);
    const { device, footprint } = candidate;
    if (isDiscovered && device.port.devices.has(device.spec.name)) return [];
    const obstacles = board.obstacles(candidate);
    if (obstacles.length > 0) return this.#fail(entry, obstacles);
    if (!this.budget.take(footprint - FOOTPRINT.device)) throw this.budget.refusal;
    await transact(this.#caller, device.port.controller, (transaction) => board.install(transaction, candidate));
    if (device.spec.supply) this.#keys.set(candidate, path);
    const hint = declaration.match || isDiscovered ? "" : suggestion(declaration.part, board.catalogue.names);
    if (hint) board.warn(`${device.path}: ${declaration.part} has no driver, so it takes only raw I/O${hint}`);
    return [...namesOf(board, device), ...candidate.wiring.lines.map(({ name }) => name)];
  }

  #fail({ path, declaration, isDiscovered }: Entry, errors: readonly BuswayError[]): [] {
    const lowered = path.slice(0, 512).toLowerCase();
    // What is behind a device that could not be added is not also an error.
    const isBehindFailure = [...lowered.matchAll(/\/(?=.)/g)].some(({ index }) =>
      this.#failed.has(lowered.slice(0, index)),
    );
    this.#failed.add(lowered).add(declaration?.label?.toLowerCase() ?? lowered);
    if (isDiscovered && errors[0]) this.board.warn(`${path} is left out: ${errors[0].message}`);
    else if (!isBehindFailure) for (const error of errors) report(error, ["devices", path], this.problems);
    return [];
  }
}

/** Before anything is made, so that a file with far too much in it is refused at no cost. */
function chargeSections(file: Record<string, unknown>, budget: MemoryBudget): Problem | undefined {
  for (const [section, bytes] of Object.entries(SECTIONS)) {
    const entries = file[section];
    for (const key of isMapping(entries) ? Object.keys(entries) : []) {
      const at: KeyPath = [section, key];
      if (!budget.take(bytes)) return { at, message: budget.refusal?.message ?? "" };
    }
  }
  return undefined;
}

/** The board file's parts come last, and so take the place of the folder's. */
async function describeParts(
  board: Board,
  folder: string | undefined,
  section: unknown,
  budget: MemoryBudget,
  problems: Problem[],
): Promise<void> {
  if (folder === undefined && section === undefined) return;
  const { addParts, addPartsFolder } = await import("./own-parts.js");
  if (folder !== undefined) await addPartsFolder(board.catalogue, folder, budget, board.warn);
  addParts(board.catalogue, section, budget, problems);
}

async function build(board: Board, document: Document, { simulate, partsDirectory }: LoadOptions): Promise<void> {
  const { value, problems } = document;
  const file = isMapping(value) ? value : {};
  const budget = new MemoryBudget();
  const excess = chargeSections(file, budget);
  if (excess) {
    problems.push(excess);
    return;
  }
  check(BOARD, value, [], problems);
  await describeParts(board, partsDirectory, file["parts"], budget, problems);
  await openControllers(board, entriesOf(file["controllers"]), simulate, problems);
  await openGpio(board, entriesOf(file["gpio"]), simulate, problems);
  const everything = file["discover"] === true && !simulate;
  const discovered =
    everything || board.tree.aliases.size > 0
      ? await (await import("./open-discovered.js")).openDiscovered(board, everything)
      : [];
  await new Populator(board, budget, problems).run(file, discovered);
  if (board.tree.controllers.size + board.gpio.controllers.size + problems.length === 0)
    problems.push({ at: [], message: "it declares no controllers" });
}

export async function loadBoard(document: Document, options: LoadOptions): Promise<Board> {
  const { stateDirectory, limits, warn, relayed } = options;
  const board = new Board(
    stateDirectory === undefined ? new Store() : await Store.open(stateDirectory),
    warn,
    limits,
    relayed,
  );
  try {
    if (options.drift) await board.loadSimulation(true);
    await relayed?.sysfs.layout.look?.();
    await build(board, document, options);
    document.verify();
    board.markDeclared();
    if (stateDirectory !== undefined) await (await import("./restore.js")).restore(board);
    await grantClaims(board);
    linkAllPower(board, ({ device }, { message }) => warn(`${device.path}: its powered-by is ignored: ${message}`));
    return board;
  } catch (error) {
    await board.close();
    throw error;
  }
}
