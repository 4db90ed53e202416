/** Keeps the bus numbers that a tree's aliases give to the channels of muxes, since scripts for the board use them. */
import type { Bus } from "./controllers.js";
import { type DtNode, descendants } from "./node.js";
import type { Notes } from "./notes.js";
import type { Keys } from "./part.js";
import type { Planned } from "./plan.js";

interface Board {
  readonly buses: readonly Bus[];
  readonly planned: readonly Planned[];
  /** The declarations that fitted, by path. */
  readonly devices: Readonly<Record<string, Keys>>;
}

/** The declarations, with `buses` on each mux that has numbered channels. */
export function withChannelNumbers(
  root: DtNode,
  numbers: ReadonlyMap<string, number>,
  { buses, planned, devices }: Board,
  notes: Notes,
): Record<string, Keys> {
  const kept = new Set(buses.map(({ node }) => node.path));
  const numbered = { ...devices };
  for (const { path, node, channels } of planned) {
    const aliased = [...channels].filter(([, channel]) => numbers.has(channel.path));
    if (aliased.length === 0 || !devices[path] || notes.isLeftOut(node)) continue;
    const byPort = aliased.map(([port, channel]) => [port, numbers.get(channel.path)]);
    numbered[path] = { ...devices[path], buses: Object.fromEntries(byPort) };
    for (const [, channel] of aliased) kept.add(channel.path);
  }
  for (const node of descendants(root)) {
    const bus = numbers.get(node.path);
    if (bus !== undefined && !kept.has(node.path) && !notes.isLeftOut(node))
      notes.warn("bus-number", node, `its alias i2c${bus} is not kept, as it is not a port of its own`);
  }
  return numbered;
}
