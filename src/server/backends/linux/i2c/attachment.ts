/** An adapter from when it is opened until it goes: its descriptor, its claim, its runner, and what is known of it. */
import { closeSync, fstatSync } from "node:fs";
import type { Capabilities, Failure, Step } from "../../../i2c/protocol/backend.js";
import type { Addon } from "../addon.js";
import { errnoName } from "../errno.js";
import { adapterHz, adapterName } from "../sysfs/adapters.js";
import { parentOf } from "../sysfs/devices.js";
import { toCapabilities } from "./capabilities.js";
import { type AdapterClaim, claimAdapter } from "./claim.js";
import { cannotOpen, Diagnosis } from "./diagnosis.js";
import { type AdapterHabits, habitsOf } from "./habits.js";
import { deviceFile, isAbsence, openDeviceFile, TIMEOUT_TICK_MS } from "./i2c-dev.js";
import { type Plan, type Planning, toPlan } from "./plan.js";
import type { OpenRunner, Runner } from "./runner.js";

export interface AttachOptions {
  /** The `Step.channel` that means the adapter itself. */
  readonly ownChannel: number;
  readonly addon: Addon | undefined;
  readonly openRunner: OpenRunner;
  /** Go ahead even if another server has it. */
  readonly allowShared: boolean;
  readonly joinReads: boolean;
}

/** Why there is no attachment. */
export interface AttachFailure {
  readonly why: string;
  /** Nothing is wrong but that the adapter is not there. */
  readonly isAbsence: boolean;
}

function taken(bus: number, holder: number): AttachFailure {
  const file = deviceFile(bus);
  if (holder === process.pid) {
    return {
      why: `${file} is already served by a process with this one's number, ${holder}: is it declared twice?`,
      isAbsence: false,
    };
  }
  const who = holder === 0 ? "another process" : `process ${holder}`;
  const advice = 'stop it, or give this controller "allow-shared: true"';
  const why = `${file} is already served by ${who}, and each server would move the muxes behind the other's back`;
  return { why: `${why}: ${advice}`, isAbsence: false };
}

export class Attachment implements Planning {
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
    private readonly options: AttachOptions,
    readonly runner: Runner,
    private readonly fd: number,
    private readonly claim: AdapterClaim,
  ) {
    this.name = adapterName(bus);
    this.hz = adapterHz(bus);
    this.capabilities = toCapabilities(runner.funcs);
    this.habits = habitsOf(this.name);
    this.ownChannel = options.ownChannel;
    this.joinsReads = this.capabilities.i2c && options.joinReads;
    this.diagnosis = new Diagnosis(bus, this.habits, this.hz);
  }

  static async open(bus: number, options: AttachOptions): Promise<Attachment | AttachFailure> {
    // A channel is on its root adapter's wire, so a lock of its own would keep nobody out.
    if (parentOf(bus) !== undefined) {
      return { why: `${deviceFile(bus)} is now a channel of a kernel mux: restart the server`, isAbsence: false };
    }
    const fd = openDeviceFile(bus);
    if (fd < 0) return { why: cannotOpen(bus, -fd), isAbsence: isAbsence(-fd) };
    const claim = await claimAdapter(fd, options.addon);
    let attachment: Attachment | undefined;
    try {
      if (claim.holder !== undefined && !options.allowShared) return taken(bus, claim.holder);
      const runner = options.openRunner(fd, bus);
      if (runner.funcs < 0) {
        await runner.close();
        const why = `${deviceFile(bus)} is not an I2C adapter (${errnoName(-runner.funcs)})`;
        return { why: `${why}: check the bus number with "i2cdetect -l"`, isAbsence: false };
      }
      attachment = new Attachment(bus, options, runner, fd, claim);
      return attachment;
    } finally {
      if (!attachment) {
        claim.release();
        closeSync(fd);
      }
    }
  }

  plan(step: Step): Plan | Failure {
    let plan = this.#plans.get(step);
    if (!plan) {
      plan = toPlan(this, step);
      this.#plans.set(step, plan);
    }
    return plan;
  }

  /** Empty without the addon. The descriptor is a fresh one, since asking changes the address that it is aimed at. */
  kernelOwned(channel: number): number[] {
    const { addon } = this.options;
    const fd = addon ? openDeviceFile(channel === this.ownChannel ? this.bus : channel) : -1;
    if (fd < 0) return [];
    try {
      return Array.from({ length: 0x80 }, (_, address) => address).filter((address) => addon?.isOwned(fd, address));
    } finally {
      closeSync(fd);
    }
  }

  setTimeout(timeoutMs: number): void {
    this.runner.setTimeout?.(Math.ceil(timeoutMs / TIMEOUT_TICK_MS));
    this.diagnosis.timeoutMs = timeoutMs;
  }

  /**
   * Whether the adapter has been unplugged, or its driver is being unbound. Our own descriptor cannot tell: it stays
   * open, and some USB drivers then report every transfer as a NACK. So this opens the file afresh.
   */
  hasGone(): boolean {
    const fresh = openDeviceFile(this.bus);
    if (fresh < 0) return isAbsence(-fresh);
    try {
      const { ino, nlink } = fstatSync(fresh, { bigint: true });
      // A file that is in no folder is made anew by each open, so its inode says nothing.
      return nlink > 0 && ino !== fstatSync(this.fd, { bigint: true }).ino;
    } finally {
      closeSync(fresh);
    }
  }

  /** Waits for the lists in flight. The kernel cannot finish unbinding the adapter's driver until this is done. */
  async close(): Promise<void> {
    await this.runner.close();
    this.claim.release();
    closeSync(this.fd);
  }
}
