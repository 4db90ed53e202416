/** How a mux is switched, and what the server knows of where it stands. */
import type { Address } from "../../../common/address.js";
import type { Chore } from "../protocol/orders.js";
import type { Wire } from "../transaction/transaction.js";
import type { Device, Port } from "./tree.js";

export type MuxState =
  { readonly kind: "unknown" | "closed" | "absent" } | { readonly kind: "open"; readonly port: Port };

export const UNKNOWN: MuxState = { kind: "unknown" };
export const CLOSED: MuxState = { kind: "closed" };
export const ABSENT: MuxState = { kind: "absent" };

/** A state, and when it was learnt. A power cycle or another process can make it wrong at any time after. */
export interface Knowledge {
  readonly state: MuxState;
  /** On the clock of `performance.now()`. */
  readonly at: number;
  /** Goes up with each thing that is learnt on the controller, so that "since the grant" needs no clock. */
  readonly serial: number;
}

const NO_KNOWLEDGE: Knowledge = { state: UNKNOWN, at: Number.NEGATIVE_INFINITY, serial: 0 };

/** A register that must have these bits once a port is connected. */
export interface ConnectionCheck {
  readonly register: number;
  readonly mask: number;
  readonly value: number;
}

export interface RegisterSwitch {
  readonly kind: "register";
  readonly address: Address;
  /** The bytes that connect the port with this index, or no port. */
  select(index: number | undefined): Uint8Array;
  /** For a mux that may acknowledge a selection and yet not make it. */
  checks?(index: number): readonly ConnectionCheck[];
  /** Further addresses at which it takes writes, along with every other mux of its kind. */
  readonly massWriteAddresses?: readonly Address[];
}

export interface PinSwitch {
  readonly kind: "pins";
  /** Those of expanders on the same controller that have the pins. */
  readonly addresses: readonly Address[];
  set(wire: Wire, index: number | undefined): Promise<void>;
  /** The same, for a relay to do by itself. Undefined if it cannot. */
  chore(index: number | undefined): Chore | undefined;
}

/** The kernel switches it for each transfer on a port's own bus. */
export interface KernelSwitch {
  readonly kind: "kernel";
  bus(index: number): number | undefined;
}

export type MuxSwitch = RegisterSwitch | PinSwitch | KernelSwitch;

export interface ResetLine {
  /** On the clock of `performance.now()`. */
  lastPulse: number;
  pulse(wire: Wire): Promise<void>;
}

export interface MuxSpec {
  readonly portNames: readonly string[];
  readonly switch: MuxSwitch;
  /** It cannot be closed: one of its ports may always be connected. */
  readonly alwaysOpen?: boolean;
  readonly reset?: ResetLine;
  /** The numbers that Linux would give its ports if it drove the mux, by their names. */
  readonly buses?: ReadonlyMap<string, number> | undefined;
  /** While its controller is idle, it stays as it is, or is parked on the port with this index. Otherwise it is closed. */
  readonly idle?: "keep" | number | undefined;
}

export class Mux {
  readonly ports: readonly Port[];
  #knowledge = NO_KNOWLEDGE;
  #wasLeftOpen = false;

  constructor(
    readonly device: Device,
    readonly spec: MuxSpec,
    makePort: (mux: Mux, name: string, index: number) => Port,
  ) {
    this.ports = spec.portNames.map((name, index) => makePort(this, name, index));
  }

  /** What was last learnt, however long ago. */
  get knowledge(): Knowledge {
    return this.#knowledge;
  }

  /** What can be relied on now. */
  get state(): MuxState {
    const { state, at } = this.#knowledge;
    return performance.now() - at < this.device.port.controller.trustMs ? state : UNKNOWN;
  }

  /** The server, or a client by force, may have opened it, and it has not been closed since. Silence does not change that. */
  get wasLeftOpen(): boolean {
    return this.#wasLeftOpen;
  }

  learn(knowledge: Knowledge): void {
    const { kind } = knowledge.state;
    this.#knowledge = knowledge;
    if (kind !== "absent") this.#wasLeftOpen = kind !== "closed";
  }

  forget(): void {
    this.#knowledge = NO_KNOWLEDGE;
  }

  /** Something has been written to it that may have opened any port. */
  disturb(): void {
    this.learn(NO_KNOWLEDGE);
  }
}

/** Every mux under these ports, parents first. */
export function muxesUnder(ports: readonly Port[]): Mux[] {
  return ports.flatMap(({ muxes }) => [...muxes].flatMap((mux) => [mux, ...muxesUnder(mux.ports)]));
}

/** The order in which to close or park them, since reaching a mux moves those above it. */
export function muxesDeepestFirst(ports: readonly Port[]): Mux[] {
  return muxesUnder(ports).sort((a, b) => b.device.port.route.length - a.device.port.route.length);
}

/** The muxes under a port that may have a port connected to it. */
export function mayBeOpen(port: Port): Mux[] {
  return [...port.muxes].flatMap((mux) => {
    const { state } = mux.knowledge;
    if (state.kind === "open") return [mux, ...mayBeOpen(state.port)];
    return state.kind === "unknown" ? [mux, ...mux.ports.flatMap(mayBeOpen)] : [];
  });
}

export function forgetMuxesUnder(ports: readonly Port[]): void {
  for (const mux of muxesUnder(ports)) mux.forget();
}
