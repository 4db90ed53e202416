/** A part that is removed from the tree is still on the wire, so its addresses stay with the stake that had it. */
import type { Address } from "../../common/address.js";
import { isUnder } from "../../common/path.js";
import type { Device, Port } from "../i2c/tree/tree.js";
import { type Asset, overlap } from "./asset.js";

interface Removal {
  readonly device: Device;
  /** Its own, and those of what was reserved behind it: the server can no longer close a mux that is removed. */
  readonly addresses: Set<Address>;
}

function withAllBehind(device: Device): Device[] {
  const children = device.mux?.ports.flatMap(({ devices }) => [...devices.values()]) ?? [];
  return [device, ...children.flatMap(withAllBehind)];
}

/** False if the removal failed, or the same part has been declared there again. */
function isGone({ port, spec }: Device): boolean {
  return port.devices.get(spec.name)?.spec.part !== spec.part;
}

export class Vacated<Stake extends { readonly asset: Asset }> {
  /** For each stake, by the path of the device. */
  readonly #removals = new Map<Stake, Map<string, Removal>>();

  /** To be called while the device is still in the tree. */
  note(stake: Stake, device: Device): void {
    const removals = this.#removals.get(stake) ?? new Map<string, Removal>();
    const declared = withAllBehind(device)
      .filter(({ path }) => overlap(path, stake.asset.key))
      .flatMap(({ spec }) => spec.claims.map(({ address }) => address));
    const earlier = [...removals].flatMap(([path, { addresses }]) =>
      isUnder(path, device.path) ? [...addresses] : [],
    );
    removals.set(device.path, { device, addresses: new Set([...declared, ...earlier]) });
    this.#removals.set(stake, removals);
  }

  forget(stake: Stake): void {
    this.#removals.delete(stake);
  }

  /** The stakes that had the address on this port, upstream or downstream. */
  at(port: Port, address: Address): Stake[] {
    const found: Stake[] = [];
    for (const [stake, removals] of this.#removals) {
      for (const { device, addresses } of removals.values())
        if (addresses.has(address) && overlap(port.path, device.port.path) && isGone(device)) found.push(stake);
    }
    return found;
  }
}
