/** Where `powered-by` meets the core. While no device has it, each check is one look at a flag of the tree. */
import type { Address } from "../../../common/address.js";
import type { Caller } from "../lock/caller.js";
import type { Transaction } from "../transaction/transaction.js";
import type { Access } from "../wire/admit.js";
import type { Mux } from "./mux.js";
import type { Device, Port } from "./tree.js";

/** What shows whether a device has power. */
export interface Supply {
  /** Whether it could not be read when it was last looked at, so that the device's silence proves nothing. */
  readonly isInDoubt: boolean;
  /** Whether it was off when it was last read. */
  readonly wasOff: boolean;
  /**
   * Throws if the device must get no traffic.
   * @param within The caller's transaction, if it has one. The supply may be on the same controller.
   */
  check(caller: Caller, within?: Transaction): Promise<void>;
}

/** What is behind a mux that is off cannot be reached either. */
function onRoute({ route }: Port): Supply[] {
  return route.flatMap(({ mux }) => mux?.device.spec.supply ?? []);
}

/** Upstream first. */
export function suppliesOf({ port, spec }: Device): Supply[] {
  return [...onRoute(port), ...(spec.supply ? [spec.supply] : [])];
}

/** Whether a mux that is switched over the bus, or one on the way to it, had no power when that was last looked at. */
export function wasOff({ spec, device }: Mux): boolean {
  return spec.switch.kind === "register" && suppliesOf(device).some((supply) => supply.wasOff);
}

/** A shared address is not any one device's, so it is not held back for one that is off. */
export function suppliesFor({ port, transfer, force }: Access): Supply[] {
  if (force) return [];
  const ownersOf = (address: Address): Supply[] =>
    port.route.flatMap(({ addresses }) => addresses.exclusive.get(address)?.spec.supply ?? []);
  const messages = transfer.kind === "i2c" ? transfer.messages : [transfer];
  return [...onRoute(port), ...messages.flatMap(({ address }) => ownersOf(address))];
}
