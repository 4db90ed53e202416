/** DPIOs over the life of a board: defined, stored, and made safe at start and shutdown. */
import { BuswayError, messageOf } from "../../common/errors.js";
import { atMost } from "../../common/lifetime.js";
import type { Pin } from "../gpio/controller.js";
import { Dpio, type DpioDefinition } from "../gpio/dpio.js";
import { exactTarget } from "../gpio/pin-directory.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Board } from "./board.js";
import { type Charge, FOOTPRINT, footprintOfEntry } from "./footprint.js";
import type { DefinedDpio } from "./state-format.js";

const NEVER_DEFINED = new BuswayError("NOT_FOUND", "the DPIO was not defined");

/** Clients wait no longer than this at start for the safe values of DPIOs that other clients have defined. */
const ADDED_SAFE_WAIT_MS = 1000;

export function chargeOfDpio(entry: DefinedDpio): Charge {
  return { tenant: entry.tenant ?? "", bytes: FOOTPRINT.dpio + footprintOfEntry(entry) };
}

/** Takes the line for the DPIO, and lets it go again unless `define` succeeds. */
async function withLine(board: Board, dpio: Dpio, define: () => unknown): Promise<Dpio> {
  board.gpio.checkDefinable(dpio);
  try {
    await dpio.retain();
    await define();
    return dpio;
  } catch (error) {
    dpio.lifetime.end(NEVER_DEFINED);
    throw error;
  }
}

/** In memory only. */
export function installDpio(board: Board, pin: Pin, definition: DpioDefinition): Promise<Dpio> {
  const dpio = new Dpio(pin, definition);
  return withLine(board, dpio, () => board.gpio.define(dpio));
}

/** A line that the kernel or another process has taken since is reported, and does not stop the start. */
export async function restoreDpio(board: Board, pin: Pin, entry: DefinedDpio): Promise<void> {
  const { name, read, write, internal, safe } = entry;
  const dpio = new Dpio(pin, { name, read, write, internal, safe });
  board.gpio.checkDefinable(dpio);
  await dpio.retain().catch((error: unknown) => board.warn(`the DPIO ${name} lacks its line: ${messageOf(error)}`));
  board.gpio.define(dpio);
  board.additions.add(dpio, chargeOfDpio(entry));
}

export function defineDpio(board: Board, caller: Caller, pin: Pin, definition: DpioDefinition): Promise<Dpio> {
  const dpio = new Dpio(pin, definition);
  const { tenant } = caller.identity;
  const entry = { pin: exactTarget(pin), ...definition, ...(tenant && { tenant }) };
  const charge = chargeOfDpio(entry);
  const change = (): Promise<void> =>
    board.store.change(caller, () => {
      board.gpio.checkDefinable(dpio);
      board.additions.check(charge, dpio.name);
      return {
        update: (state) => ({ ...state, defined: [...state.defined, entry] }),
        apply() {
          board.gpio.define(dpio);
          board.additions.add(dpio, charge);
        },
      };
    });
  // Inside an expander's transaction, so that no update or removal is half way through.
  return withLine(board, dpio, () => pin.use(caller, "read", change));
}

export async function undefineDpio(board: Board, caller: Caller, dpio: Dpio): Promise<void> {
  const { name } = dpio;
  const busy = new BuswayError("DPIO_BUSY", "the DPIO is being undefined", { path: name });
  try {
    await board.store.change(caller, () => {
      dpio.lifetime.check();
      dpio.checkUnused();
      dpio.withdrawn ??= busy;
      return {
        update(state) {
          const defined = state.defined.filter((entry) => entry.name !== name);
          return defined.length < state.defined.length
            ? { ...state, defined }
            : { ...state, undefined: [...state.undefined, name] };
        },
        apply() {
          board.gpio.undefine(dpio);
          board.additions.remove(dpio);
        },
      };
    });
  } finally {
    if (dpio.withdrawn === busy) dpio.withdrawn = undefined;
  }
}

export function unsafeWarning({ name }: Dpio, error: unknown): string {
  return `the DPIO ${name} could not be given its safe value: ${messageOf(error)}`;
}

/** No client's write may come before the safe value, which would then undo it. */
async function startDpio({ warn }: Board, dpio: Dpio): Promise<void> {
  const busy = new BuswayError("DPIO_BUSY", "the DPIO is being given its safe value", { path: dpio.name });
  dpio.withdrawn ??= busy;
  await dpio.makeSafe(undefined, 2).catch((error: unknown) => warn(unsafeWarning(dpio, error)));
  if (dpio.withdrawn === busy) dpio.withdrawn = undefined;
}

/** A pin that cannot be reached is reported. Neither that nor a client's slow expanders keep the server from starting. */
export async function startDpios(board: Board): Promise<void> {
  const { gpio } = board;
  const all = [...gpio.dpios.values()].filter(({ definition }) => definition.safe);
  const start = (dpios: Dpio[]): Promise<unknown> => Promise.all(dpios.map((dpio) => startDpio(board, dpio)));
  await start(all.filter((dpio) => gpio.isDeclaredDpio(dpio)));
  await atMost(ADDED_SAFE_WAIT_MS, start(all.filter((dpio) => !gpio.isDeclaredDpio(dpio))));
}

export async function stopDpios({ gpio, warn }: Board): Promise<void> {
  const reason = new BuswayError("UNAVAILABLE", "the server is shutting down");
  await Promise.all(
    [...gpio.dpios.values()].map((dpio) =>
      dpio.stop(reason).catch((error: unknown) => warn(unsafeWarning(dpio, error))),
    ),
  );
}
