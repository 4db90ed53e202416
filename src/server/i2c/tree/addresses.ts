/**
 * The address rules. An address may repeat only on ports that can never be connected together, so it
 * conflicts with its own port, what is downstream and what is upstream. Each port counts the users at
 * and below it, and so a check walks only the ancestors. A shared address belongs to one driver
 * throughout a controller's port.
 */
import { type Address, formatAddress, isReserved, isTenBit } from "../../../common/address.js";
import { BuswayError } from "../../../common/errors.js";
import type { AddressSource, AddressUse } from "../../../common/names.js";
import type { Mux } from "./mux.js";
import type { Claim, Device, Port } from "./tree.js";

export class AddressBook {
  /** The devices on this port, by each address that they have to themselves. */
  readonly exclusive = new Map<Address, Device>();
  /** The devices on this port, by each address that they share. */
  readonly shared = new Map<Address, Set<Device>>();
  /** How many devices at and below this port have each address. */
  readonly counts = new Map<Address, number>();
}

function recordUser(device: Device, { address, source }: Claim, isUser: boolean): void {
  const { exclusive, shared } = device.port.addresses;
  if (source === "shared") {
    const sharers = shared.get(address) ?? new Set();
    if (isUser) shared.set(address, sharers.add(device));
    else if (sharers.delete(device) && sharers.size === 0) shared.delete(address);
  } else if (isUser) exclusive.set(address, device);
  else exclusive.delete(address);
}

export function recordClaims(device: Device, change: 1 | -1): void {
  for (const claim of device.spec.claims) {
    const { address } = claim;
    recordUser(device, claim, change > 0);
    for (const { addresses } of device.port.route) {
      const users = (addresses.counts.get(address) ?? 0) + change;
      if (users > 0) addresses.counts.set(address, users);
      else addresses.counts.delete(address);
    }
  }
}

function usersOn({ addresses }: Port, address: Address): Iterable<Device> {
  const owner = addresses.exclusive.get(address);
  return owner ? [owner] : (addresses.shared.get(address) ?? []);
}

/** The devices that have an address at or below a port. */
export function* usersUnder(port: Port, address: Address): Generator<Device, undefined> {
  if (!port.addresses.counts.has(address)) return;
  yield* usersOn(port, address);
  for (const mux of port.muxes) for (const child of mux.ports) yield* usersUnder(child, address);
}

/** The declared devices that answer to an address while a port is connected: on it, or upstream. */
export function reached(port: Port, address: Address): Device[] {
  const devices: Device[] = [];
  for (const { addresses } of port.route) {
    const owner = addresses.exclusive.get(address);
    if (owner) devices.push(owner);
    else if (addresses.shared.size > 0) devices.push(...(addresses.shared.get(address) ?? []));
  }
  return devices;
}

export function sourceOf(device: Device, address: Address): AddressSource | undefined {
  return device.spec.claims.find((claim) => claim.address === address)?.source;
}

/** One of the devices that share an address under a controller's port, if it is shared. */
function sharer(port: Port, address: Address): Device | undefined {
  const user = usersUnder(port.root, address).next().value;
  return user && sourceOf(user, address) === "shared" ? user : undefined;
}

function rival(device: Device, { address, source }: Claim): Device | undefined {
  const { port, spec } = device;
  const sharing = sharer(port, address);
  if (sharing) return source === "shared" && sharing.spec.driver === spec.driver ? undefined : sharing;
  if (source === "shared") return usersUnder(port.root, address).next().value;
  return reached(port, address)[0] ?? usersUnder(port, address).next().value ?? neighbour(port, address);
}

/**
 * Whether two muxes on one segment can be open at once. The kernel opens its own whenever it likes. Two
 * of the kernel's are the board's affair: that is warned of, and a transfer that could collide is refused.
 */
function mayOverlap({ spec: a }: Mux, { spec: b }: Mux): boolean {
  const kernels = Number(a.switch.kind === "kernel") + Number(b.switch.kind === "kernel");
  return kernels === 1 || (kernels === 0 && Boolean(a.alwaysOpen || b.alwaysOpen));
}

/** A mux that the server cannot close shares an address space with the muxes beside it. */
export function neighbour(port: Port, address: Address, overlaps = mayOverlap): Device | undefined {
  for (const { mux } of port.route) {
    for (const other of mux?.device.port.muxes ?? []) {
      if (!mux || other === mux || !overlaps(mux, other)) continue;
      for (const child of other.ports) for (const user of usersUnder(child, address)) return user;
    }
  }
  return undefined;
}

export function placeOf(holder: Device, port: Port): AddressUse {
  if (holder.port === port) return "local";
  return port.route.includes(holder.port) ? "upstream" : "downstream";
}

function inUse(device: Device, { address, source }: Claim, holder: Device): BuswayError {
  const { port, path } = device;
  const place = placeOf(holder, port);
  let where = place === "local" ? "there" : `${place}, on ${holder.port.path}`;
  if (place === "downstream" && !holder.port.route.includes(port)) {
    const isShared = source === "shared" || sourceOf(holder, address) === "shared";
    where = `on ${holder.port.path}, and ${isShared ? `a shared address has one use under ${port.root.path}` : "a mux between them cannot be closed, or is switched by the kernel"}`;
  }
  const verb = { declared: "uses", claimed: "claims", shared: "shares" }[sourceOf(holder, address) ?? "declared"];
  const who = holder.address === address ? String(holder) : `${holder} at ${holder.spec.name}`;
  const what =
    source === "declared" ? formatAddress(address) : `${formatAddress(address)}, which ${device.spec.part} also needs,`;
  const message = `${what} is taken on ${port.path}: ${who} ${verb} it ${where}`;
  return new BuswayError("ADDRESS_IN_USE", message, { path, conflict: holder.path });
}

export function tenBitRefusal(port: Port, address: Address, path: string): BuswayError | undefined {
  if (!isTenBit(address) || port.controller.backend.capabilities.tenBit) return undefined;
  return new BuswayError("UNSUPPORTED", `${port.controller.name} cannot send 10-bit addresses`, { path });
}

export function reservedRefusal(address: Address, path: string): BuswayError {
  const message = `${formatAddress(address)} is reserved by I2C; if a part really is there, give it allow-reserved`;
  return new BuswayError("ADDRESS_RESERVED", message, { path });
}

/** For each address that a new device cannot have, the reason. */
export function addressObstacles(device: Device): BuswayError[] {
  const { port, path, spec } = device;
  return spec.claims.flatMap((claim) => {
    if (isReserved(claim.address) && !spec.allowReserved) return reservedRefusal(claim.address, path);
    const holder = rival(device, claim);
    return holder ? inUse(device, claim, holder) : (tenBitRefusal(port, claim.address, path) ?? []);
  });
}

export interface AddressMapEntry {
  readonly address: Address;
  readonly use: AddressUse;
  readonly holders: readonly Device[];
}

/** The devices that keep others from having an address on a port. */
export function holdersOf(port: Port, address: Address): Device[] {
  if (sharer(port, address)) return [...usersUnder(port.root, address)];
  return [...new Set([...reached(port, address), ...usersUnder(port, address)])];
}

export function addressMap(port: Port): AddressMapEntry[] {
  const addresses = [...port.root.addresses.counts.keys()].sort((a, b) => a - b);
  return addresses.flatMap((address) => {
    const holders = holdersOf(port, address);
    const [first] = holders;
    if (!first) return [];
    return { address, use: sourceOf(first, address) === "shared" ? "shared" : placeOf(first, port), holders };
  });
}
