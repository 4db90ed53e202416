/**
 * Works out the mux writes that leave exactly the segments on one path connected. It changes nothing.
 *
 * It works down from the controller. On each segment it closes the muxes that are not on the path,
 * emptying them deepest first, and then sets the one that is. A write to a mux is safe once everything
 * beside its own route is closed, since the address rules make its address unique along that route.
 * So an unknown mux is always closed before anything deeper is written to.
 */
import type { Address } from "../../../common/address.js";
import { CLOSED, type Mux, type MuxState } from "../tree/mux.js";
import type { Port } from "../tree/tree.js";

export interface MuxWrite {
  readonly mux: Mux;
  /** The port to connect, or none. */
  readonly to: Port | undefined;
}

/** Why there is no route. */
export type Blockage =
  /** A mux on the path cannot be set. */
  | { readonly kind: "unset"; readonly mux: Mux }
  /** A mux beside the path cannot be closed, and hides another user of an address that is needed. */
  | { readonly kind: "shadowed"; readonly mux: Mux; readonly address: Address };

export type Route =
  | Blockage
  | {
      readonly kind: "ready";
      readonly writes: readonly MuxWrite[];
      /** Whether every mux beside the path is closed, so that the route holds for any address. */
      readonly isExact: boolean;
    };

/** What a route may rely on. */
export interface MuxView {
  stateOf(mux: Mux): MuxState;
  /** Whether a mux has used up its attempts. */
  hasFailed(mux: Mux): boolean;
}

export function stateAfter({ to }: MuxWrite): MuxState {
  return to ? { kind: "open", port: to } : CLOSED;
}

/** The addresses that are written to in switching a mux. */
function addressesOf({ spec }: Mux): readonly Address[] {
  switch (spec.switch.kind) {
    case "register":
      return [spec.switch.address];
    case "pins":
      return spec.switch.addresses;
    case "kernel":
      return [];
  }
}

class Router {
  readonly #writes: MuxWrite[] = [];
  /** Muxes that are connected, may be open, and cannot be closed. */
  readonly #stuck: Mux[] = [];

  /** @param empties Whether to close what is behind a mux before that is switched. */
  constructor(
    private readonly view: MuxView,
    private readonly empties: boolean,
  ) {}

  /** Connects the path as far as a port, and leaves the muxes on that port as they are. */
  connect(target: Port): Blockage | undefined {
    for (const port of target.route) {
      const { mux } = port;
      if (!mux) continue;
      this.closeAll(mux.device.port, mux);
      const blockage = this.set(mux, port);
      if (blockage) return blockage;
    }
    return undefined;
  }

  /** Sets a mux on a connected segment, unless it is known to be set. */
  set(mux: Mux, to: Port | undefined): Blockage | undefined {
    if (mux.spec.switch.kind === "kernel") return to?.bus === undefined ? { kind: "unset", mux } : undefined;
    const shadowed = this.#shadow(addressesOf(mux));
    if (shadowed) return shadowed;
    const state = this.#stateOf(mux);
    if (state.kind === "open" ? state.port === to : state.kind === "closed" && !to) return undefined;
    if (this.view.hasFailed(mux)) return { kind: "unset", mux };
    this.#write(mux, to);
    return undefined;
  }

  /** Closes the muxes on a connected segment, but for the one that the path goes through. */
  closeAll(segment: Port, keep?: Mux): void {
    if (segment.muxes.size === 0) return;
    for (const mux of segment.muxes) if (mux !== keep && this.#stateOf(mux).kind === "unknown") this.#close(mux);
    for (const mux of segment.muxes) if (mux !== keep && this.#stateOf(mux).kind === "open") this.#close(mux);
  }

  /** The route, for a transfer to these addresses. */
  finish(addresses: readonly Address[]): Route {
    return this.#shadow(addresses) ?? { kind: "ready", writes: this.#writes, isExact: this.#stuck.length === 0 };
  }

  #stateOf(mux: Mux): MuxState {
    for (const write of this.#writes) if (write.mux === mux) return stateAfter(write);
    return this.view.stateOf(mux);
  }

  #shadow(addresses: readonly Address[]): Blockage | undefined {
    for (const mux of this.#stuck) {
      const address = addresses.find((wanted) => mux.ports.some((port) => port.addresses.counts.has(wanted)));
      if (address !== undefined) return { kind: "shadowed", mux, address };
    }
    return undefined;
  }

  #close(mux: Mux): void {
    const isShadowed = this.#stuck.length > 0 && this.#shadow(addressesOf(mux));
    if (mux.spec.alwaysOpen || this.view.hasFailed(mux) || isShadowed) this.#stuck.push(mux);
    else if (mux.spec.switch.kind !== "kernel") this.#write(mux, undefined);
  }

  #write(mux: Mux, to: Port | undefined): void {
    const state = this.#stateOf(mux);
    if (this.empties && state.kind === "open" && this.#canEmpty(mux, state.port)) {
      // What is stuck down there is disconnected along with it.
      const stuck = this.#stuck.length;
      this.closeAll(state.port);
      this.#stuck.length = stuck;
    }
    this.#writes.push({ mux, to });
  }

  /**
   * After a fault, a neighbour may be open too, and would overhear writes behind this mux. What is
   * open down there is then left, to be closed when it is next connected.
   */
  #canEmpty(mux: Mux, segment: Port): boolean {
    if (segment.muxes.size === 0) return false;
    const overhears = (other: Mux): boolean => {
      const { kind } = this.#stateOf(other);
      return other !== mux && (kind === "open" || kind === "unknown") && !this.#stuck.includes(other);
    };
    return (
      [...segment.muxes].some((below) => this.#stateOf(below).kind === "open") &&
      ![...mux.device.port.muxes].some(overhears)
    );
  }
}

/** For a transfer to these addresses on a port. */
export function routeTo(target: Port, addresses: readonly Address[], view: MuxView): Route {
  const router = new Router(view, true);
  const blockage = router.connect(target);
  if (blockage) return blockage;
  router.closeAll(target);
  return router.finish(addresses);
}

/** For setting one mux. The muxes beside it and behind it are left as they are. */
export function routeFor({ mux, to }: MuxWrite, view: MuxView): Route {
  const router = new Router(view, false);
  return router.connect(mux.device.port) ?? router.set(mux, to) ?? router.finish([]);
}
