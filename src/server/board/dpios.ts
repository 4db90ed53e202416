/** DPIOs over the life of a board: defined, stored, and made safe at start and shutdown. */
import { BuswayError, messageOf } from "../../common/errors.js";
import type { Pin } from "../gpio/controller.js";
import { Dpio, type DpioDefinition } from "../gpio/dpio.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Board } from "./board.js";

const NEVER_DEFINED = new BuswayError("NOT_FOUND", "the DPIO was not defined");

/** A name for the pin that outlasts a change of label. */
export function lastingTarget({ controller: { name, provider }, number }: Pin): string {
  return `${provider.kind === "expander" ? provider.device.path : name}/${number}`;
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

export function defineDpio(board: Board, caller: Caller, pin: Pin, definition: DpioDefinition): Promise<Dpio> {
  const dpio = new Dpio(pin, definition);
  const change = (): Promise<void> =>
    board.store.change(() => {
      board.gpio.checkDefinable(dpio);
      return {
        update: (state) => ({ ...state, defined: [...state.defined, { pin: lastingTarget(pin), ...definition }] }),
        apply: () => board.gpio.define(dpio),
      };
    });
  // Inside an expander's transaction, so that no update or removal is half way through.
  return withLine(board, dpio, () => pin.use(caller, "read", change));
}

export function undefineDpio(board: Board, dpio: Dpio): Promise<void> {
  const { name } = dpio;
  return board.store
    .change(() => {
      dpio.lifetime.check();
      dpio.checkUnused();
      dpio.withdrawn = new BuswayError("DPIO_BUSY", "the DPIO is being undefined", { path: name });
      return {
        update(state) {
          const defined = state.defined.filter((entry) => entry.name !== name);
          return defined.length < state.defined.length
            ? { ...state, defined }
            : { ...state, undefined: [...state.undefined, name] };
        },
        apply: () => board.gpio.undefine(dpio),
      };
    })
    .finally(() => {
      if (dpio.withdrawn?.reason === "DPIO_BUSY") dpio.withdrawn = undefined;
    });
}

export function unsafeWarning({ name }: Dpio, error: unknown): string {
  return `the DPIO ${name} could not be given its safe value: ${messageOf(error)}`;
}

/** A pin that cannot be reached is reported, and does not keep the server from starting. */
export async function startDpios({ gpio, warn }: Board): Promise<void> {
  await Promise.all(
    [...gpio.dpios.values()].map((dpio) =>
      dpio.makeSafe(undefined, 2).catch((error: unknown) => warn(unsafeWarning(dpio, error))),
    ),
  );
}

export async function stopDpios({ gpio, warn }: Board): Promise<void> {
  const reason = new BuswayError("UNAVAILABLE", "the server is shutting down");
  await Promise.all(
    [...gpio.dpios.values()].map((dpio) =>
      dpio.stop(reason).catch((error: unknown) => warn(unsafeWarning(dpio, error))),
    ),
  );
}
