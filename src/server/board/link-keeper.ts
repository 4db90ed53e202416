/**
 * Looks after a board whose hardware is at the far end of a link. Loaded only if it is.
 *
 *   while the link is up    keeps the relay's standing orders up to date
 *   when it fails           ends what relied on the hardware's staying as it was left
 *   when it is back         takes the lines again, and sets the safe values
 *
 * The backends see to their own descriptors, and the muxes become unknown with them.
 */
import { asBuswayError, BuswayError, type Reason } from "../../common/errors.js";
import type { Link, Machine } from "../backends/linux/machine.js";
import { expanderChore } from "../gpio/chores.js";
import type { Dpio } from "../gpio/dpio.js";
import type { Chore } from "../i2c/protocol/orders.js";
import { muxesDeepestFirst } from "../i2c/tree/mux.js";
import type { Controller } from "../i2c/tree/tree.js";
import { accessChore, restingChore } from "../i2c/wire/chores.js";
import type { Board } from "./board.js";
import { unsafeWarning } from "./dpios.js";

/** Some things change with no word to us, such as the number of a kernel mux's channel, or who has a line. */
const ROUND_MS = 1000;
/** For each of the three parts of a controller's order. Clients can add muxes, and each lengthens every route beside it. */
const MOST_STEPS = 4096;
/** The last relay may not have let go yet, or a machine that has just booted may lack a driver for a while. */
const PASSING: readonly Reason[] = ["CONTROLLER_UNAVAILABLE", "KERNEL_OWNED"];

function isRelayed({
  pin: {
    controller: { provider },
  },
}: Dpio): boolean {
  return (provider.kind === "local" ? provider : provider.device.port.controller.backend).link !== undefined;
}

function safeChore(controller: Controller, { pin, definition: { safe } }: Dpio): Chore | undefined {
  const { provider } = pin.controller;
  const isHere = provider.kind === "expander" && provider.device.port.controller === controller;
  return isHere && safe ? expanderChore(provider, pin.number, safe) : undefined;
}

export class LinkKeeper {
  /** The DPIOs that have been cut off, each with the error that it gives while the link is down, until they are safe again. */
  readonly #cutOff = new Map<Dpio, BuswayError>();
  readonly #returning = new Set<Dpio>();
  readonly #warned = new WeakSet<BuswayError>();
  readonly #overflows = new Set<string>();
  #stop = (): void => {};

  constructor(
    private readonly board: Board,
    private readonly machine: Machine,
    private readonly link: Link,
  ) {}

  start(): void {
    const { tree, gpio } = this.board;
    const timer = setInterval(() => this.#round(), ROUND_MS).unref();
    const stopListening = this.link.onChange(() => this.#onLinkChange());
    this.#stop = () => {
      clearInterval(timer);
      stopListening();
    };
    tree.events.on("added", ({ port }) => this.#leaveOrders(port.controller));
    tree.events.on("removed", ({ port }) => this.#leaveOrders(port.controller));
    tree.events.on("quarantine", ({ controller }) => this.#leaveOrders(controller));
    tree.onCleanupChange = (controller) => this.#leaveOrders(controller);
    gpio.onDpioChange = (dpio) => void this.#leaveOrdersFor(dpio);
    for (const dpio of gpio.dpios.values())
      if (dpio.pin.controller.provider.kind === "local") void this.#leaveOrdersFor(dpio);
    this.#leaveAllOrders();
  }

  stop(): void {
    this.#stop();
  }

  #onLinkChange(): void {
    const { failure } = this.link;
    if (failure === undefined) {
      for (const [dpio, reason] of this.#cutOff) if (dpio.withdrawn === reason) dpio.withdrawn = undefined;
      void this.#round();
      return;
    }
    const { holds, gpio } = this.board;
    for (const hold of holds.all) hold.cutOff(failure);
    for (const dpio of [...gpio.dpios.values()].filter(isRelayed)) {
      const message = `the DPIO ${dpio.name} has been cut off: ${failure}`;
      const reason = new BuswayError("CONTROLLER_UNAVAILABLE", message, { path: dpio.name });
      this.#cutOff.set(dpio, reason);
      dpio.cutOff(reason);
    }
  }

  async #round(): Promise<void> {
    if (this.link.failure !== undefined) return;
    await this.machine.sysfs.layout.look?.();
    const providers = [...this.board.gpio.controllers.values()].map(({ provider }) => provider);
    await Promise.all(providers.map((provider) => provider.kind === "local" && provider.link?.takeLinesAgain()));
    this.#leaveAllOrders();
    for (const [dpio, reason] of this.#cutOff) if (!this.#returning.has(dpio)) void this.#bringBack(dpio, reason);
  }

  /** The relay may have been killed before it could set the safe value, or its machine may have been booted again. */
  async #bringBack(dpio: Dpio, reason: BuswayError): Promise<void> {
    this.#returning.add(dpio);
    const error = await dpio.makeSafeIfOwed().then(() => dpio.noteEdges(), asBuswayError);
    this.#returning.delete(dpio);
    // The link may have failed again meanwhile.
    if (this.#cutOff.get(dpio) !== reason) return;
    if (error && !this.#warned.has(reason)) this.board.warn(unsafeWarning(dpio, error));
    this.#warned.add(reason);
    if (error && PASSING.includes(error.reason) && !dpio.lifetime.ended) return;
    this.#cutOff.delete(dpio);
  }

  async #leaveOrdersFor(dpio: Dpio): Promise<void> {
    const { pin, definition, lifetime } = dpio;
    const { provider } = pin.controller;
    if (provider.kind === "expander") return this.#leaveOrders(provider.device.port.controller);
    if (!provider.link) return;
    const leaving = provider.link.orders(pin.number).leave(lifetime.ended ? undefined : definition.safe);
    // A mux's pins are otherwise requested only once they are driven, and the orders for its controller need them now.
    if (dpio.isMadeForMuxes && !lifetime.ended) await dpio.retain().catch(() => {});
    await leaving;
    if (definition.internal) this.#leaveAllOrders();
  }

  #leaveAllOrders(): void {
    for (const controller of this.board.tree.controllers.values()) void this.#leaveOrders(controller);
  }

  /** The muxes come last, since all the rest moves them. */
  async #leaveOrders(controller: Controller): Promise<void> {
    const { name, ports, backend } = controller;
    if (!backend.link) return;
    const { holds, gpio } = this.board;
    // A hold that is inside another was opened after it, and is cleaned up before it.
    const cleanups = holds.all.reverse().flatMap((hold) => hold.cleanupLeftOn(controller));
    await backend.link.orders.leave([
      ...this.#chores(`${name}: the clean-up`, cleanups, accessChore),
      ...this.#chores(`${name}: the safe values`, gpio.dpios.values(), (dpio) => safeChore(controller, dpio)),
      ...this.#chores(`${name}: closing the muxes`, muxesDeepestFirst(ports), restingChore),
    ]);
  }

  /** As many as fit. */
  #chores<T>(what: string, subjects: Iterable<T>, choreOf: (subject: T) => Chore | undefined): Chore[] {
    const chores: Chore[] = [];
    let steps = 0;
    for (const subject of subjects) {
      const chore = choreOf(subject);
      steps += chore?.length ?? 0;
      if (steps > MOST_STEPS) break;
      if (chore) chores.push(chore);
    }
    if (steps > MOST_STEPS && !this.#overflows.has(what)) {
      this.#overflows.add(what);
      this.board.warn(`${what} would take the relay over ${MOST_STEPS} transfers, so it has orders for only a part`);
    }
    return chores;
  }
}
