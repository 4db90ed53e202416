/**
 * The gate between a request and the wire: grants, reservations, reserved addresses, guarded devices, and what the
 * controller can do. All traffic passes it but the server's own writes to the registers of muxes.
 */
import { GENERAL_CALL, isReserved } from "../../../common/address.js";
import { BuswayError } from "../../../common/errors.js";
import type { Caller } from "../lock/caller.js";
import type { Message, Step, Transfer } from "../protocol/backend.js";
import { toMessages } from "../protocol/smbus.js";
import { type Translation, translate } from "../protocol/translate.js";
import { reached, reservedRefusal, tenBitRefusal } from "../tree/addresses.js";
import { type Mux, muxesUnder } from "../tree/mux.js";
import { quarantineRefusal } from "../tree/quarantine.js";
import { type Controller, type Device, type Port, pathAt, type Tree } from "../tree/tree.js";

/** A transfer, and the port that must be connected for it. */
export interface Access {
  readonly port: Port;
  readonly transfer: Transfer;
  /**
   * Who chose the bytes: a client (`raw`), a scan (`probe`), or a driver that is only looking at its
   * device (`read`, which may select a page) or changing it (`write`).
   */
  readonly intent: "raw" | "probe" | "read" | "write";
  /** A NACK is expected, as from a device in its write cycle. So it is no trouble, and casts no doubt on the muxes. */
  readonly mayBeBusy?: boolean;
  /** A driver's word that sending this one transfer twice does no harm. It is then repeated after lost arbitration. */
  readonly repeatable?: boolean;
  /** Its part does not need the STOP at its end, so if it is repeatable it may share a transfer: see `Step`. */
  readonly joinable?: boolean;
  readonly force?: boolean;
  readonly allowReserved?: boolean;
}

/** An access that has passed every check. It holds until the tree's version or the controller's capabilities change. */
export interface Admitted {
  readonly kind: "access";
  readonly access: Access;
  readonly path: string;
  /** What the devices are told: the messages on the wire, less a PEC that they expect. */
  readonly messages: readonly Message[];
  /** What the backend runs. */
  readonly step: Step;
  readonly decode: Translation["decode"];
  /** The clock cycles that it takes. */
  readonly cycles: number;
  /** Whether it may change a device, and so must not rely on what is remembered of the muxes. */
  readonly isChange: boolean;
  /** Muxes that it may switch behind the server's back. */
  readonly disturbs: readonly Mux[];
  /** The devices that it reaches which need a delay between transfers. */
  readonly slowDevices: readonly Device[];
}

type Write = Message & { kind: "write" };

/** Slower than a bus is likely to be, for one whose speed is not known. */
const ASSUMED_HZ = 100_000;
/** A counted read is taken at its longest: a count, a block and a PEC. */
const COUNTED_BYTES = 34;

/** Whether a message does more to a device than pick a register. */
export function changes(message: Message, device: Device): message is Write {
  return message.kind === "write" && message.data.length > device.spec.registerBytes;
}

function bytesOf(message: Message): number {
  if (message.kind === "write") return message.data.length;
  return message.kind === "read" ? message.length : COUNTED_BYTES;
}

/** Nine for each byte and each address, one for each START, and one for the STOP. */
export function cyclesOf(messages: readonly Message[]): number {
  return messages.reduce((cycles, message) => cycles + 10 + 9 * bytesOf(message), 1);
}

/** How many clock cycles a controller makes in a millisecond. */
export function cyclesPerMs({ backend }: Controller): number {
  return (backend.speed.hz ?? ASSUMED_HZ) / 1000;
}

/** How long an access should keep the wire, unless a device stretches the clock. */
export function wireMsOf({ access, cycles, slowDevices }: Admitted): number {
  return slowDevices.reduce((ms, { spec }) => ms + spec.delayMs, cycles / cyclesPerMs(access.port.controller));
}

function checkAddress({ port, allowReserved }: Access, { address }: Message, path: string): void {
  const unsupported = tenBitRefusal(port, address, path);
  if (unsupported) throw unsupported;
  if (isReserved(address) && !allowReserved && reached(port, address).length === 0)
    throw reservedRefusal(address, path);
}

function checkGuards(device: Device, message: Write, force: boolean, path: string): void {
  for (const guard of device.guards) {
    const refusal = guard(message, force);
    if (refusal) throw refusal.with({ path });
  }
}

/** Checks a client's own write, and returns the muxes that it may switch. */
function checkRaw({ port, force = false }: Access, message: Write, path: string): Mux[] {
  const changed = reached(port, message.address).filter((device) => changes(message, device));
  for (const device of changed) {
    if (device.mux && !force) {
      const why = `${device.path} is a mux that the server switches: name the device behind it by its path, or use force`;
      throw new BuswayError("MUX_MANAGED", why, { path });
    }
    checkGuards(device, message, force, path);
  }
  // A general call can reset every mux that hears it.
  if (message.address === GENERAL_CALL) return muxesUnder([port.root]);
  return changed.flatMap(({ mux }) => (mux ? [mux, ...muxesUnder(mux.ports)] : []));
}

/** Checks a write that muxes overhear at their mass-write address, whatever else is there, and returns those muxes. */
function checkMassWrite({ port, force = false }: Access, message: Write, isLast: boolean, path: string): Mux[] {
  const hearers: Mux[] = [];
  for (const { muxes } of port.route) {
    for (const mux of muxes) {
      const how = mux.spec.switch;
      if (how.kind !== "register" || !how.massWriteAddresses?.includes(message.address)) continue;
      if (changes(message, mux.device)) hearers.push(mux);
    }
  }
  for (const { device } of hearers) {
    if (!isLast && !force) {
      const why = `the mux at ${device.path} also takes this write, and could switch before the messages after it: send those in a transfer of their own, or use force`;
      throw new BuswayError("MUX_MANAGED", why, { path });
    }
    checkGuards(device, message, force, path);
  }
  return hearers;
}

/**
 * A write that is followed by a read from the same part only picks a register, if it is short enough for that.
 * A write by itself may be a whole command, as PMBus's CLEAR_FAULTS is. A driver that is changing its device
 * may write back what it reads, and gets no second try, so its reads count too.
 */
function isChange({ port, intent }: Access, messages: readonly Message[]): boolean {
  if (intent === "probe") return false;
  if (intent === "write") return true;
  return messages.some((message, index) => {
    if (message.kind !== "write") return false;
    const next = messages[index + 1];
    if (!next || next.kind === "write" || next.address !== message.address) return true;
    return message.data.length > (reached(port, message.address)[0]?.spec.registerBytes ?? 1);
  });
}

function slowDevicesOf(port: Port, messages: readonly Message[]): Device[] {
  const slow: Device[] = [];
  for (const { address } of messages) {
    for (const device of reached(port, address))
      if (device.spec.delayMs > 0 && !slow.includes(device)) slow.push(device);
  }
  return slow;
}

/** For accesses that were admitted for another caller, who may have been inside a reservation that this one is not. */
export function checkUnreserved(caller: Caller, { fence: { keeper } }: Tree, list: readonly Admitted[]): void {
  if (keeper) for (const { access, messages } of list) keeper.checkTransfer(caller, access, messages);
}

/** Throws if the caller may not make the access, or the controller cannot. */
export function admit(caller: Caller, access: Access): Admitted {
  const { port, transfer, intent, force = false } = access;
  // To a device that does not expect one, a PEC is one more byte of data.
  const strayPec =
    transfer.kind === "smbus" && transfer.pec && !reached(port, transfer.address).some(({ spec }) => spec.pec);
  const messages = transfer.kind === "i2c" ? transfer.messages : toMessages(transfer, strayPec);
  caller.authorize?.(access, messages);
  port.controller.tree.fence.keeper?.checkTransfer(caller, access, messages);

  const path = pathAt(port, messages[0]?.address ?? GENERAL_CALL);
  const quarantined = quarantineRefusal(port, path);
  if (quarantined) throw quarantined;
  const disturbs: Mux[] = [];
  for (const [index, message] of messages.entries()) {
    checkAddress(access, message, path);
    if (message.kind !== "write") continue;
    if (intent === "raw") disturbs.push(...checkRaw(access, message, path));
    disturbs.push(...checkMassWrite(access, message, index === messages.length - 1, path));
  }
  const { transfer: fitted, decode } = translate(port.controller.backend.capabilities, transfer, path);
  const slowDevices = slowDevicesOf(port, messages);
  const joinable = access.joinable === true && access.repeatable === true && slowDevices.length === 0;
  return {
    kind: "access",
    access,
    path,
    messages,
    step: { channel: port.channel, via: port.via, transfer: fitted, force, joinable },
    decode,
    cycles: cyclesOf(messages),
    isChange: isChange(access, messages),
    disturbs,
    slowDevices,
  };
}
