/** Makes the stored changes again, on top of a board file that may have been edited since. */
import { isDeepStrictEqual } from "node:util";
import { invalid } from "../../common/errors.js";
import { printable } from "../../common/text.js";
import { serverCaller } from "../i2c/lock/caller.js";
import { prepareProperty } from "../i2c/properties.js";
import { type Transaction, transact } from "../i2c/transaction/transaction.js";
import { resolve, resolveController } from "../i2c/tree/resolve.js";
import { Device } from "../i2c/tree/tree.js";
import { runInAnyOrder } from "./attempts.js";
import type { Board } from "./board.js";
import { parseDeclaration } from "./declaration.js";
import { installDpio } from "./dpios.js";
import type { State } from "./state-format.js";
import type { Store } from "./store.js";

interface Redo {
  readonly entry: unknown;
  readonly what: string;
  /** Resolves to false if the board file has caught up with the change, which is then dropped. */
  run(): Promise<boolean>;
}

async function within(board: Board, path: string, work: (transaction: Transaction) => void): Promise<true> {
  await transact(serverCaller("restoring the stored state"), resolveController(board.view, path), work);
  return true;
}

function deviceAt({ view }: Board, path: string): Device | undefined {
  try {
    const place = resolve(view, path);
    return place instanceof Device ? place : undefined;
  } catch {
    return undefined;
  }
}

function removals(board: Board, state: State): Redo[] {
  const undefine = (name: string): Redo => ({
    entry: name,
    what: `the DPIO ${name} was undefined`,
    async run() {
      const dpio = board.gpio.dpios.get(name);
      dpio?.checkUnused();
      if (dpio) board.gpio.undefine(dpio);
      return dpio !== undefined;
    },
  });
  const remove = (entry: State["removed"][number]): Redo => ({
    entry,
    what: `${entry.part} at ${entry.path} was removed`,
    async run() {
      const device = deviceAt(board, entry.path);
      if (device && device.spec.part !== entry.part) throw invalid(`the board has ${device} there`);
      return device !== undefined && within(board, entry.path, (transaction) => board.uninstall(transaction, device));
    },
  });
  return [...state.undefined.map(undefine), ...state.removed.map(remove)];
}

function additions(board: Board, state: State): Redo[] {
  const define = (entry: State["defined"][number]): Redo => ({
    entry,
    what: `the DPIO ${entry.name} was defined`,
    async run() {
      const pin = board.gpio.findPin(board.view, entry.pin);
      const twin = pin.dpio?.definition;
      if (twin && (["name", "read", "write", "internal", "safe"] as const).every((key) => twin[key] === entry[key]))
        return false;
      await installDpio(board, pin, entry);
      return true;
    },
  });
  const add = (entry: State["added"][number]): Redo => ({
    entry,
    what: `${entry.path} was added`,
    async run() {
      const twin = deviceAt(board, entry.path);
      const settings = parseDeclaration(board.catalogue, entry.declaration, [], [])?.settings;
      if (twin && isDeepStrictEqual(board.declarationOf(twin)?.settings, settings)) return false;
      return within(board, entry.path, (transaction) =>
        board.install(transaction, board.requested(board.view, entry.path, entry.declaration)),
      );
    },
  });
  const set = (entry: State["properties"][number]): Redo => ({
    entry,
    what: `${entry.name} of ${entry.controller} was set to ${entry.value}`,
    run: () =>
      within(board, entry.controller, (transaction) => prepareProperty(transaction, entry.name, entry.value)()),
  });
  return [...state.defined.map(define), ...state.added.map(add), ...state.properties.map(set)];
}

export async function restore(board: Board, store: Store): Promise<void> {
  const { state } = store;
  const kept = new Set<unknown>();
  const redo = async ({ entry, run }: Redo): Promise<unknown> => (await run()) && kept.add(entry);
  const conflicts = [
    ...(await runInAnyOrder(removals(board, state), redo)),
    ...(await runInAnyOrder(additions(board, state), redo)),
  ];
  if (conflicts.length > 0) {
    const lines = conflicts.map(([{ what }, { message }]) => `  ${printable(what)} at run time, but now ${message}`);
    const advice = 'Put the board back as it was, or delete those entries, and the "sha256" line, from the state file.';
    throw invalid([`${printable(store.file ?? "")} conflicts with the board:`, ...lines, advice].join("\n"));
  }
  const keep = <Entry>(entries: readonly Entry[]): Entry[] => entries.filter((entry) => kept.has(entry));
  store.state = {
    removed: keep(state.removed),
    added: keep(state.added),
    properties: keep(state.properties),
    undefined: keep(state.undefined),
    defined: keep(state.defined),
  };
}
