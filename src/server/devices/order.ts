/** The order in which to visit devices so that the muxes are written least. */
import type { Controller, Device, Port } from "../i2c/tree/tree.js";

interface Tour {
  readonly ports: readonly Port[];
  /** How many muxes it leaves open. */
  readonly depth: number;
  /** It begins where the muxes already stand. */
  readonly open: boolean;
}

/** The mux writes from one port to another: one for each mux that is on only one route, or switches. */
function writesBetween(from: Port, to: Port): number {
  const shared = from.route.filter((port, depth) => port === to.route[depth]).length;
  const switches = from.route[shared]?.mux !== undefined && from.route[shared]?.mux === to.route[shared]?.mux;
  return from.route.length + to.route.length - 2 * shared - Number(switches);
}

/** The deepest port under this one that was connected when last known. */
export function connectedPort(port: Port): Port {
  for (const { knowledge } of port.muxes)
    if (knowledge.state.kind === "open") return connectedPort(knowledge.state.port);
  return port;
}

/**
 * Each branch is finished before the next: the open one first, and the deepest last, as that need not be
 * closed. Sometimes it pays to come back and end in a deep branch beside the open path, so those are tried too.
 */
function orderUnder(root: Port, byPort: ReadonlyMap<Port, readonly Device[]>): Port[] {
  const start = connectedPort(root);
  const endings: (readonly Port[])[] = [[]];
  const join = (tours: readonly Tour[], open: boolean, depth: number): Tour => {
    const sorted = tours
      .filter(({ ports }) => ports.length > 0)
      .sort((a, b) => Number(b.open) - Number(a.open) || a.depth - b.depth);
    if (open) endings.push(sorted.at(-1)?.ports ?? []);
    return { ports: sorted.flatMap(({ ports }) => ports), depth: depth + (sorted.at(-1)?.depth ?? 0), open };
  };
  const tourOf = (port: Port): Tour => {
    const local = { ports: byPort.get(port)?.length ? [port] : [], depth: 0, open: port === start };
    const behind = byPort.has(port) ? [...port.muxes] : [];
    return join(
      [
        local,
        ...behind.map((mux) =>
          join(
            mux.ports.map(tourOf),
            start.route.some((on) => on.mux === mux),
            1,
          ),
        ),
      ],
      start.route.includes(port),
      0,
    );
  };
  const { ports } = tourOf(root);
  const writes = (order: readonly Port[]): number =>
    order.reduce((sum, port, index) => sum + writesBetween(order[index - 1] ?? start, port), 0);
  return endings
    .map((last) => [...new Set([...last.toReversed(), ...ports.toReversed()])].reverse())
    .reduce((best, order) => (writes(order) < writes(best) ? order : best));
}

export function visitingOrder(controller: Controller, devices: readonly Device[]): Device[] {
  const byPort = new Map<Port, Device[]>();
  for (const device of devices) {
    for (const port of device.port.route) if (!byPort.has(port)) byPort.set(port, []);
    byPort.get(device.port)?.push(device);
  }
  return controller.ports.flatMap((root) => orderUnder(root, byPort)).flatMap((port) => byPort.get(port) ?? []);
}

function byController(devices: readonly Device[]): Map<Controller, Device[]> {
  const groups = new Map<Controller, Device[]>();
  for (const device of devices) {
    const group = groups.get(device.port.controller);
    if (group) group.push(device);
    else groups.set(device.port.controller, [device]);
  }
  return groups;
}

/** Devices to visit. */
export interface DeviceSet {
  /** In the order in which they are reported. */
  readonly all: readonly Device[];
  readonly byController: ReadonlyMap<Controller, readonly Device[]>;
}

export function deviceSetOf(all: readonly Device[]): DeviceSet {
  return { all, byController: byController(all) };
}
