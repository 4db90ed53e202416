/**
 * A controller behind /dev/i2c-N.
 *
 *   Step --plan.ts--> KernelRequest --Runner--> the kernel
 *   reply <--plan.ts-- what was read;  Failure <--diagnosis.ts-- a Fault
 *
 * A runner only makes the system calls, and is the machine's own.
 * The adapter under it may come and go, which `presence.ts` follows.
 */
import { isDeepStrictEqual } from "node:util";
import { BuswayError, messageOf } from "../../../../common/errors.js";
import type { Backend, Capabilities, Failure, RunResult, Speed, Step, Timeout } from "../../../i2c/protocol/backend.js";
import type { HardwareOptions, KernelChannel } from "../../table.js";
import type { Machine } from "../machine.js";
import { parentOf } from "../sysfs/devices.js";
import type { Attachment, AttachOptions } from "./attachment.js";
import { BackendLink } from "./backend-link.js";
import { PRESUMED_CAPABILITIES } from "./capabilities.js";
import { deviceFile } from "./i2c-dev.js";
import type { Plan } from "./plan.js";
import { Presence } from "./presence.js";
import { Run } from "./run.js";
import { type ListResult, OWN_BUS } from "./runner.js";
import { describeSelector, type Selector } from "./selector.js";

interface Started {
  readonly run: Run;
  readonly ended: Promise<RunResult>;
}

const FIXED_SPEED = {
  kind: "fixed",
  why: "Linux sets it at boot, from the device tree or firmware, and i2c-dev cannot change it",
} as const;

function unavailable(detail: string): Failure {
  return { reason: "CONTROLLER_UNAVAILABLE", detail, wireTouched: false };
}

export class LinuxBackend implements Backend {
  readonly channels: readonly number[];
  readonly overlaps = true;
  /** As the adapter last had them. */
  capabilities: Capabilities = PRESUMED_CAPABILITIES;
  speed: Speed = { hz: undefined, defaultHz: undefined, control: FIXED_SPEED };
  timeout: Timeout | undefined;
  readonly link: BackendLink | undefined;
  readonly #presence: Presence;
  /** The last two runs, which are all that can be outstanding. */
  #previous: Run | undefined;
  #newest: Started | undefined;
  #timeoutMs: number | undefined;
  #state: "opening" | "open" | "closed" = "opening";
  /**
   * The adapter went, or came back different, while a run was outstanding. What the core has planned or learnt since
   * may date from the old one. It drops that when a run fails with CONTROLLER_UNAVAILABLE, so the next one must.
   */
  #coreIsStale = false;
  #wasCutOff = false;

  private constructor(
    private readonly selector: Selector,
    private readonly options: HardwareOptions,
    attachOptions: AttachOptions,
  ) {
    this.channels = [attachOptions.ownChannel];
    this.#timeoutMs = options.timeoutMs;
    this.#presence = new Presence(selector, attachOptions, () => this.#onChange());
    const { link, sysfs } = attachOptions.machine;
    this.link = link && new BackendLink(link, sysfs, this.#presence);
  }

  static async open(machine: Machine, selector: Selector, options: HardwareOptions = {}): Promise<LinuxBackend> {
    if (process.platform !== "linux" && !machine.link) {
      const message = `${describeSelector(selector)} needs Linux, and this is ${process.platform}: use --simulate or --relay`;
      throw new BuswayError("CONTROLLER_UNAVAILABLE", message);
    }
    const backend = new LinuxBackend(selector, options, {
      // A named adapter's number can change, and may then go to a channel of a mux.
      ownChannel: typeof selector === "number" ? selector : OWN_BUS,
      machine,
      warn: options.warn ?? (() => {}),
      allowShared: options.allowShared ?? false,
      joinReads: options.joinReads ?? false,
    });
    await backend.#start();
    return backend;
  }

  /** The N of /dev/i2c-N. A named adapter has none while it is absent. */
  get bus(): number | undefined {
    return typeof this.selector === "number" ? this.selector : this.#presence.attachment?.bus;
  }

  get isOptionalAndAbsent(): boolean {
    const { attachment, obstacle } = this.#presence;
    return this.options.optional === true && !attachment && obstacle.isAbsence;
  }

  get description(): string {
    return this.bus === undefined ? describeSelector(this.selector) : deviceFile(this.bus);
  }

  get linuxFunctions(): number | undefined {
    return this.#presence.attachment?.runner.funcs;
  }

  async kernelOwned(channel: number): Promise<number[]> {
    return this.#presence.attachment?.kernelOwned(channel) ?? [];
  }

  run(steps: readonly Step[], follows = false): Promise<RunResult> {
    const run = new Run(steps);
    const ended = this.#perform(run, this.#newest, follows);
    this.#previous = this.#newest?.run;
    this.#newest = { run, ended };
    return ended;
  }

  interrupt(): void {
    this.#previous?.interrupt();
    this.#newest?.run.interrupt();
    this.#presence.attachment?.runner.interrupt();
  }

  async close(): Promise<void> {
    this.#state = "closed";
    this.interrupt();
    await this.#newest?.ended;
    await this.#presence.close();
  }

  async #start(): Promise<void> {
    const presence = this.#presence;
    await presence.attach();
    if (!presence.attachment) {
      const { why, isAbsence } = presence.obstacle;
      if (!isAbsence) throw new BuswayError("CONTROLLER_UNAVAILABLE", why);
      if (!this.options.optional) {
        throw new BuswayError("CONTROLLER_UNAVAILABLE", `${why}. If it may be missing, give it "optional: true"`);
      }
      this.options.warn?.(`${this.description} is absent, and will be used when it comes`);
      this.#offerTimeout();
    }
    this.#state = "open";
    presence.watch();
  }

  #onChange(): void {
    const { attachment, obstacle } = this.#presence;
    const before = this.capabilities;
    if (attachment) this.#adopt(attachment);
    if (this.#state !== "open") return;
    const isRunning = this.#newest?.run.hasEnded === false;
    if (isRunning && (!attachment || this.capabilities !== before)) this.#coreIsStale = true;
    // A link's own coming and going is told once, and not for each controller.
    const isNews = attachment ? !this.#wasCutOff : this.link?.failure === undefined;
    this.#wasCutOff = !attachment && !isNews;
    if (isNews) this.options.warn?.(attachment ? `${deviceFile(attachment.bus)} has come` : obstacle.why);
    this.options.onChange?.();
  }

  #adopt(attachment: Attachment): void {
    const { capabilities, hz, runner } = attachment;
    if (!isDeepStrictEqual(capabilities, this.capabilities)) this.capabilities = capabilities;
    this.speed = { hz, defaultHz: hz, control: FIXED_SPEED };
    this.link?.leaveStandingOrder();
    if (runner.setTimeout) {
      this.#offerTimeout();
      if (this.#timeoutMs !== undefined) attachment.setTimeout(this.#timeoutMs);
    } else {
      this.timeout = undefined;
      if (this.#timeoutMs !== undefined) this.options.warn?.("timeout-ms has no effect without the addon or koffi");
    }
  }

  #offerTimeout(): void {
    const set = (ms: number): void => {
      this.#timeoutMs = ms;
      this.#presence.attachment?.setTimeout(ms);
      this.#offerTimeout();
    };
    this.timeout = { ms: this.#timeoutMs, defaultMs: this.options.timeoutMs, set };
  }

  /** Never rejects. Up to the first list it does not yield, so that an interrupt straight after finds that list begun. */
  async #perform(run: Run, ahead: Started | undefined, follows: boolean): Promise<RunResult> {
    const sysfsVersion = this.link?.sysfsVersion ?? 0;
    try {
      const isQueued = follows && ahead !== undefined && this.#canQueueBehind(run, ahead.run);
      if (ahead && !isQueued) {
        if (!ahead.run.hasEnded) await ahead.ended;
        if (follows && !ahead.run.isWhole) run.interrupt();
      }
      await this.#send(run, isQueued, sysfsVersion);
    } catch (error) {
      run.fail({ reason: "INTERNAL", detail: `internal error: ${messageOf(error)}`, wireTouched: true });
    }
    return run.end();
  }

  /** @param isQueued Its first list goes to the runner while the run ahead is still there. */
  async #send(run: Run, isQueued: boolean, sysfsVersion: number): Promise<void> {
    if (!this.#presence.attachment && !run.isOver) await this.#presence.attach();
    // With no failure, the core plans the same steps again, from what is now known.
    if (this.#reliesOnMirror(run) && !(await this.link?.isSysfsAsItWas(sysfsVersion))) run.interrupt();
    for (let follows = isQueued; !run.isOver; follows = false) {
      const attachment = this.#usable(run);
      const plans = attachment && run.nextList(attachment);
      if (!attachment || !plans) return;
      this.#record(run, attachment, plans, await attachment.runner.run(plans, follows));
    }
  }

  /** Whether the run's first list can be queued with the runner now, rather than once the run ahead has ended. */
  #canQueueBehind(run: Run, ahead: Run): boolean {
    const { attachment } = this.#presence;
    if (!attachment?.runner.queues || this.#coreIsStale || this.#state === "closed") return false;
    return ahead.isWithRunner && run.canBegin(attachment) && !this.#reliesOnMirror(run);
  }

  /** Whether it goes through a mux that the kernel drives, as our copy of another machine's sysfs had it. */
  #reliesOnMirror({ steps }: Run): boolean {
    return this.link !== undefined && steps.some(({ channel }) => channel !== this.channels[0]);
  }

  /** The adapter to use, or else undefined once the run has been failed. */
  #usable(run: Run): Attachment | undefined {
    const { attachment, obstacle } = this.#presence;
    if (this.#state === "closed") run.fail(unavailable(`${this.description} is closed`));
    else if (!attachment) run.fail(unavailable(obstacle.why));
    else if (this.#coreIsStale) run.fail(unavailable(`${this.description} has just been plugged in: try again`));
    else return attachment;
    this.#coreIsStale = false;
    return undefined;
  }

  #record(run: Run, attachment: Attachment, plans: readonly Plan[], result: ListResult): void {
    run.record(attachment, plans, result);
    if (!run.failure) return;
    // A dead descriptor can give any errno, and a NACK from one must not be taken for an absent device.
    this.#presence.check();
    if (this.#presence.attachment === attachment) return;
    if (result.fault?.kind !== "link")
      run.fail({ ...unavailable(`${deviceFile(attachment.bus)} has gone`), wireTouched: run.failure.wireTouched });
    this.#coreIsStale = false;
  }
}

export async function openLinux(
  machine: Machine,
  selector: Selector,
  options: HardwareOptions,
): Promise<LinuxBackend | KernelChannel> {
  const isChannel = typeof selector === "number" && parentOf(machine.sysfs, selector) !== undefined;
  return isChannel ? { channelBus: selector } : LinuxBackend.open(machine, selector, options);
}
