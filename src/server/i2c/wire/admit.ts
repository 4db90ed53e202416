/** The one gate between a request and the wire. All traffic but the server's own mux writes passes it. */

import { GENERAL_CALL, isReserved } from "../../../common/address.js";
import { BuswayError } from "../../../common/errors.js";
import type { Caller } from "../lock/caller.js";
import type { Message, Transfer } from "../protocol/backend.js";
import { toMessages } from "../protocol/smbus.js";
import { type Translation, translate } from "../protocol/translate.js";
import { reached, reservedRefusal, tenBitRefusal } from "../tree/addresses.js";
import { quarantineRefusal } from "../tree/quarantine.js";
import { type Device, type Port, pathAt } from "../tree/tree.js";

/** A transfer, and the port that must be connected for it. */
export interface Access {
  readonly port: Port;
  readonly transfer: Transfer;
  /**
   * Who chose the bytes: a client (`raw`), a scan (`probe`), or a driver that is only looking at its
   * device (`read`, which may select a page) or changing it (`write`).
   */
  readonly intent: "raw" | "probe" | "read" | "write";
  /** The device may be in a write cycle, so a NACK is no trouble. */
  readonly mayBeBusy?: boolean;
  readonly force?: boolean;
  readonly allowReserved?: boolean;
}

/** An access that has passed every check, in the form that its controller runs. */
export interface Admitted extends Translation {
  readonly access: Access;
  readonly path: string;
  /** What the devices are told: the messages on the wire, less a PEC that they expect. */
  readonly messages: readonly Message[];
  /** Muxes that it may switch behind the server's back. */
  readonly disturbs: readonly (Device | Port)[];
}

/** Whether a message does more to a device than pick a register. */
export function changes(message: Message, device: Device): message is Message & { kind: "write" } {
  return message.kind === "write" && message.data.length > device.spec.registerBytes;
}

function muxManaged(mux: Device, path: string): BuswayError {
  const message = `${mux.path} is a mux that the server switches: name the device behind it by its path, or use force`;
  return new BuswayError("MUX_MANAGED", message, { path });
}

function checkRaw(message: Message, device: Device, force: boolean, path: string): void {
  if (!changes(message, device)) return;
  if (device.mux && !force) throw muxManaged(device, path);
  for (const guard of device.guards) {
    const refusal = guard(message, force);
    if (refusal) throw refusal.with({ path });
  }
}

export function admit(caller: Caller, access: Access): Admitted {
  const { port, transfer, intent, force = false } = access;
  // To a device that does not expect one, a PEC is one more byte of data.
  const strayPec =
    transfer.kind === "smbus" && transfer.pec && !reached(port, transfer.address).some(({ spec }) => spec.pec);
  const messages = transfer.kind === "i2c" ? transfer.messages : toMessages(transfer, strayPec);
  caller.authorize?.(access, messages);

  const path = pathAt(port, messages[0]?.address ?? GENERAL_CALL);
  const quarantined = quarantineRefusal(port, path);
  if (quarantined) throw quarantined;
  const disturbs: (Device | Port)[] = [];
  for (const message of messages) {
    const { address } = message;
    const unsupported = tenBitRefusal(port, address, path);
    if (unsupported) throw unsupported;
    if (isReserved(address) && !access.allowReserved && reached(port, address).length === 0)
      throw reservedRefusal(address, path);
    if (intent !== "raw" || message.kind !== "write") continue;
    // A general call can reset every mux that hears it.
    if (address === GENERAL_CALL) disturbs.push(port.root);
    for (const device of reached(port, address)) {
      checkRaw(message, device, force, path);
      if (device.mux && changes(message, device)) disturbs.push(device);
    }
  }
  const { transfer: fitted, decode } = translate(port.controller.backend.capabilities, transfer, path);
  return { transfer: fitted, decode, access, path, messages, disturbs };
}

/** The clock cycles that messages take. A counted read is taken at its longest. */
export function wireBits(messages: readonly Message[]): number {
  let bits = 1;
  for (const message of messages)
    bits += 10 + 9 * (message.kind === "write" ? message.data.length : message.kind === "read" ? message.length : 34);
  return bits;
}
