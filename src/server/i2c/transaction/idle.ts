/**
 * Leaves the muxes where other software expects them while a controller is not in use. A mux that is left open
 * makes the parts behind it answer to whoever comes next, and lets a fault on its port hang the whole bus.
 */
import { serverCaller } from "../lock/caller.js";
import { type Mux, muxesDeepestFirst, muxesUnder } from "../tree/mux.js";
import { wasOff } from "../tree/supply.js";
import type { Controller, Port, Tree } from "../tree/tree.js";
import { type Transaction, transact } from "./transaction.js";

const IDLE_MS = 1000;

function openPort({ knowledge: { state } }: Mux): Port | undefined {
  return state.kind === "open" ? state.port : undefined;
}

function restingPort(mux: Mux): Port | undefined {
  const { idle } = mux.spec;
  if (idle === "keep") return openPort(mux);
  return idle === undefined ? undefined : mux.ports[idle];
}

function needsMoving(mux: Mux, to: Port | undefined): boolean {
  const { spec, device, knowledge } = mux;
  if (spec.switch.kind === "kernel" || knowledge.state.kind === "absent" || wasOff(mux)) return false;
  if ((to ?? device.port).route.some(({ quarantine }) => quarantine.isolation)) return false;
  if (to) return openPort(mux) !== to;
  return mux.wasLeftOpen && !spec.alwaysOpen && spec.idle !== "keep";
}

/** Closes or parks every mux of a controller that needs it. A failure is in the trace, and there is nobody to tell. */
export async function restMuxes(transaction: Transaction): Promise<void> {
  if (!transaction.controller.muxesCanMove) return;
  const moves = muxesDeepestFirst(transaction.controller.ports).map((mux) => ({ mux, to: restingPort(mux) }));
  for (const { mux, to } of moves) {
    if (!needsMoving(mux, to)) continue;
    const { error } = await transaction.setMux(mux, to);
    // Each timeout can take a second.
    if (error?.reason === "BUS_TIMEOUT") return;
  }
}

/** Rests a controller's muxes once it has been free for a second. */
class IdleTimer {
  #freeSince = 0;
  #timer: NodeJS.Timeout | undefined;
  #isResting = false;

  constructor(private readonly controller: Controller) {}

  /** This is called after most operations, so it leaves a running timer to look again when it fires. */
  becameFree(): void {
    // The rest's own transaction does not count as use, or a dead mux would be tried every second for ever.
    if (this.#isResting) return;
    this.#freeSince = performance.now();
    this.#timer ??= setTimeout(() => this.#fire(), IDLE_MS).unref();
  }

  #fire(): void {
    this.#timer = undefined;
    if (!this.controller.lock.isFree) return;
    const leftMs = this.#freeSince + IDLE_MS - performance.now();
    if (leftMs > 0) this.#timer = setTimeout(() => this.#fire(), Math.ceil(leftMs)).unref();
    else if (muxesUnder(this.controller.ports).some((mux) => needsMoving(mux, restingPort(mux)))) void this.#rest();
  }

  async #rest(): Promise<void> {
    const { controller } = this;
    const rest = async (transaction: Transaction): Promise<void> => {
      await restMuxes(transaction);
      this.#isResting = controller.lock.queueLength === 0;
    };
    // It is refused only if the server is shutting down, which rests the muxes itself.
    await transact(serverCaller("closing idle muxes"), controller, rest).catch(() => {});
    this.#isResting = false;
  }
}

/** From now on, rests the muxes of each controller whenever it falls idle. */
export function restMuxesWhenIdle({ controllers, events }: Tree): void {
  const timers = new Map<Controller, IdleTimer>();
  for (const controller of controllers.values()) {
    if (controller.muxesCanMove) timers.set(controller, new IdleTimer(controller));
  }
  events.on("free", (controller) => timers.get(controller)?.becameFree());
  for (const timer of timers.values()) timer.becameFree();
}
