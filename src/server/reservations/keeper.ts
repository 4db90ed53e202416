/**
 * Keeps others away from what is reserved. As with grants, traffic is judged by what the wire will reach, and not by
 * how its path is spelt.
 */
import { type Address, aliasesOf, GENERAL_CALL } from "../../common/address.js";
import { BuswayError } from "../../common/errors.js";
import { describeReservation } from "../../common/owner.js";
import { Pin } from "../gpio/controller.js";
import { type Caller, MASTER_PASS } from "../i2c/lock/caller.js";
import type { Message } from "../i2c/protocol/backend.js";
import { reached, usersUnder } from "../i2c/tree/addresses.js";
import type { Errand, Keeper, Use } from "../i2c/tree/fence.js";
import { type Place, Vacancy } from "../i2c/tree/resolve.js";
import { Device, type Port, pathAt } from "../i2c/tree/tree.js";
import { type Access, changes } from "../i2c/wire/admit.js";
import { type Asset, keysOf } from "./asset.js";
import { KeyIndex } from "./key-index.js";
import type { Reservation } from "./reservation.js";
import { Vacated } from "./vacated.js";

/** One asset, in the hands of one reservation. */
export interface Stake {
  readonly asset: Asset;
  readonly reservation: Reservation;
  /** False while the reservation waits for others' work on it to end. */
  isEnforced: boolean;
}

export function refusalBy({ asset, reservation: { owner } }: Omit<Stake, "isEnforced">, path: string): BuswayError {
  const message = describeReservation(path, asset.name, owner);
  return new BuswayError("RESERVED", message, { path, holder: owner, conflict: asset.exactName });
}

function nameOf(subject: Place | Pin): string {
  return subject instanceof Pin ? (subject.dpio?.name ?? subject.target) : subject.path;
}

function excludes({ reservation }: Stake, caller: Caller, use: Use): boolean {
  if (caller.reservation === reservation || caller.reservation === MASTER_PASS) return false;
  return use === "write" || !reservation.terms.allowSensors;
}

/** The muxes that take a write to this address along with every other mux of their kind. */
function massWriteHearers({ route }: Port, address: Address): Device[] {
  return route
    .flatMap(({ muxes }) => [...muxes])
    .filter(({ spec: { switch: how } }) => how.kind === "register" && how.massWriteAddresses?.includes(address))
    .map(({ device }) => device);
}

/** The kernel may leave a channel of its mux connected, and the server cannot close it. */
function behindKernelMuxes({ muxes }: Port, address: Address): Device[] {
  return [...muxes]
    .filter(({ spec }) => spec.switch.kind === "kernel")
    .flatMap(({ ports }) => ports.flatMap((port) => [...usersUnder(port, address)]));
}

export class StakeKeeper implements Keeper {
  /** No two reservations' stakes overlap. */
  readonly stakes = new KeyIndex<Stake>();
  readonly #vacated = new Vacated<Stake>();

  drop(stake: Stake): void {
    this.stakes.delete(stake.asset.key, stake);
    this.#vacated.forget(stake);
  }

  checkTransfer(caller: Caller, access: Access, messages: readonly Message[]): void {
    const { port, intent } = access;
    const use = intent === "read" ? "read" : "write";
    for (const message of messages) {
      const stake = this.#reachedBy(access, message).find((one) => one.isEnforced && excludes(one, caller, use));
      if (stake) throw refusalBy(stake, pathAt(port, message.address));
    }
  }

  checkUse(caller: Caller, subject: Place | Pin, use: Use): void {
    const stake = this.#inTheWay(caller, subject, use).find(({ isEnforced }) => isEnforced);
    if (stake) throw refusalBy(stake, nameOf(subject));
  }

  checkRemoval(caller: Caller, device: Device): void {
    const stakes = this.stakes.overlapping(device.path);
    const stake = stakes.find((one) => excludes(one, caller, "write"));
    if (stake) throw refusalBy(stake, device.path);
    for (const own of stakes) this.#vacated.note(own, device);
  }

  checkErrand({ caller, subject, use }: Errand): void {
    const [stake] = this.#inTheWay(caller, subject, use);
    if (stake) throw refusalBy(stake, nameOf(subject));
  }

  #inTheWay(caller: Caller, subject: Place | Pin, use: Use): Stake[] {
    const stakes = keysOf(subject).flatMap((key) => this.stakes.over(key));
    if (subject instanceof Device || subject instanceof Vacancy) {
      const claims = subject instanceof Device ? subject.spec.claims : [subject];
      stakes.push(...claims.flatMap(({ address }) => this.#unlistedAt(subject.port, address)));
    }
    return stakes.filter((stake) => excludes(stake, caller, use));
  }

  /** The stakes on parts that may hear an address, though the tree does not list them at it. */
  #unlistedAt(port: Port, address: Address): Stake[] {
    const stakes = this.#vacated.at(port, address);
    for (const alias of aliasesOf(address)) {
      const hearers = [...reached(port, alias), ...usersUnder(port, alias)];
      stakes.push(...hearers.flatMap(({ path }) => this.stakes.over(path)), ...this.#vacated.at(port, alias));
    }
    return stakes;
  }

  #reachedBy({ port, intent, force }: Access, message: Message): Stake[] {
    const { stakes } = this;
    const { address } = message;
    // Everything hears a general call, and a mux that it resets may connect anything behind it.
    if (address === GENERAL_CALL) return stakes.overlapping(port.root.path);
    const devices = reached(port, address);
    const overhearers = [
      ...massWriteHearers(port, address),
      ...(devices.length === 0 ? behindKernelMuxes(port, address) : []),
    ];
    // A client's own write to a mux can connect any of its ports, and one to an expander can move any of its pins.
    const switched = [...(intent === "raw" && force ? devices : []), ...overhearers].filter((device) =>
      changes(message, device),
    );
    // Whatever is addressed, the port is connected, and any part on it that is not declared can answer.
    return [
      ...[port, ...devices, ...overhearers].flatMap(({ path }) => stakes.over(path)),
      ...switched.flatMap(({ path }) => stakes.below(path)),
      ...this.#unlistedAt(port, address),
    ];
  }
}
