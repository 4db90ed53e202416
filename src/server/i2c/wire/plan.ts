/** Turns the jobs that are waiting into the next list for the backend, with the mux writes that they need. */
import type { BuswayError } from "../../../common/errors.js";
import type { Step } from "../protocol/backend.js";
import type { ConnectionCheck, Knowledge, Mux, MuxState, PinSwitch, RegisterSwitch } from "../tree/mux.js";
import { quarantineRefusal } from "../tree/quarantine.js";
import { wasOff } from "../tree/supply.js";
import type { Device, Port } from "../tree/tree.js";
import type { Admitted } from "./admit.js";
import type { Item, Job } from "./job.js";
import type { MuxSteps } from "./mux-steps.js";
import { type Blockage, type MuxView, type MuxWrite, type Route, routeFor, routeTo, stateAfter } from "./route.js";
import type { Horizon, Trust } from "./trust.js";

/** A list ends once it has this many clock cycles, 4 ms at 400 kHz, as the answers to all of it wait for its end. */
const LIST_CYCLES = 1600;
/**
 * A sweep is one transaction with many short jobs. Its answer waits for them all anyway, and each list costs the main
 * thread a wake-up, so its lists are longer.
 */
const SWEEP_CYCLES = 4000;
const SWEEP_ITEMS = 8;
const MUX_WRITE_CYCLES = 20;

/** What a step in a list is for. */
export type Purpose = { readonly job: Job } & (
  | { readonly kind: "access"; readonly admitted: Admitted }
  | { readonly kind: "select"; readonly write: MuxWrite; readonly knowledge: Knowledge }
  | { readonly kind: "check"; readonly write: MuxWrite; readonly check: ConnectionCheck }
);

export interface List {
  readonly kind: "list";
  readonly steps: Step[];
  /** One for each step. */
  readonly purposes: Purpose[];
  cycles: number;
  /** What comes next depends on more than whether it succeeds, so nothing can be planned behind it. */
  isLast: boolean;
}

/** What the first job needs before any list can be made. */
export type Obstacle =
  | Blockage
  | { readonly kind: "refused"; readonly error: BuswayError }
  | { readonly kind: "pins"; readonly write: MuxWrite; readonly pins: PinSwitch }
  | { readonly kind: "delay"; readonly until: number }
  /** Its item is only to set muxes, and they are set. */
  | { readonly kind: "arrived" };

const NO_WRITES: Route = { kind: "ready", writes: [], isExact: true };

/** A kernel mux's channels get new numbers whenever its driver is bound again. */
function currentStep({ step, access }: Admitted): Step {
  const { channel } = access.port;
  return channel === step.channel ? step : { ...step, channel };
}

function hasPins(route: Route): boolean {
  return route.kind === "ready" && route.writes.some(({ mux }) => mux.spec.switch.kind === "pins");
}

/** A PEC that the server checks itself can turn a success into a failure, and the rest of the job must then not run. */
function mayYetFail(job: Job, { decode, access }: Admitted): boolean {
  if (!decode || job.planned === job.items.length) return false;
  return access.transfer.kind === "smbus" && access.transfer.pec;
}

function routeOf(item: Item, view: MuxView): Route {
  switch (item.kind) {
    case "access":
      return routeTo(
        item.access.port,
        item.messages.map(({ address }) => address),
        view,
      );
    case "connect":
      return routeTo(item.port, [], view);
    case "set":
      return routeFor(item.write, view);
  }
}

export class Planner {
  readonly #list: List = { kind: "list", steps: [], purposes: [], cycles: 0, isLast: false };
  readonly #listAfter: number;
  readonly #now = performance.now();
  /** The last port that was routed to, if that route was exact. Most transfers follow another on the same port. */
  #connected: { readonly port: Port; readonly job: Job; readonly forChange: boolean } | undefined;

  /** @param behindMs How long the list that is now on the wire should take. */
  constructor(
    private readonly trust: Trust,
    private readonly muxSteps: MuxSteps,
    private readonly hasFailed: (mux: Mux) => boolean,
    private readonly behindMs = 0,
  ) {
    this.#listAfter = trust.serial;
  }

  /** Takes items that are not yet planned, as far as can be decided now. Undefined if there are none. */
  plan(jobs: readonly Job[]): List | Obstacle | undefined {
    const list = this.#list;
    for (const job of jobs) {
      const obstacle = this.#addJob(job);
      if (obstacle && list.steps.length === 0) return obstacle;
      if (obstacle) list.isLast = true;
      if (list.isLast || job.planned < job.items.length) break;
    }
    return list.steps.length > 0 ? list : undefined;
  }

  /** Adds its items until the list is full. */
  #addJob(job: Job): Obstacle | undefined {
    const list = this.#list;
    const isPartOfSweep = job.items.length <= SWEEP_ITEMS && job.owner === list.purposes[0]?.job.owner;
    const mostCycles = isPartOfSweep ? SWEEP_CYCLES : LIST_CYCLES;
    for (let item = job.items[job.planned]; item; item = job.items[job.planned]) {
      if (list.isLast || list.cycles >= mostCycles) break;
      const obstacle = this.#add(job, item);
      if (obstacle) return obstacle;
    }
    return undefined;
  }

  #add(job: Job, item: Item): Obstacle | undefined {
    const error = item.kind === "access" ? quarantineRefusal(item.access.port, item.path) : undefined;
    if (error) return { kind: "refused", error };
    const route = job.role === "aside" ? NO_WRITES : this.#route(job, item);
    if (route.kind !== "ready") return route;
    const until = this.#readyAt(item, route.writes);
    if (until > this.#now) return { kind: "delay", until };

    for (const write of route.writes) {
      const how = write.mux.spec.switch;
      if (how.kind === "pins") return { kind: "pins", write, pins: how };
      if (how.kind === "register") this.#addSelect(job, write, how);
    }
    if (item.kind !== "access") return { kind: "arrived" };
    job.planned++;
    this.#push(currentStep(item), { kind: "access", job, admitted: item }, item.cycles);
    if (item.disturbs.length > 0 || mayYetFail(job, item)) this.#list.isLast = true;
    return undefined;
  }

  /** When the devices that need a delay will all have had it. Their next delay begins when this list ends. */
  #readyAt(item: Item, writes: readonly MuxWrite[]): number {
    let slow: readonly Device[] = item.kind === "access" ? item.slowDevices : [];
    for (const { mux } of writes) if (mux.device.spec.delayMs > 0) slow = [...slow, mux.device];
    if (slow.length === 0) return 0;
    this.#list.isLast = true;
    return Math.max(...slow.map(({ readyAt }) => readyAt));
  }

  #route(job: Job, item: Item): Route {
    const time = this.#now + this.behindMs;
    if (item.kind !== "access") return this.#routeWithin(item, this.trust.toRead(job, time));
    const { port } = item.access;
    if (this.#isConnected(job, item)) return NO_WRITES;

    const horizon = item.isChange ? this.trust.toChange(job, time, this.#listAfter) : this.trust.toRead(job, time);
    let route = this.#routeWithin(item, horizon);
    // Setting pins ends a list. What is written before them cannot be in the change's own list, and must be let stand.
    if (item.isChange && hasPins(route)) route = this.#routeWithin(item, this.trust.toChange(job, time, undefined));
    this.#connected = route.kind === "ready" && route.isExact ? { port, job, forChange: item.isChange } : undefined;
    return route;
  }

  #isConnected(job: Job, { access: { port }, isChange }: Admitted): boolean {
    const connected = this.#connected;
    if (connected?.port !== port || (isChange && !connected.forChange)) return false;
    return port.controller.trustMs > 0 || connected.job.owner === job.owner;
  }

  #routeWithin(item: Item, horizon: Horizon): Route {
    const stateOf = (mux: Mux): MuxState => this.trust.stateOf(mux, horizon);
    if (this.trust.controller.tree.hasSupplies) {
      // A mux that is off is left alone, as a dead one is. Its power may be back, so it is tried if it is in the way.
      const route = routeOf(item, { stateOf, hasFailed: (mux) => this.hasFailed(mux) || wasOff(mux) });
      if (route.kind === "ready") return route;
    }
    return routeOf(item, { stateOf, hasFailed: this.hasFailed });
  }

  #addSelect(job: Job, write: MuxWrite, how: RegisterSwitch): void {
    const { select, checks } = this.muxSteps.of(write, how);
    const knowledge = this.trust.plan(write.mux, stateAfter(write), this.#now);
    this.#push(select, { kind: "select", job, write, knowledge }, MUX_WRITE_CYCLES);
    if (checks.length === 0) return;
    for (const { step, check } of checks) this.#push(step, { kind: "check", job, write, check }, 2 * MUX_WRITE_CYCLES);
    // The backend does not look at the answers, so the list goes no further than the transfer that they vouch for.
    this.#list.isLast = true;
  }

  #push(step: Step, purpose: Purpose, cycles: number): void {
    this.#list.steps.push(step);
    this.#list.purposes.push(purpose);
    this.#list.cycles += cycles;
  }
}
