/**
 * What one tenant may see and do. Traffic is judged by what the wire will reach, not by how its path is
 * spelt: with a port connected, every segment between it and the controller hears the address too.
 */
import { type Address, GENERAL_CALL, isReserved } from "../../common/address.js";
import { toNumber } from "../../common/bytes.js";
import { BuswayError, type LockOwner } from "../../common/errors.js";
import { describeReservation } from "../../common/owner.js";
import { isUnder } from "../../common/path.js";
import { hex, quote } from "../../common/text.js";
import { Pin } from "../gpio/controller.js";
import { Dpio } from "../gpio/dpio.js";
import { exactTarget, type GpioView } from "../gpio/pin-directory.js";
import type { Authorize } from "../i2c/lock/caller.js";
import type { Message } from "../i2c/protocol/backend.js";
import { reached, sourceOf } from "../i2c/tree/addresses.js";
import type { Place } from "../i2c/tree/resolve.js";
import { type Controller, type Device, type Port, pathAt, type Tree } from "../i2c/tree/tree.js";
import type { Access } from "../i2c/wire/admit.js";
import { EVERYTHING, type Right } from "./format.js";
import { type AccessGrant, covers, type GrantKind, type Grants } from "./grants.js";

export type Thing = Place | Pin | Dpio;

/** Marks a DPIO's name where a path could stand. No label has a colon. */
export const DPIO_PREFIX = "dpio:";

function anonymous({ since, expires }: LockOwner): LockOwner {
  return { grantId: "", tenant: "", client: "", peer: "", purpose: "", since, ...(expires && { expires }) };
}

function nameOf(thing: Thing): string {
  if (thing instanceof Dpio) return thing.name;
  return thing instanceof Pin ? thing.target : thing.path;
}

/** What went wrong, in words that name nobody and nothing. */
function vaguely(owner: LockOwner | undefined, hop: string | undefined): string {
  if (owner) return `is held by another tenant, since ${owner.since.toISOString()}`;
  return hop ? "cannot be reached, because of a fault elsewhere on its bus" : "needs an address that is taken";
}

/** The registers that a write changes, or undefined if that cannot be told. */
function registersOf(device: Device, address: Address, data: Uint8Array): number[] | undefined {
  const { registerBytes, writeSpan } = device.spec;
  if (registerBytes === 0 || data.length <= registerBytes || sourceOf(device, address) === "shared") return undefined;
  const first =
    (address - (device.address ?? address)) * 256 ** registerBytes + toNumber(data.subarray(0, registerBytes), "big");
  if (writeSpan === 1) return [first];
  const length = data.length - registerBytes;
  // Past the end of its span, a write wraps round to registers that it does not name.
  return (first % writeSpan) + length > writeSpan ? undefined : Array.from({ length }, (_, index) => first + index);
}

export class Policy implements GpioView {
  /**
   * @param grants Undefined without an access file, when everything is allowed. They may grow, but never shrink.
   * @param isGrantedDpio Whether any tenant's grant names a DPIO.
   */
  constructor(
    readonly tree: Tree,
    readonly tenant: string,
    public grants: Grants | undefined,
    private readonly isGrantedDpio: (name: string) => boolean = () => false,
  ) {}

  get authorize(): Authorize | undefined {
    return this.grants && this.#authorize;
  }

  /** What is granted, and the controllers, ports and muxes on the way to it. */
  sees({ path }: { readonly path: string }): boolean {
    return this.grants?.touches(path) ?? true;
  }

  seesAllOf(node: { readonly path: string } | undefined): boolean {
    return !this.grants || this.grants.over("path", node?.path ?? EVERYTHING).length > 0;
  }

  seesPin(pin: Pin): boolean {
    return !this.grants || this.#over(pin).length > 0;
  }

  seesDpio(dpio: Dpio): boolean {
    return !this.grants || this.#over(dpio).length > 0 || this.allows("configure", dpio.pin);
  }

  /** The same for what is hidden and for what does not exist. */
  hidden(kind: GrantKind, name: string): BuswayError | undefined {
    const seesAll = !this.grants || this.grants.over(kind, EVERYTHING).length > 0;
    return seesAll ? undefined : this.#denied(`has no grant that reaches ${quote(name)}`, name);
  }

  allows(right: Right, thing: Thing | { readonly path: string }): boolean {
    return !this.grants || this.#over(thing).some(({ allow }) => allow.includes(right));
  }

  /** The only registers that it may write, in rising order, or undefined if it may write them all. */
  writableRegisters(thing: Thing): number[] | undefined {
    const writers = this.#over(thing).filter(({ allow }) => allow.includes("write"));
    if (!this.grants || writers.some(({ registers }) => !registers)) return undefined;
    return [...new Set(writers.flatMap(({ registers }) => registers ?? []))].sort((a, b) => a - b);
  }

  require(right: Right, thing: Thing): void {
    if (this.allows(right, thing)) return;
    const name = nameOf(thing);
    throw this.#denied(`is not granted ${right} on ${name}`, name);
  }

  /** For a call that names nothing by itself. */
  requireAnywhere(right: Right): void {
    if (this.grants?.some(({ allow }) => allow.includes(right)) === false)
      throw this.#denied(`is not granted ${right} on anything`, "");
  }

  /** For writes that will meet no list of registers: those of a DPIO, a mux or a kernel driver. */
  requireUnlimitedWrite(thing: Pin | Device): void {
    if (!this.grants || this.#over(thing).some(({ allow, registers }) => allow.includes("write") && !registers)) return;
    const name = nameOf(thing);
    throw this.#denied(`is not granted write on all of ${name}`, name);
  }

  /** For a command with no data, which on the wire cannot be told from the start of a read. */
  requireCommand(device: Device, command: number): void {
    const permits = ({ allow, registers }: AccessGrant): boolean =>
      allow.includes("write") && (registers?.includes(command) ?? true);
    if (!this.grants || this.#over(device).some(permits)) return;
    throw this.#denied(`is not granted write on register ${hex(command)} of ${device.path}`, device.path);
  }

  /** For what concerns a whole port or controller, such as a hold: the right on any part of it will do. */
  requireWithin(right: Right, place: Controller | Port | Device): void {
    const { path } = place;
    if (!this.allowsWithin(right, place)) throw this.#denied(`is not granted ${right} on anything in ${path}`, path);
  }

  allowsWithin(right: Right, { path }: { readonly path: string }): boolean {
    const touches = (grant: AccessGrant): boolean =>
      grant.subject.kind === "path" && (covers(grant, path) || isUnder(grant.subject.name, path));
    return this.grants?.some((grant) => touches(grant) && grant.allow.includes(right)) ?? true;
  }

  /**
   * Declaring a device makes its addresses reachable, so it takes the same grant as they would. It also
   * takes write, because the declared part decides which bytes count as only a register's address.
   */
  requirePlacement(device: Device): void {
    if (!this.grants) return;
    const { port, path, spec } = device;
    const grants = this.#over({ path }).filter(({ allow }) => allow.includes("configure"));
    const fits = (grant: AccessGrant): boolean =>
      spec.claims.every(({ address }) => this.#reachesUndeclared(grant, port, address)) &&
      (spec.claims.length > 0 || covers(grant, port.path));
    if (!grants.some(fits))
      throw this.#denied(`needs configure to add ${path} and, below a mux, undeclared: true`, path);
    this.requireUnlimitedWrite(device);
  }

  /** Other clients know a label by what the board file says, so only one who could remove that device may move it. */
  requireLabel(device: Device, declared: Device | undefined): void {
    if (!declared || declared.path === device.path || this.allows("configure", declared)) return;
    const label = quote(device.spec.label ?? "");
    throw this.#denied(`may not take the label ${label}: that needs configure on the board file's device`, device.path);
  }

  /**
   * Whoever defines a DPIO decides which pin its users move. So a name that the operator's files use is only for one
   * who is trusted with that name, with the pin that the board file gives it, or with every pin.
   */
  requireDpioName(name: string, pin: Pin, declared: Pin | undefined): void {
    const { grants } = this;
    const isOperators = declared ? exactTarget(declared) !== exactTarget(pin) : this.isGrantedDpio(name);
    if (!grants || !isOperators || grants.over("dpio", name).length > 0) return;
    const everywhere = [...grants.over("gpio", EVERYTHING), ...grants.over("path", EVERYTHING)];
    if ([...everywhere, ...(declared ? this.#over(declared) : [])].some(({ allow }) => allow.includes("configure")))
      return;
    const why = "the board file or the access file uses that name, so it needs a grant with that dpio";
    throw this.#denied(`may not define a DPIO called ${quote(name)}: ${why}`, name);
  }

  owner(owner: LockOwner, controller: { readonly path: string }): LockOwner {
    if (owner.tenant === this.tenant || this.allows("admin", controller)) return owner;
    return anonymous(owner);
  }

  /** @param reserved A path, or a DPIO's name after its prefix. */
  seesReserved(reserved: string): boolean {
    return this.sees({ path: reserved }) || this.#overNamed(reserved).length > 0;
  }

  /** Those who share a thing must know whom to ask for it, and why it is taken. Where the owner runs is not their affair. */
  reserver(owner: LockOwner, reserved: string): LockOwner {
    if (owner.tenant === this.tenant || this.#overNamed(reserved).some(({ allow }) => allow.includes("admin")))
      return owner;
    const { tenant, purpose } = owner;
    return { ...anonymous(owner), ...(this.seesReserved(reserved) && { tenant, purpose }) };
  }

  /** The error, less what it says of things that the tenant cannot see. */
  redact(error: BuswayError): BuswayError {
    if (error.reason === "RESERVED") return this.#redactReserved(error);
    if (error.reason === "POWERED_OFF") return this.#redactPoweredOff(error);
    const { reason, path, wireTouched, holder, hop, conflict, bytesWritten, failedStep } = error;
    const owner = holder && this.owner(holder, { path: path.split("/")[0] ?? "" });
    const unseen = [hop, conflict].some((other) => other !== undefined && !this.sees({ path: other }));
    if (owner === holder && !unseen) return error;
    const message = `${path} ${vaguely(owner, hop)}`;
    return new BuswayError(reason, message, { path, wireTouched, holder: owner, bytesWritten, failedStep });
  }

  #redactReserved(error: BuswayError): BuswayError {
    const { path, holder, conflict = "" } = error;
    const owner = holder && this.reserver(holder, conflict);
    if (!owner || owner === holder) return error;
    const shown = this.seesReserved(conflict) ? conflict : undefined;
    const message = describeReservation(path, shown?.replace(DPIO_PREFIX, "") ?? "", owner);
    return error.with({ message, holder: owner, conflict: shown });
  }

  /** The message has the source's name and its value. */
  #redactPoweredOff(error: BuswayError): BuswayError {
    const { path, conflict = "" } = error;
    if (!this.grants || this.#overNamed(conflict).some(({ allow }) => allow.includes("read"))) return error;
    return error.with({ message: `${path} is off`, conflict: undefined });
  }

  /** @param name A path, or a DPIO's name after its prefix. */
  #overNamed(name: string): AccessGrant[] {
    if (!name.startsWith(DPIO_PREFIX)) return this.#over({ path: name });
    return this.grants?.over("dpio", name.slice(DPIO_PREFIX.length)) ?? [];
  }

  #over(thing: Thing | { readonly path: string }): AccessGrant[] {
    const { grants } = this;
    if (!grants) return [];
    if (thing instanceof Dpio) {
      const isOnItsPin = ({ subject }: AccessGrant): boolean => !subject.pin || subject.pin === exactTarget(thing.pin);
      return grants.over("dpio", thing.name).filter(isOnItsPin);
    }
    if (!(thing instanceof Pin)) return grants.over("path", thing.path);
    const { provider } = thing.controller;
    return provider.kind === "local" ? grants.over("gpio", thing.target) : grants.over("path", provider.device.path);
  }

  /** Where nothing is declared, the answer may come from any segment on the route. */
  #reachesUndeclared(grant: AccessGrant, port: Port, address: Address): boolean {
    if (covers(grant, port.root.path)) return true;
    return !isReserved(address) && covers(grant, pathAt(port, address)) && (grant.undeclared || !port.mux);
  }

  readonly #authorize = (access: Access, messages: readonly Message[]): void => {
    for (const message of messages) {
      const { address } = message;
      const written = messages.reduce(
        (sum, other) => sum + (other.kind === "write" && other.address === address ? other.data.length : 0),
        0,
      );
      // Everything hears a general call, whatever is declared at that address.
      const devices = address === GENERAL_CALL ? [] : reached(access.port, address);
      const allowed = (device: Device | undefined): boolean => this.#allowsMessage(access, message, written, device);
      if (devices.length === 0 ? allowed(undefined) : devices.every(allowed)) continue;
      const path = pathAt(access.port, address);
      throw this.#denied(
        `has no grant for this ${messages.every(({ kind }) => kind === "write") ? "write to" : "transfer with"} ${path}${access.force ? ", with force" : ""}`,
        path,
      );
    }
  };

  /** @param written How many bytes the whole transfer writes to the address. */
  #allowsMessage(
    { port, intent, force }: Access,
    message: Message,
    written: number,
    device: Device | undefined,
  ): boolean {
    const { address } = message;
    // Naming an upstream device by way of someone else's port would connect that port.
    if (device && device.port !== port && !this.seesAllOf(port)) return false;
    const grants = device
      ? this.#over(device)
      : this.#over({ path: pathAt(port, address) }).filter((grant) => this.#reachesUndeclared(grant, port, address));
    const has = (right: Right): boolean => grants.some(({ allow }) => allow.includes(right));
    if ((force || (address === GENERAL_CALL && intent !== "probe")) && !has("admin")) return false;

    const onlyLooks =
      message.kind !== "write" ||
      intent === "read" ||
      intent === "probe" ||
      written <= (device?.spec.registerBytes ?? 0);
    if (onlyLooks && has("read")) return true;
    if (message.kind !== "write") return false;
    const writers = grants.filter(({ allow }) => allow.includes("write"));
    if (writers.some(({ registers }) => !registers)) return true;
    const changed = device && registersOf(device, address, message.data);
    return changed?.every((register) => writers.some(({ registers }) => registers?.includes(register))) ?? false;
  }

  #denied(why: string, path: string): BuswayError {
    return new BuswayError("PERMISSION_DENIED", `tenant ${quote(this.tenant)} ${why}`, { path });
  }
}
