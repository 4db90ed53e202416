/**
 * What one tenant may see and do. Traffic is judged by what the wire will reach, not by how its path is
 * spelt: with a port connected, every segment between it and the controller hears the address too.
 */
import { type Address, GENERAL_CALL, isReserved } from "../../common/address.js";
import { toNumber } from "../../common/bytes.js";
import { BuswayError, type LockOwner } from "../../common/errors.js";
import { isUnder } from "../../common/path.js";
import { quote } from "../../common/text.js";
import { Pin } from "../gpio/controller.js";
import { Dpio } from "../gpio/dpio.js";
import type { GpioView } from "../gpio/gpio.js";
import type { Authorize } from "../i2c/lock/caller.js";
import type { Message } from "../i2c/protocol/backend.js";
import { reached, sourceOf } from "../i2c/tree/addresses.js";
import type { Place } from "../i2c/tree/resolve.js";
import { type Controller, type Device, type Port, pathAt, type Tree } from "../i2c/tree/tree.js";
import type { Access } from "../i2c/wire/admit.js";
import { EVERYTHING, type Right } from "./format.js";

export interface Grant {
  readonly kind: "path" | "dpio" | "gpio";
  /** As the server writes it. */
  readonly name: string;
  readonly allow: readonly Right[];
  readonly undeclared: boolean;
  readonly registers: readonly number[] | undefined;
}

export type Thing = Place | Pin | Dpio;

function covers({ name }: Grant, path: string): boolean {
  return name === EVERYTHING || isUnder(path, name);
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
  /** @param grants Undefined without an access file, when everything is allowed. They may grow, but never shrink. */
  constructor(
    readonly tree: Tree,
    readonly tenant: string,
    public grants: readonly Grant[] | undefined,
  ) {}

  get authorize(): Authorize | undefined {
    return this.grants && this.#authorize;
  }

  /** What is granted, and the controllers, ports and muxes on the way to it. */
  sees({ path }: { readonly path: string }): boolean {
    return (
      this.grants?.some((grant) => grant.kind === "path" && (covers(grant, path) || isUnder(grant.name, path))) ?? true
    );
  }

  seesAllOf(node: { readonly path: string } | undefined): boolean {
    return this.grants?.some((grant) => grant.kind === "path" && covers(grant, node?.path ?? EVERYTHING)) ?? true;
  }

  seesPin(pin: Pin): boolean {
    return !this.grants || this.#over(pin).length > 0;
  }

  seesDpio(dpio: Dpio): boolean {
    return !this.grants || this.#over(dpio).length > 0 || this.allows("configure", dpio.pin);
  }

  /** The same for what is hidden and for what does not exist. */
  hidden(kind: Grant["kind"], name: string): BuswayError | undefined {
    const seesAll = this.grants?.some((grant) => grant.kind === kind && grant.name === EVERYTHING) ?? true;
    return seesAll ? undefined : this.#denied(`has no grant that reaches ${quote(name)}`, name);
  }

  allows(right: Right, thing: Thing | { readonly path: string }): boolean {
    return !this.grants || this.#over(thing).some(({ allow }) => allow.includes(right));
  }

  require(right: Right, thing: Thing): void {
    if (this.allows(right, thing)) return;
    const name = thing instanceof Dpio ? thing.name : thing instanceof Pin ? thing.target : thing.path;
    throw this.#denied(`is not granted ${right} on ${name}`, name);
  }

  /** For writes that will meet no list of registers: those of a DPIO, a mux or a kernel driver. */
  requireUnlimitedWrite(thing: Pin | Device): void {
    if (!this.grants || this.#over(thing).some(({ allow, registers }) => allow.includes("write") && !registers)) return;
    const name = thing instanceof Pin ? thing.target : thing.path;
    throw this.#denied(`is not granted write on all of ${name}`, name);
  }

  /** For what concerns a whole port or controller, such as a hold: the right on any part of it will do. */
  requireWithin(right: Right, { path }: Controller | Port | Device): void {
    const touches = (grant: Grant): boolean =>
      grant.kind === "path" && (covers(grant, path) || isUnder(grant.name, path));
    if (this.grants?.some((grant) => touches(grant) && grant.allow.includes(right)) === false)
      throw this.#denied(`is not granted ${right} on anything in ${path}`, path);
  }

  /**
   * Declaring a device makes its addresses reachable, so it takes the same grant as they would. It also
   * takes write, because the declared part decides which bytes count as only a register's address.
   */
  requirePlacement(device: Device): void {
    if (!this.grants) return;
    const { port, path, spec } = device;
    const grants = this.#over({ path }).filter(({ allow }) => allow.includes("configure"));
    const fits = (grant: Grant): boolean =>
      spec.claims.every(({ address }) => this.#reachesUndeclared(grant, port, address)) &&
      (spec.claims.length > 0 || covers(grant, port.path));
    if (!grants.some(fits))
      throw this.#denied(`needs configure to add ${path} and, below a mux, undeclared: true`, path);
    this.requireUnlimitedWrite(device);
  }

  owner(owner: LockOwner, controller: { readonly path: string }): LockOwner {
    if (owner.tenant === this.tenant || this.allows("admin", controller)) return owner;
    return { grantId: "", tenant: "", client: "", peer: "", purpose: "", since: owner.since };
  }

  /** The error, less what it says of things that the tenant cannot see. */
  redact(error: BuswayError): BuswayError {
    const { reason, path, wireTouched, holder, hop, conflict, bytesWritten, failedStep } = error;
    const owner = holder && this.owner(holder, { path: path.split("/")[0] ?? "" });
    const unseen = [hop, conflict].some((other) => other !== undefined && !this.sees({ path: other }));
    if (owner === holder && !unseen) return error;
    const why = owner
      ? `is held by another tenant, since ${owner.since.toISOString()}`
      : hop
        ? "cannot be reached, because of a fault elsewhere on its bus"
        : "needs an address that is taken";
    return new BuswayError(reason, `${path} ${why}`, { path, wireTouched, holder: owner, bytesWritten, failedStep });
  }

  #over(thing: Thing | { readonly path: string }): Grant[] {
    return (this.grants ?? []).filter((grant) => {
      if (thing instanceof Dpio) return grant.kind === "dpio" && covers(grant, thing.name);
      if (!(thing instanceof Pin)) return grant.kind === "path" && covers(grant, thing.path);
      const { provider } = thing.controller;
      return provider.kind === "local"
        ? grant.kind === "gpio" && covers(grant, thing.target)
        : grant.kind === "path" && covers(grant, provider.device.path);
    });
  }

  /** Where nothing is declared, the answer may come from any segment on the route. */
  #reachesUndeclared(grant: Grant, port: Port, address: Address): boolean {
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
      : (this.grants ?? []).filter((grant) => grant.kind === "path" && this.#reachesUndeclared(grant, port, address));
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
