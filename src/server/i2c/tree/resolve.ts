/** From a path, as a user spelt it, to a place in the tree. */
import { type Address, formatAddress } from "../../../common/address.js";
import { BuswayError, invalid } from "../../../common/errors.js";
import { parseDeviceComponent, splitPath } from "../../../common/path.js";
import { list, quote, suggestion } from "../../../common/text.js";
import { addressOf, Controller, Device, devicesOn, Port, pathAt, type Tree } from "./tree.js";

/** An address on a port where no device is declared. */
export class Vacancy {
  readonly path: string;

  constructor(
    readonly port: Port,
    readonly address: Address,
  ) {
    this.path = pathAt(port, address);
  }
}

export type Node = Controller | Port | Device;
export type Place = Node | Vacancy;

/** The tree as one caller sees it. Errors name only what is visible. */
export interface View {
  readonly tree: Tree;
  sees(node: Node): boolean;
  /** Whether nothing under the node is hidden or, with none, nothing at all. */
  seesAllOf(node: Place | undefined): boolean;
  /** What to say in place of "not found" where something might be hidden. */
  hidden(kind: "path" | "gpio" | "dpio", name: string): BuswayError | undefined;
}

function notFound(message: string, path: string): BuswayError {
  return new BuswayError("NOT_FOUND", message, { path });
}

function start(view: View, name: string, path: string): Node {
  const { controllers, labels, aliases } = view.tree;
  const bus = /^\d{1,7}$/.test(name) ? Number(name) : aliases.get(name);
  const node = bus === undefined ? (controllers.get(name) ?? labels.get(name)) : view.tree.portOfBus(bus);
  if (node && view.sees(node)) return node;
  if (bus !== undefined)
    throw notFound(`no port of this server is Linux bus ${bus}; "busway tree" shows their numbers`, path);
  const visible = (nodes: Map<string, Node>): string[] =>
    [...nodes].filter(([, n]) => view.sees(n)).map(([key]) => key);
  const hint = suggestion(name, [...visible(controllers), ...visible(labels)]);
  throw notFound(
    `no controller or label is called ${quote(name)} (controllers: ${list(visible(controllers))})${hint}`,
    path,
  );
}

function contents(view: View, port: Port): string {
  const devices = devicesOn(port).filter((device) => view.sees(device));
  return `devices on ${port.path}: ${list(devices.map((device) => `${device.spec.name} ${device}`))}`;
}

function onPort(view: View, port: Port, component: string, path: string): Device | Vacancy {
  const named = port.devices.get(component);
  if (named && view.sees(named)) return named;
  const wanted = parseDeviceComponent(component);
  if (!wanted) throw invalid(`${quote(component)} is not an address such as 0x48 (${contents(view, port)})`, path);
  const found = port.devices.get(formatAddress(wanted.address));
  const device = found && view.sees(found) ? found : undefined;
  if (wanted.part !== undefined && wanted.part !== device?.spec.part) {
    throw notFound(`there is no ${quote(component)} (${contents(view, port)})`, path);
  }
  return device ?? new Vacancy(port, wanted.address);
}

function step(view: View, from: Place, component: string, path: string): Place {
  if (from instanceof Port) return onPort(view, from, component, path);
  if (from instanceof Vacancy)
    throw notFound(`no mux is declared at ${from.path} (${contents(view, from.port)})`, path);
  const ports = (from instanceof Controller ? from.ports : from.mux?.ports)?.filter((port) => view.sees(port));
  if (!ports) throw notFound(`${from.path} is ${from}, not a mux, so it has no port ${quote(component)}`, path);
  const port = ports.find(({ name }) => name === component);
  if (port) return port;
  const hint = /^0x/i.test(component) && ports[0] ? `; did you mean ${quote(`${ports[0].path}/${component}`)}?` : "";
  throw notFound(
    `${from.path} has no port ${quote(component)} (ports: ${list(ports.map(({ name }) => name))})${hint}`,
    path,
  );
}

/** A search from `from` has failed. Unless all there is visible, the answer must not say whether anything is there. */
function concealed(view: View, from: Place | undefined, path: string, error: unknown): unknown {
  if (!(error instanceof BuswayError)) return error;
  const refusal = error.reason === "NOT_FOUND" && !view.seesAllOf(from) ? view.hidden("path", path) : undefined;
  return refusal ?? (error.path ? error : error.with({ path }));
}

function descend(view: View, [first, ...rest]: readonly [string, ...string[]], path: string): Place {
  let place: Place | undefined;
  try {
    place = start(view, first, path);
    // An alias is spelt as the controller that it was declared to be, whose one port is 0.
    for (const component of view.tree.aliases.has(first) && rest[0] === "0" ? rest.slice(1) : rest)
      place = step(view, place, component, path);
    return place;
  } catch (error) {
    throw concealed(view, place, path, error);
  }
}

export function resolve(view: View, path: string): Place {
  return descend(view, splitPath(path), path);
}

export function controllerOf(place: Place): Controller {
  if (place instanceof Controller) return place;
  return (place instanceof Port ? place : place.port).controller;
}

/**
 * The controller that a path is under. The rest of the path is left for later, when the caller has
 * the transaction: an operation queued ahead may add or remove what it names.
 */
export function resolveController(view: View, path: string): Controller {
  return controllerOf(descend(view, [splitPath(path)[0]], path));
}

export function resolveNode(view: View, path: string): Node {
  const place = resolve(view, path);
  if (!(place instanceof Vacancy)) return place;
  throw concealed(
    view,
    place,
    path,
    notFound(`no device is declared at ${place.path} (${contents(view, place.port)})`, path),
  );
}

/** What a query covers: the node at a path or, for the empty path, every controller. */
export function resolveScope(view: View, path: string): Node[] {
  return path === "" ? [...view.tree.controllers.values()].filter((c) => view.sees(c)) : [resolveNode(view, path)];
}

export function resolveDevice(view: View, path: string): Device {
  const node = resolveNode(view, path);
  if (node instanceof Device) return node;
  throw invalid(`${node.path} is a ${node instanceof Port ? "port" : "controller"}, not a device`, path);
}

/** A controller with one port stands for that port. */
export function asPort(view: View, place: Place, path: string): Port {
  if (place instanceof Port) return place;
  const parent = place instanceof Device ? place.mux : place;
  const ports = parent && "ports" in parent ? parent.ports : undefined;
  if (place instanceof Controller && ports?.length === 1 && ports[0]) return ports[0];
  if (place instanceof Device && !place.mux)
    throw invalid(`${place.path} is not a port; it is a device on the port ${place.port.path}`, path);
  const choices = ports?.filter((port) => view.sees(port)).map((port) => port.path);
  throw invalid(`${place.path} is not a port${choices ? `; choose one of ${list(choices)}` : ""}`, path);
}

export function resolvePort(view: View, path: string): Port {
  return asPort(view, resolve(view, path), path);
}

export interface Target {
  readonly port: Port;
  readonly address: Address;
}

export function asTarget(place: Place, path: string): Target {
  if (place instanceof Vacancy) return place;
  if (place instanceof Device) return { port: place.port, address: addressOf(place) };
  const port = place instanceof Port ? place.path : `${place.path}/0`;
  throw invalid(`${place.path} has no address; name a device, as in ${port}/0x48`, path);
}
