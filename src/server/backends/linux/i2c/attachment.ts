/** An adapter from when it is opened until it goes: what is known of it, and the plans for its steps. */
import type { Capabilities, Failure, Step } from "../../../i2c/protocol/backend.js";
import { errnoName } from "../errno.js";
import type { Adapter, AdapterOptions, AdapterRefusal, Machine } from "../machine.js";
import { adapterHz, adapterName } from "../sysfs/adapters.js";
import { parentOf } from "../sysfs/devices.js";
import { toCapabilities } from "./capabilities.js";
import { cannotOpen, Diagnosis } from "./diagnosis.js";
import { type AdapterHabits, habitsOf } from "./habits.js";
import { deviceFile, isAbsence, TIMEOUT_TICK_MS } from "./i2c-dev.js";
import { type Plan, type Planning, toPlan } from "./plan.js";
import type { Runner } from "./runner.js";

export interface AttachOptions extends AdapterOptions {
  readonly machine: Machine;
  /** The `Step.channel` that means the adapter itself. */
  readonly ownChannel: number;
  readonly joinReads: boolean;
}

/** Why there is no attachment. */
export interface AttachFailure {
  readonly why: string;
  /** Nothing is wrong but that the adapter is not there. */
  readonly isAbsence: boolean;
}

function taken(bus: number, holder: number, isRelayed: boolean): AttachFailure {
  const file = deviceFile(bus);
  if (holder === process.pid && !isRelayed) {
    return {
      why: `${file} is already served by a process with this one's number, ${holder}: is it declared twice?`,
      isAbsence: false,
    };
  }
  const who = holder === 0 ? "another process" : `process ${holder}`;
  if (isRelayed) {
    // To share the adapter with an older relay would let its orders move the muxes under our transfers.
    const what = "another server or its relay, or an older relay that is frozen or still has orders to carry out";
    return { why: `${file} is already served by ${who} on the relay's machine: that is ${what}`, isAbsence: false };
  }
  const advice = 'stop it, or give this controller "allow-shared: true"';
  const why = `${file} is already served by ${who}, and each server would move the muxes behind the other's back`;
  return { why: `${why}: ${advice}`, isAbsence: false };
}

function refused(bus: number, refusal: AdapterRefusal, { link }: Machine): AttachFailure {
  if (link?.failure !== undefined) return { why: link.failure, isAbsence: false };
  switch (refusal.refusal) {
    case "unopened":
      return { why: cannotOpen(bus, refusal.errno), isAbsence: isAbsence(refusal.errno) };
    case "taken":
      return taken(bus, refusal.holder, link !== undefined);
    case "not-adapter": {
      const why = `${deviceFile(bus)} is not an I2C adapter (${errnoName(refusal.errno)})`;
      return { why: `${why}: check the bus number with "i2cdetect -l"`, isAbsence: false };
    }
  }
}

export class Attachment implements Planning {
  readonly runner: Runner;
  readonly name: string | undefined;
  readonly hz: number | undefined;
  readonly capabilities: Capabilities;
  readonly habits: AdapterHabits;
  readonly diagnosis: Diagnosis;
  readonly ownChannel: number;
  readonly joinsReads: boolean;
  readonly #plans = new WeakMap<Step, Plan | Failure>();

  private constructor(
    readonly bus: number,
    readonly adapter: Adapter,
    options: AttachOptions,
  ) {
    const { runner } = adapter;
    const { sysfs } = options.machine;
    this.runner = runner;
    this.name = adapterName(sysfs, bus);
    this.hz = adapterHz(sysfs, bus);
    this.capabilities = toCapabilities(runner.funcs);
    this.habits = habitsOf(this.name);
    this.ownChannel = options.ownChannel;
    this.joinsReads = this.capabilities.i2c && options.joinReads;
    this.diagnosis = new Diagnosis(sysfs, bus, this.habits, this.hz);
  }

  static async open(bus: number, options: AttachOptions): Promise<Attachment | AttachFailure> {
    const { machine } = options;
    // A channel is on its root adapter's wire, so a lock of its own would keep nobody out.
    if (parentOf(machine.sysfs, bus) !== undefined) {
      return { why: `${deviceFile(bus)} is now a channel of a kernel mux: restart the server`, isAbsence: false };
    }
    const opened = await machine.openAdapter(bus, options);
    return "refusal" in opened ? refused(bus, opened, machine) : new Attachment(bus, opened, options);
  }

  plan(step: Step): Plan | Failure {
    let plan = this.#plans.get(step);
    if (!plan) {
      plan = toPlan(this, step);
      this.#plans.set(step, plan);
    }
    return plan;
  }

  kernelOwned(channel: number): Promise<number[]> {
    return this.adapter.kernelOwned(channel === this.ownChannel ? this.bus : channel);
  }

  setTimeout(timeoutMs: number): void {
    this.runner.setTimeout?.(Math.ceil(timeoutMs / TIMEOUT_TICK_MS));
    this.diagnosis.timeoutMs = timeoutMs;
  }

  /** Waits for the lists in flight. The kernel cannot finish unbinding the adapter's driver until this is done. */
  close(): Promise<void> {
    return this.adapter.close();
  }
}
