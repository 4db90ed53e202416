/** Tries each device on a simulated board, so that the loader's own rules decide what the file can hold. */
import { BuswayError } from "../../../common/errors.js";
import { serverCaller } from "../../i2c/lock/caller.js";
import type { Board } from "../board.js";
import type { DtNode } from "./node.js";
import type { Notes } from "./notes.js";
import type { Keys } from "./part.js";
import type { TreeLine } from "./pins.js";
import type { Planned } from "./plan.js";

export async function refusalOf(work: () => unknown): Promise<string | undefined> {
  try {
    await work();
    return undefined;
  } catch (error) {
    if (error instanceof BuswayError) return error.message;
    throw error;
  }
}

/** Where two devices collide, the upstream one stays: only it can be reached without the other answering too. */
function byPriority(planned: readonly Planned[]): Planned[] {
  const depth = ({ upstream }: Planned): number => (upstream ? depth(upstream) + 1 : 0);
  const rank = (device: Planned): number => depth(device) * 2 + (device.rawName ? 1 : 0);
  return [...planned].sort((a, b) => rank(a) - rank(b));
}

export class Fitter {
  readonly #caller = serverCaller("importing a device tree");
  readonly #placed = new Map<Planned, Keys>();
  readonly #undecided = new Set<DtNode>();
  /** Devices whose drivers claim more addresses. They get those only once every device has its own. */
  readonly #claimants = new Map<Planned, Keys>();

  /** @param pinOwners What the board calls each GPIO controller. Expanders are added as they are placed. */
  constructor(
    private readonly board: Board,
    private readonly labels: ReadonlyMap<DtNode, string>,
    private readonly pinOwners: Map<DtNode, string>,
    private readonly notes: Notes,
  ) {}

  /** The declarations by path, in the tree's order. */
  async fit(planned: readonly Planned[]): Promise<Record<string, Keys>> {
    for (const { node } of planned) this.#undecided.add(node);
    for (let pending = byPriority(planned); pending.length > 0; ) {
      const before = this.#undecided.size;
      for (const device of pending) if (this.#isReady(device)) await this.#place(device);
      // Muxes wait for pins that are behind each other. The first must do without, and has nothing pending upstream.
      const [first] = pending;
      if (first && this.#undecided.size === before) await this.#place(first);
      pending = pending.filter(({ node }) => this.#undecided.has(node));
    }
    for (const [device, keys] of this.#claimants) {
      await this.board.removeDevice(this.#caller, this.board.policy, device.path);
      const refusal = await this.#add(device, keys);
      if (refusal) await this.#addRaw(device, keys, refusal);
    }
    return Object.fromEntries(
      planned.flatMap((device) => {
        const keys = this.#placed.get(device);
        return keys ? [[device.path, keys]] : [];
      }),
    );
  }

  #isReady({ upstream, reset, select = [] }: Planned): boolean {
    const needs = [upstream?.node, reset?.controller, ...select.map(({ controller }) => controller)];
    return !needs.some((node) => node && this.#undecided.has(node));
  }

  async #place(device: Planned): Promise<void> {
    const { node, path, upstream, select } = device;
    this.#undecided.delete(node);
    if (upstream && !this.#placed.has(upstream))
      return this.notes.leaveOut("behind", node, `it is behind ${upstream.node.name}, which is left out`);
    const missing = select?.find((line) => !this.#target(line));
    if (missing) return this.notes.leaveOut("mux", node, `the pins of ${missing.controller.path} are not available`);

    const label = this.labels.get(node);
    const pins = select && { select: select.map((line) => this.#target(line)) };
    const plain = { part: device.keys["part"], ...(label && { label }), ...pins, ...device.keys };
    const fault = await this.#fault(path, plain);
    if (fault) return this.#addRaw(device, plain, fault);

    const keys = await this.#withReset(device, plain);
    const claimsMore = this.board.requested(this.board.policy, path, keys).device.spec.claims.length > 1;
    const refusal = await this.#add(device, claimsMore ? this.#raw(device, keys) : keys);
    if (refusal) return this.notes.leaveOut("address", node, refusal);
    if (claimsMore) this.#claimants.set(device, keys);
    const name = label ?? path;
    if (this.board.gpio.controllers.has(name)) this.pinOwners.set(node, name);
  }

  async #withReset({ node, path, reset }: Planned, keys: Keys): Promise<Keys> {
    if (!reset) return keys;
    const target = this.#target(reset);
    const wired = { ...keys, reset: target, ...(!reset.isActiveLow && { "reset-active": "high" }) };
    const fault = target ? await this.#fault(path, wired) : `the pins of ${reset.controller.path} are not available`;
    if (fault) this.notes.warn("reset", node, `its reset line is not kept: ${fault}`);
    return fault ? keys : wired;
  }

  #target({ controller, pin }: TreeLine): string | undefined {
    const owner = this.pinOwners.get(controller);
    return owner && `${owner}/${pin}`;
  }

  #fault(path: string, keys: Keys): Promise<string | undefined> {
    return refusalOf(() => this.board.requested(this.board.policy, path, keys));
  }

  async #add(device: Planned, keys: Keys): Promise<string | undefined> {
    const refusal = await refusalOf(() => this.board.addDevice(this.#caller, this.board.policy, device.path, keys));
    if (refusal) this.#placed.delete(device);
    else this.#placed.set(device, keys);
    return refusal;
  }

  #raw({ rawName }: Planned, keys: Keys): Keys {
    const kept = Object.entries(keys).filter(([key]) => key === "label" || key === "allow-reserved");
    return { part: rawName, ...Object.fromEntries(kept) };
  }

  /** Without its driver a device still holds its own address, and takes raw I/O. */
  async #addRaw(device: Planned, keys: Keys, why: string): Promise<void> {
    const { node, rawName } = device;
    if (!rawName) return this.notes.leaveOut("mux", node, why);
    const refusal = await this.#add(device, this.#raw(device, keys));
    if (refusal) return this.notes.leaveOut("address", node, refusal);
    const lostToo = keys["read-only"] ? " and is not read-only" : "";
    this.notes.warn("address", node, `it is kept as ${rawName}, which has no driver${lostToo}: ${why}`);
  }
}
