/**
 * What the names in an access file stand for. They are read against the board file alone, never against the board as
 * clients have left it, so no client can move a grant, or make a file unreadable that would take its own away.
 */
import { formatAddress } from "../../common/address.js";
import { invalid } from "../../common/errors.js";
import { NAME_PATTERN, parseDeviceComponent, splitPath } from "../../common/path.js";
import { list, quote, suggestion } from "../../common/text.js";
import type { Board } from "../board/board.js";
import { exactTarget } from "../gpio/pin-directory.js";
import type { Node } from "../i2c/tree/resolve.js";
import { Controller, Device, Port } from "../i2c/tree/tree.js";
import { EVERYTHING } from "./format.js";
import type { GrantKind, Subject } from "./grants.js";

/** The components that follow a port, as the server writes them: a device, one of its ports, a device again. */
function spell(components: readonly string[]): string[] {
  return components.map((component, index) => {
    const address = index % 2 === 0 ? parseDeviceComponent(component)?.address : undefined;
    if (address !== undefined) return formatAddress(address);
    if (index % 2 === 0 ? NAME_PATTERN.test(component) : /^\d{1,2}$/.test(component)) return component;
    throw invalid(`${quote(component)} is not ${index % 2 === 0 ? "an address such as 0x48" : "a port's number"}`);
  });
}

function portOf(node: Controller | Device, name: string): Port | undefined {
  return (node instanceof Controller ? node.ports : node.mux?.ports)?.find((port) => port.name === name);
}

function noSuchPort(node: Controller | Device, name: string): Error {
  const ports = node instanceof Controller ? node.ports : node.mux?.ports;
  if (!ports) return invalid(`${node.path} is ${node}, not a mux, so it has no port ${quote(name)}`);
  const hint = /^0x/i.test(name) && ports[0] ? `; did you mean ${quote(`${ports[0].path}/${name}`)}?` : "";
  return invalid(`${node.path} has no port ${quote(name)} (ports: ${list(ports.map((port) => port.name))})${hint}`);
}

export class Subjects {
  /** Warnings of names that are good, but stand for nothing yet. */
  readonly notes: string[] = [];
  /** A large file names few things, many times. */
  readonly #known = new Map<string, Subject>();

  constructor(private readonly board: Board) {}

  /** Throws if the board file has nothing of that name. */
  find(kind: GrantKind, written: string): Subject {
    const key = `${kind} ${written}`;
    const subject = this.#known.get(key) ?? this.#resolve(kind, written);
    if (this.#known.size < 4096) this.#known.set(key, subject);
    return subject;
  }

  #resolve(kind: GrantKind, written: string): Subject {
    if (written === EVERYTHING) return { kind, name: written, pin: undefined };
    switch (kind) {
      case "path":
        return { kind, name: this.#path(written), pin: undefined };
      case "gpio":
        return { kind, name: this.#pins(written), pin: undefined };
      case "dpio":
        return { kind, name: written, pin: this.#pinOfDpio(written) };
    }
  }

  #note(words: () => string): void {
    if (this.notes.length < 20) this.notes.push(words());
  }

  #pinOfDpio(name: string): string | undefined {
    const { baseline, gpio } = this.board;
    const [declared, current] = [baseline.dpios.get(name), gpio.dpios.get(name)?.pin];
    const pin = declared && exactTarget(declared);
    const prefix = `a grant names the DPIO ${quote(name)}, which`;
    if (!current) this.#note(() => `${prefix} is not defined yet${suggestion(name, gpio.dpios.keys())}`);
    else if (pin && pin !== exactTarget(current))
      this.#note(() => `${prefix} the board file has on ${pin}; it does not reach the one on ${current.target}`);
    return pin;
  }

  #pins(target: string): string {
    const { baseline, policy } = this.board;
    const pin = baseline.pins.controllers.has(target) ? undefined : baseline.pins.findPin(policy, target);
    const { provider } = pin?.controller ?? baseline.pins.findController(policy, target);
    if (provider.kind === "expander")
      throw invalid(`an expander's pins go with its device: write path: ${provider.device.path}`);
    return pin?.target ?? target;
  }

  #path(written: string): string {
    const [first, ...others] = splitPath(written);
    // An alias is spelt as the controller that it was declared to be, whose one port is 0.
    const rest = this.board.tree.aliases.has(first) && others[0] === "0" ? others.slice(1) : others;
    let node = this.#start(first);
    for (const [index, component] of rest.entries()) {
      const next = node instanceof Port ? this.#deviceOn(node, component) : portOf(node, component);
      if (!next) return this.#beyond(node, rest.slice(index));
      node = next;
    }
    return node.path;
  }

  #start(name: string): Node {
    const { tree, baseline } = this.board;
    const bus = /^\d{1,7}$/.test(name) ? Number(name) : tree.aliases.get(name);
    const node =
      bus === undefined ? (tree.controllers.get(name) ?? baseline.labels.get(name)) : baseline.portOfBus(bus);
    if (node) return node;
    if (bus !== undefined) throw invalid(`no port of the board is Linux bus ${bus}; "busway tree" shows their numbers`);
    if (tree.labels.has(name))
      throw invalid(`the label ${quote(name)} is not in the board file, so a client could move it: write the path`);
    const hint = suggestion(name, [...tree.controllers.keys(), ...baseline.labels.keys()]);
    throw invalid(
      `no controller or label is called ${quote(name)} (controllers: ${list(tree.controllers.keys())})${hint}`,
    );
  }

  #deviceOn(port: Port, component: string): Device | undefined {
    const device = this.board.baseline.devices.get(`${port.path}/${spell([component])[0]}`);
    const part = parseDeviceComponent(component)?.part;
    if (device && part !== undefined && part !== device.spec.part && !this.#wasRemoved(device))
      throw invalid(`there is no ${quote(component)}: ${device.path} is ${device}`);
    return device;
  }

  /** A path may run on past what the board file declares, through what clients may add there. */
  #beyond(node: Node, rest: readonly string[]): string {
    if (node instanceof Port) {
      const components = spell(rest);
      const [name = ""] = components;
      // One that has a name in place of an address is a mux, or a misspelt address.
      const needsMux = components.length > 1 || NAME_PATTERN.test(name);
      if (needsMux && !node.devices.get(name)?.mux)
        this.#note(() => `a grant is behind ${node.path}/${name}, where no mux is declared yet`);
      return [node.path, ...components].join("/");
    }
    if (node instanceof Device && this.#wasRemoved(node))
      return [node.port.path, ...spell([node.spec.name, ...rest])].join("/");
    throw noSuchPort(node, rest[0] ?? "");
  }

  /**
   * Another part may then be in its place. Only a stored removal counts: neither a client nor a restart can undo that,
   * so neither can turn a good file bad.
   */
  #wasRemoved(device: Device): boolean {
    return this.board.store.file !== undefined && device.port.devices.get(device.spec.name) !== device;
  }
}
