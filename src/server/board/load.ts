/** Builds a board from a board file, and finds every fault in the file on the way. */

import type { Document } from "../../common/document.js";
import { BuswayError } from "../../common/errors.js";
import { check, fields, isMapping, type KeyPath, type Problem } from "../../common/schema.js";
import { suggestion } from "../../common/text.js";
import { serverCaller } from "../i2c/lock/caller.js";
import { transact } from "../i2c/transaction/transaction.js";
import { runInAnyOrder } from "./attempts.js";
import { Board } from "./board.js";
import { openControllers, openGpio, report } from "./controllers.js";
import { type Declaration, parseDeclaration } from "./declaration.js";
import type { Discovery } from "./discover.js";
import { installDpio } from "./dpios.js";
import { BOARD_FIELDS, DPIO_FIELDS } from "./format.js";
import { restore } from "./restore.js";
import { Store } from "./store.js";

export interface LoadOptions {
  /** Put every controller on the simulator. */
  readonly simulate: boolean;
  readonly stateDirectory?: string | undefined;
  /** A folder of files that describe parts. */
  readonly partsDirectory?: string | undefined;
  readonly warn: (message: string) => void;
}

interface Entry {
  readonly path: string;
  readonly declaration: Declaration | undefined;
  /** It was discovered, so it gives way to what is declared. */
  readonly found?: true;
}

interface Task {
  readonly at: KeyPath;
  /** How paths that depend on it begin, in lower case. */
  readonly prefixes: readonly string[];
  readonly found?: true | undefined;
  run(): Promise<unknown>;
}

/** Its faults have been reported already, and it is not tried again. */
const REPORTED = new BuswayError("CANCELLED", "");

function entriesOf(section: unknown): [string, unknown][] {
  return isMapping(section) ? Object.entries(section) : [];
}

/** Parents before children, where a path may begin with the label of a device further down the file. */
function parentsFirst(entries: readonly Entry[]): Entry[] {
  const labelled = new Map(entries.map((entry) => [entry.declaration?.label, entry]));
  const depth = ({ path }: Entry, hops: number): number => {
    const components = path.split("/");
    const parent = hops < 16 ? labelled.get(components[0]) : undefined;
    return components.length - 1 + (parent ? depth(parent, hops + 1) : 0);
  };
  return entries
    .map((entry) => ({ entry, depth: depth(entry, 0) }))
    .sort((a, b) => a.depth - b.depth)
    .map(({ entry }) => entry);
}

function deviceTask(board: Board, { path, declaration, found }: Entry, problems: Problem[]): Task {
  const at = ["devices", path];
  const run = async (): Promise<void> => {
    if (!declaration) throw REPORTED;
    const candidate = board.candidate(board.view, path, declaration, at, problems);
    const obstacles = board.obstacles(candidate);
    if (found && candidate.device.port.devices.has(candidate.device.spec.name)) return;
    if (found && obstacles[0]) throw obstacles[0];
    for (const obstacle of obstacles) report(obstacle, at, problems);
    if (obstacles.length > 0) throw REPORTED;
    await transact(serverCaller("loading the board"), candidate.device.port.controller, (transaction) =>
      board.install(transaction, candidate),
    );
    const hint = declaration.match || found ? "" : suggestion(declaration.part, board.catalogue.names);
    if (hint)
      board.warn(`${candidate.device.path}: ${declaration.part} has no driver, so it takes only raw I/O${hint}`);
  };
  return {
    at,
    run,
    found,
    prefixes: [path, declaration?.label].flatMap((name) => (name ? `${name.toLowerCase()}/` : [])),
  };
}

function dpioTask(board: Board, [name, value]: [string, unknown], problems: Problem[]): Task {
  const at = ["dpios", name];
  const declared = check(fields(DPIO_FIELDS), value, at, problems);
  return {
    at,
    prefixes: [],
    run: async () =>
      declared && installDpio(board, board.gpio.findPin(board.view, declared.pin), { name, ...declared }),
  };
}

async function populate(
  board: Board,
  file: Record<string, unknown>,
  discovered: Discovery["devices"],
  problems: Problem[],
): Promise<void> {
  const devices = entriesOf(file["devices"]).map(([path, value]) => ({
    path,
    declaration: parseDeclaration(board.catalogue, value, ["devices", path], problems),
  }));
  const found = discovered.map(
    ({ path, declaration }): Entry => ({
      path,
      declaration: parseDeclaration(board.catalogue, declaration, [], []),
      found: true,
    }),
  );
  const tasks = [
    ...entriesOf(file["dpios"]).map((entry) => dpioTask(board, entry, problems)),
    ...parentsFirst([...devices, ...found]).map((entry) => deviceTask(board, entry, problems)),
  ];
  const failures = await runInAnyOrder(tasks, (task) => task.run());
  const failed = new Set([...failures.keys()].flatMap(({ prefixes }) => prefixes));
  for (const [{ at, found: isFound }, error] of failures) {
    // What is behind a device that could not be added is not also an error.
    const path = String(at[1]).toLowerCase();
    const isBehindFailure = [...path.matchAll(/\/(?=.)/g)].some(({ index }) => failed.has(path.slice(0, index + 1)));
    if (isFound) board.warn(`${at[1]} is left out: ${error.message}`);
    else if (error !== REPORTED && !isBehindFailure) report(error, at, problems);
  }
}

/** The board file's parts come last, and so take the place of the folder's. */
async function describeParts(
  board: Board,
  folder: string | undefined,
  section: unknown,
  problems: Problem[],
): Promise<void> {
  if (folder === undefined && section === undefined) return;
  const { addParts, addPartsFolder } = await import("./own-parts.js");
  if (folder !== undefined) await addPartsFolder(board.catalogue, folder, board.warn);
  addParts(board.catalogue, section, problems);
}

export async function loadBoard(document: Document, options: LoadOptions): Promise<Board> {
  const { simulate, stateDirectory, partsDirectory, warn } = options;
  const { value, problems } = document;
  const board = new Board(stateDirectory === undefined ? new Store() : await Store.open(stateDirectory), warn);
  try {
    check(fields(BOARD_FIELDS), value, [], problems);
    const file = isMapping(value) ? value : {};
    await describeParts(board, partsDirectory, file["parts"], problems);
    await openControllers(board, entriesOf(file["controllers"]), simulate, problems);
    await openGpio(board, entriesOf(file["gpio"]), simulate, problems);
    const everything = file["discover"] === true && !simulate;
    const discovered =
      everything || board.tree.aliases.size > 0
        ? await (await import("./discovered.js")).openDiscovered(board, everything)
        : [];
    await populate(board, file, discovered, problems);
    if (board.tree.controllers.size + board.gpio.controllers.size + problems.length === 0)
      problems.push({ at: [], message: "it declares no controllers" });
    document.verify();
    board.declaredLabels = new Map([...board.tree.labels].map(([label, { path }]) => [label, path]));
    await restore(board, board.store);
    return board;
  } catch (error) {
    await board.close();
    throw error;
  }
}
