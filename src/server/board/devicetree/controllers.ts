/** Finds the I2C and GPIO controllers: those nodes that are not themselves reached over I2C. */
import { cell, compatibles, type DeviceTree, type DtNode, isEnabled, strings } from "./node.js";
import { isBusName, type Notes } from "./notes.js";

export interface Bus {
  readonly node: DtNode;
  readonly name: string;
  readonly entry: object;
}

/** Linux's bus numbers, by the path of the node. */
export function busNumbers({ root }: DeviceTree): Map<string, number> {
  const aliases = root.children.find(({ name }) => name === "aliases");
  const numbers = new Map<string, number>();
  for (const alias of aliases?.properties.keys() ?? []) {
    const [path] = aliases && /^i2c(0|[1-9]\d{0,4})$/.test(alias) ? strings(aliases, alias) : [];
    if (path !== undefined && !numbers.has(path)) numbers.set(path, Number(alias.slice(3)));
  }
  return numbers;
}

function isBus(node: DtNode): boolean {
  // A master with several ports has a node for each, and those are the buses.
  if (node.children.some(({ name }) => name.startsWith("i2c-bus@"))) return false;
  if (isBusName(node)) return node.properties.has("compatible") || node.properties.has("reg");
  return cell(node, "#size-cells") === 0 && compatibles(node).some((name) => /(^|[,-])(i2c|smbus)(-|$)/.test(name));
}

export function findControllers(root: DtNode, numbers: ReadonlyMap<string, number>): { i2c: DtNode[]; gpio: DtNode[] } {
  const found = { i2c: [] as DtNode[], gpio: [] as DtNode[] };
  const visit = (node: DtNode): void => {
    if (node.properties.has("i2c-parent")) return;
    if (numbers.has(node.path) || isBus(node)) return void found.i2c.push(node);
    if (node.properties.has("gpio-controller")) found.gpio.push(node);
    node.children.forEach(visit);
  };
  root.children.forEach(visit);
  return found;
}

/** A mux can name a bus as its parent only if the bus has a phandle. */
const isUnused = ({ children, properties }: DtNode): boolean => children.length === 0 && !properties.has("phandle");

function speedOf(node: DtNode, notes: Notes): object {
  const speed = cell(node, "bus-frequency") ?? cell(node, "clock-frequency");
  if (speed === undefined) return {};
  if (speed >= 1000 && speed <= 5_000_000) return { simulated: { speed } };
  notes.warn("bus", node, `its speed, ${speed} Hz, is out of range and is not kept`);
  return {};
}

/** Notes why a bus is left out, or why one that is kept may not be there. */
function isWorthKeeping(node: DtNode, notes: Notes): boolean {
  if (!isEnabled(node)) {
    notes.leaveOut("disabled", node, "it is disabled");
    return false;
  }
  const { parent } = node;
  if (!parent || !compatibles(parent).includes("ibm,fsi-i2c-master")) return true;
  const why = "an FSI bus exists only once Linux has found the host's processor";
  if (!isUnused(node)) {
    notes.warn("bus", node, `${why}; until then, the server will not start with it`);
    return true;
  }
  // A master has a dozen ports or more, and one warning does for them all.
  if (parent.children.every(isUnused)) notes.leaveOut("bus", parent, `its buses are empty, and ${why}`);
  else notes.leaveOut("bus", node, `it is empty, and ${why}`);
  return false;
}

export function chooseBuses(nodes: readonly DtNode[], numbers: ReadonlyMap<string, number>, notes: Notes): Bus[] {
  // Linux numbers the other adapters from here, in the order in which it happens to probe them.
  let next = [...numbers.values()].reduce((a, b) => Math.max(a, b), -1) + 1;
  const used = new Set<number>();
  return nodes.flatMap((node) => {
    if (!isWorthKeeping(node, notes)) return [];
    const alias = numbers.get(node.path);
    const linux = alias === undefined || used.has(alias) ? next++ : alias;
    used.add(linux);
    if (linux !== alias)
      notes.warn("bus-number", node, `it has no alias, so its number, ${linux}, is a guess: check with i2cdetect -l`);
    if (node.properties.has("multi-master"))
      notes.warn("bus", node, "it has another master, which a hold does not keep off the bus");
    return { node, name: `i2c${linux}`, entry: { linux, ...speedOf(node, notes) } };
  });
}
