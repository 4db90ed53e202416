/**
 * The muxes as this command has set them. A selection never reaches the wire: it only decides which port the server
 * is asked for. It is shared by all of the command's processes, and every mux begins closed.
 */
import { type Address, formatAddress } from "../../../common/address.js";
import { isUnder } from "../../../common/path.js";
import { hex, list } from "../../../common/text.js";
import type { MuxControl, Occupant } from "../../../gen/busway/v1/adapter_pb.js";
import { Errno } from "../kernel/call.js";
import type { Adapter } from "./adapter.js";
import type { Message } from "./messages.js";

/** The values of the muxes' control registers, by the muxes' paths. */
type Values = ReadonlyMap<string, number>;

function selectedPorts({ channels }: MuxControl, value: number): string[] {
  const field = channels.reduce((bits, channel) => bits | channel.value, 0);
  const hasEnableBit = channels.reduce((bits, channel) => bits & channel.value, field) !== 0;
  return channels
    .filter((channel) => (value & (hasEnableBit ? field : channel.value)) === channel.value)
    .map(({ port }) => port);
}

/** The adapter's port, and those under it that are connected. The server lists parents before their children. */
function connectedPorts({ port, muxes }: Adapter, values: Values): string[] {
  const ports = [port];
  if (values.size === 0) return ports;
  for (const { path, port, control } of muxes) {
    const value = values.get(path);
    if (value && control && ports.includes(port)) ports.push(...selectedPorts(control, value));
  }
  return ports;
}

/** The declared devices that would answer at an address. */
function answering(adapter: Adapter, ports: readonly string[], address: Address): Occupant[] {
  return (
    adapter.byAddress.get(address)?.filter(({ port }) => ports.includes(port) || isUnder(adapter.port, port)) ?? []
  );
}

function clash(cause: string, devices: readonly Occupant[]): Errno {
  const paths = list(devices.map(({ path }) => path));
  return new Errno(
    "EADDRINUSE",
    `${cause} would make these answer together: ${paths}. Close a port before opening another`,
  );
}

/** The ports that have none of the others under them. */
function deepest(ports: readonly string[]): string[] {
  return [...new Set(ports)].filter((port) => !ports.some((other) => other !== port && isUnder(other, port)));
}

export type Route =
  | { readonly kind: "port"; readonly port: string; readonly reachesMux: boolean }
  | { readonly kind: "mux"; readonly mux: Occupant };

export class Selections {
  #values: Values = new Map();
  /**
   * The devices for which the latest selection was refused. A script that ignores the error would otherwise read the
   * one on its earlier port, and take it for the one on the port that it asked for.
   */
  readonly #refused = new Map<string, Errno>();
  /** The muxes with several registers whose pointer was last aimed at the control register. */
  readonly #aimedAtControl = new Set<string>();
  /** The routes to single devices that are no muxes, which depend on nothing but the selections. */
  #plainRoutes = new WeakMap<Adapter, Map<Address, Route>>();

  /** Where a transfer goes: to a port of the server, or to a control register that is kept here. */
  route(adapter: Adapter, messages: readonly Message[]): Route {
    const address = messages[0]?.address;
    if (address === undefined || messages.some((message) => message.address !== address))
      return this.#findRoute(adapter, messages);
    const routes = this.#plainRoutes.get(adapter) ?? new Map<Address, Route>();
    const known = routes.get(address);
    if (known) return known;
    const route = this.#findRoute(adapter, messages);
    if (route.kind === "port" && !route.reachesMux) this.#plainRoutes.set(adapter, routes.set(address, route));
    return route;
  }

  #findRoute(adapter: Adapter, messages: readonly Message[]): Route {
    const connected = connectedPorts(adapter, this.#values);
    const devices = messages.map(({ address }) => this.#deviceAt(adapter, connected, address));
    const mux = devices.find((device) => device?.control && adapter.muxes.includes(device));
    if (
      mux &&
      this.#usesControl(
        mux,
        messages.filter((_, index) => devices[index] === mux),
      )
    ) {
      if (devices.every((device) => device === mux)) return { kind: "mux", mux };
      throw new Errno("EOPNOTSUPP", `${mux.path} switches only at a STOP: give it a transfer of its own`);
    }
    const [port = adapter.port, ...others] = deepest([
      adapter.port,
      ...devices.flatMap((device) => device?.port ?? connected),
    ]);
    if (others.length === 0) return { kind: "port", port, reachesMux: devices.some((device) => device?.mux) };
    const undeclared = messages.find((_, index) => !devices[index]);
    const why = undeclared
      ? `nothing is declared at ${formatAddress(undeclared.address)} to choose between them`
      : "one transfer cannot use both";
    throw new Errno("EOPNOTSUPP", `${list([port, ...others])} are selected together, and ${why}`);
  }

  /** Runs a transfer that `route` gave to a mux, and gives the bytes of each read. The last byte written counts. */
  exchange(adapter: Adapter, { path, control }: Occupant, messages: readonly Message[]): Uint8Array[] {
    let written: number | undefined;
    const reads: Uint8Array[] = [];
    for (const message of messages) {
      if ("read" in message) reads.push(new Uint8Array(message.read).fill(written ?? this.#values.get(path) ?? 0));
      else written = message.write.subarray(control?.register.length).at(-1) ?? written;
    }
    if (written !== undefined) this.#select(adapter, path, written);
    return reads;
  }

  #select(adapter: Adapter, mux: string, value: number): void {
    const values = new Map(this.#values).set(mux, value);
    const connected = connectedPorts(adapter, values);
    this.#refused.clear();
    this.#plainRoutes = new WeakMap();
    for (const address of adapter.byAddress.keys()) {
      const devices = answering(adapter, connected, address);
      if (devices.length < 2) continue;
      const refusal = clash(`writing ${hex(value)} to ${mux}`, devices);
      for (const { path } of devices) this.#refused.set(path, refusal);
    }
    const [refusal] = this.#refused.values();
    if (refusal) throw refusal;
    this.#values = values;
  }

  #deviceAt(adapter: Adapter, connected: readonly string[], address: Address): Occupant | undefined {
    const devices = answering(adapter, connected, address);
    if (devices.length > 1) throw clash("the muxes' selections", devices);
    const [device] = devices;
    const refusal = device && this.#refused.get(device.path);
    if (refusal) throw refusal;
    return device;
  }

  /** A probe with no bytes goes to the real mux, and so does the use of any other register. */
  #usesControl({ path, control }: Occupant, messages: readonly Message[]): boolean {
    if (messages.every((message) => ("read" in message ? message.read : message.write.length) === 0)) return false;
    const register = control?.register[0];
    if (register === undefined) return true;
    const pointers = messages.flatMap((message) => ("write" in message ? [...message.write.subarray(0, 1)] : []));
    if (pointers.some((pointer) => pointer !== register)) this.#aimedAtControl.delete(path);
    else if (pointers.length > 0) this.#aimedAtControl.add(path);
    return this.#aimedAtControl.has(path);
  }
}
