/**
 * Plans the mux writes that leave exactly the segments on one path connected.
 *
 * It works down from the controller. On each segment it closes the muxes that are not on the path,
 * emptying them deepest first, and then sets the one that is. A write to a mux is safe once everything
 * beside its own route is closed, since the address rules make its address unique along that route.
 * So an unknown mux is always closed before anything deeper is written to.
 */
import { type Address, formatAddress } from "../../../common/address.js";
import type { Mux, MuxState, Port } from "../tree/tree.js";

export interface MuxWrite {
  readonly mux: Mux;
  /** The port to connect, or none. */
  readonly to: Port | undefined;
}

export type Route =
  | { readonly kind: "ready"; readonly writes: readonly MuxWrite[] }
  /** A mux on the path cannot be set. */
  | { readonly kind: "unset"; readonly mux: Mux }
  /** A mux beside the path cannot be closed, and hides another user of an address that is needed. */
  | { readonly kind: "shadowed"; readonly mux: Mux; readonly address: string };

export function stateAfter({ to }: MuxWrite): MuxState {
  return to ? { kind: "open", port: to } : { kind: "closed" };
}

/** The addresses that are written to in switching a mux. */
function addressesOf({ spec }: Mux): readonly Address[] {
  return spec.switch.kind === "register"
    ? [spec.switch.address]
    : spec.switch.kind === "pins"
      ? spec.switch.addresses
      : [];
}

const NOTHING_TO_DO: Route = { kind: "ready", writes: [] };

/** Plans for several transfers in a row, each as if the writes before it had succeeded. */
export class Router {
  readonly #planned = new Map<Mux, MuxState>();
  #connected: Port | undefined;
  #writes: MuxWrite[] = [];
  /** Muxes that are connected, may be open, and cannot be closed. */
  #stuck: Mux[] = [];

  /** @param hasFailed Whether a mux has used up its attempts. */
  constructor(private readonly hasFailed: (mux: Mux) => boolean) {}

  route(target: Port, addresses: readonly Address[]): Route {
    // Most transfers follow another on the same port.
    if (target === this.#connected && this.#stuck.length === 0) return NOTHING_TO_DO;
    this.#connected = undefined;
    this.#writes = [];
    this.#stuck = [];
    for (const [depth, segment] of target.route.entries()) {
      const next = target.route[depth + 1];
      const mux = next?.mux;
      this.#closeAll(segment, mux);
      if (!mux) break;
      if (mux.spec.switch.kind === "kernel") {
        if (next.bus === undefined) return { kind: "unset", mux };
        continue;
      }

      const shadowed = this.#shadow(addressesOf(mux));
      if (shadowed) return shadowed;
      const state = this.#state(mux);
      if (state.kind === "open" && state.port === next) continue;
      if (this.hasFailed(mux)) return { kind: "unset", mux };
      this.#set(mux, next);
    }
    this.#connected = target;
    return this.#shadow(addresses) ?? { kind: "ready", writes: this.#writes };
  }

  #state(mux: Mux): MuxState {
    return this.#planned.get(mux) ?? mux.state;
  }

  #shadow(addresses: readonly Address[]): Route | undefined {
    for (const mux of this.#stuck) {
      const address = addresses.find((wanted) => mux.ports.some((port) => port.addresses.counts.has(wanted)));
      if (address !== undefined) return { kind: "shadowed", mux, address: formatAddress(address) };
    }
    return undefined;
  }

  #mayBeOpen(mux: Mux): boolean {
    const { kind } = this.#state(mux);
    return kind === "open" || kind === "unknown";
  }

  /** Closes the muxes on a connected segment, but for the one that the path goes through. */
  #closeAll(segment: Port, keep: Mux | undefined): void {
    if (segment.muxes.size === 0) return;
    for (const kind of ["unknown", "open"]) {
      for (const mux of segment.muxes) {
        if (mux === keep || this.#state(mux).kind !== kind) continue;
        if (mux.spec.alwaysOpen || this.hasFailed(mux) || this.#shadow(addressesOf(mux))) this.#stuck.push(mux);
        else if (mux.spec.switch.kind !== "kernel") this.#set(mux, undefined);
      }
    }
  }

  #set(mux: Mux, to: Port | undefined): void {
    const state = this.#state(mux);
    if (state.kind === "open" && this.#canEmpty(mux, state.port)) {
      // What is stuck down there is disconnected along with it.
      const stuck = this.#stuck.length;
      this.#closeAll(state.port, undefined);
      this.#stuck.length = stuck;
    }
    this.#writes.push({ mux, to });
    this.#planned.set(mux, stateAfter({ mux, to }));
  }

  /**
   * After a fault, a neighbour may be open too, and would overhear writes behind this mux. What is
   * open down there is then left, to be closed when it is next connected.
   */
  #canEmpty(mux: Mux, segment: Port): boolean {
    const overhears = (other: Mux): boolean => other !== mux && this.#mayBeOpen(other) && !this.#stuck.includes(other);
    return (
      [...segment.muxes].some((below) => this.#state(below).kind === "open") &&
      ![...mux.device.port.muxes].some(overhears)
    );
  }
}
