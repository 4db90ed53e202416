/**
 * Runs jobs on a controller: plan the mux writes ahead, hand the backend one list, apply what
 * happened, and plan again from the first failure. A mux write is retried; nothing else ever is.
 */
import { asBuswayError, BuswayError, type Reason } from "../../../common/errors.js";
import type { Failure, Step } from "../protocol/backend.js";
import { writeRead } from "../protocol/smbus.js";
import { translate } from "../protocol/translate.js";
import { quarantineRefusal } from "../tree/quarantine.js";
import { type Controller, forgetMuxes, type Mux, type MuxSwitch, type ResetLine, UNKNOWN } from "../tree/tree.js";
import type { Admitted } from "./admit.js";
import type { Job } from "./job.js";
import { mayBeOpen, unroutedWire } from "./mux-pins.js";
import { type MuxWrite, type Route, Router, stateAfter } from "./route.js";

const MUX_ATTEMPTS = 3;
/** After this many timeouts, each of which can take a second, the bus is stuck and not just one mux. */
const MUX_TIMEOUTS = 2;

/** A mux that stays dead is not reset more often than this. */
const RESET_INTERVAL_MS = 1000;

/** Failures after which a mux may have seen anything. */
const BUS_FAULTS: ReadonlySet<Reason> = new Set(["BUS_TIMEOUT", "ARBITRATION_LOST", "PROTOCOL_ERROR", "IO_ERROR"]);

type Planned = Step & { readonly job: Job } & ({ readonly write: MuxWrite } | { readonly admitted: Admitted });

/** A mux write that is not a transfer, and so cannot be part of a list. */
interface PinWrite {
  readonly job: Job;
  readonly write: MuxWrite;
  readonly pins: MuxSwitch & { kind: "pins" };
}

function muxStep(job: Job, write: MuxWrite, register: MuxSwitch & { kind: "register" }): Planned {
  const { device } = write.mux;
  const { capabilities } = device.port.controller.backend;
  const { transfer } = translate(
    capabilities,
    writeRead(register.address, register.select(write.to?.index)),
    device.path,
  );
  return { channel: device.port.channel, via: device.port.via, transfer, force: false, job, write };
}

function report(
  step: Planned,
  reply: Uint8Array | undefined,
  failure: Failure | undefined,
  timeMs: number,
  durationUs: number,
): void {
  const access = "admitted" in step ? step.admitted.access : undefined;
  const { port, path } =
    "admitted" in step ? { port: step.admitted.access.port, path: step.admitted.path } : step.write.mux.device;
  port.controller.tree.events.emit("transfer", {
    port,
    path,
    identity: step.job.caller.identity,
    access,
    transfer: step.transfer,
    reply,
    failure,
    timeMs,
    durationUs,
  });
}

class Run {
  /** Muxes whose last writes failed. */
  readonly #trouble = new Map<Mux, { attempts: number; readonly failure: Failure; readonly onlyNacks: boolean }>();
  /** The lines that were pulsed for the current job. */
  readonly #pulsed = new Set<ResetLine>();
  #timeouts = 0;
  #jobs: readonly Job[];

  constructor(
    private readonly controller: Controller,
    jobs: readonly Job[],
    private readonly revoked: () => BuswayError | undefined,
  ) {
    this.#jobs = jobs;
  }

  async run(): Promise<void> {
    for (;;) {
      for (const job of this.#jobs) {
        // Once it has begun, only the loss of its hold stops a job: half a batch is worse than a whole one.
        const stop = this.revoked() ?? (job.replies.length === 0 ? job.caller.lifetime.ended : undefined);
        if (!job.finished && (stop || job.items.length === 0)) job.finish(stop);
      }
      this.#jobs = this.#jobs.filter((job) => !job.finished);
      if (this.#jobs.length === 0) return;
      const steps = this.#plan();
      if (!Array.isArray(steps)) await this.#setPins(steps);
      if (!Array.isArray(steps) || steps.length === 0) continue;

      let timeMs = Date.now();
      const { replies, failure, durationsUs } = await this.controller.backend.run(steps);
      for (const [index, step] of steps.entries()) {
        const reply = replies[index];
        const durationUs = durationsUs[index] ?? 0;
        if (reply || failure) report(step, reply, reply ? undefined : failure, timeMs, durationUs);
        timeMs += durationUs / 1000;
        if (reply) this.#succeeded(step, reply);
        else {
          if (failure) await this.#failed(step, failure);
          break;
        }
      }
    }
  }

  /** As many steps as can be decided now. With none, the first job has moved on without the wire. */
  #plan(): Planned[] | PinWrite {
    const router = new Router((mux) => this.#hasFailed(mux));
    const steps: Planned[] = [];
    for (const job of this.#jobs) {
      for (const item of job.items.slice(job.replies.length)) {
        const route =
          "connect" in item
            ? router.route(item.connect, [])
            : router.route(
                item.access.port,
                item.messages.map(({ address }) => address),
              );
        const quarantined = "connect" in item ? undefined : quarantineRefusal(item.access.port, item.path);
        if (route.kind !== "ready" || quarantined) {
          if (steps.length === 0)
            this.#fail(job, route.kind === "ready" ? quarantined : this.#unroutable(route, job.path));
          return steps;
        }
        for (const write of route.writes) {
          const how = write.mux.spec.switch;
          if (how.kind === "pins") return steps.length > 0 ? steps : { job, write, pins: how };
          if (how.kind === "register") steps.push(muxStep(job, write, how));
        }
        if ("connect" in item) {
          if (steps.length === 0) job.succeed(new Uint8Array());
          return steps;
        }
        const { port, force = false } = item.access;
        steps.push({ channel: port.channel, via: port.via, transfer: item.transfer, force, job, admitted: item });
        // What follows depends on how these turn out: the muxes may move, or the PEC may be wrong.
        if (item.disturbs.length > 0 || (item.decode && item !== job.items.at(-1) && hasPec(item))) return steps;
      }
    }
    return steps;
  }

  #succeeded(step: Planned, reply: Uint8Array): void {
    step.job.wireTouched = true;
    if ("write" in step) {
      step.write.mux.state = stateAfter(step.write);
      this.#trouble.delete(step.write.mux);
      return;
    }
    const { access, decode, disturbs, path } = step.admitted;
    for (const { quarantine } of access.port.route) quarantine.worked();
    disturbs.forEach(forgetMuxes);
    try {
      step.job.succeed(decode ? decode(reply) : reply);
    } catch (thrown) {
      const error = asBuswayError(thrown);
      this.#fail(step.job, error.with({ message: `${path}: ${error.message}` }));
    }
  }

  async #setPins({ job, write, pins }: PinWrite): Promise<void> {
    job.wireTouched ||= pins.addresses.length > 0;
    try {
      await pins.set(unroutedWire(this.controller, job.caller), write.to?.index);
      write.mux.state = stateAfter(write);
      this.#trouble.delete(write.mux);
    } catch (thrown) {
      const { reason, message } = asBuswayError(thrown);
      if (pins.addresses.length > 0 && BUS_FAULTS.has(reason)) forgetMuxes(this.controller);
      // The pins' own failure says nothing of this bus, or of whether the mux is there.
      this.#muxFailed(job, write, {
        reason: "MUX_FAILED",
        detail: message,
        wireTouched: reason !== "LOCK_BUSY" && reason !== "BUS_TIMEOUT",
      });
    }
  }

  async #failed(step: Planned, failure: Failure): Promise<void> {
    const { job } = step;
    const { reason, detail, wireTouched } = failure;
    const port = "write" in step ? step.write.mux.device.port : step.admitted.access.port;
    job.wireTouched ||= wireTouched;
    if (reason === "BUS_TIMEOUT") port.quarantine.hung(detail);
    else if (reason === "ADDRESS_NACK") for (const { quarantine } of port.route) quarantine.worked();

    // Whatever holds a line low may be behind any mux that is open. A held data line can look like lost arbitration.
    const suspects = reason === "BUS_TIMEOUT" || reason === "ARBITRATION_LOST" ? mayBeOpen(port.root) : [];
    // A kernel driver that has taken one of our muxes has switched it too.
    if (BUS_FAULTS.has(reason) || (reason === "KERNEL_OWNED" && failure.ownsMux)) forgetMuxes(this.controller);
    const wasReset = await this.#reset(job, suspects);
    if ("admitted" in step) {
      if (wireTouched) step.admitted.disturbs.forEach(forgetMuxes);
      this.#fail(
        job,
        new BuswayError(reason, `${step.admitted.path}: ${detail}`, {
          hop: failure.ownsMux ? port.mux?.device.path : undefined,
        }),
      );
    } else if (!wasReset) {
      const { mux } = step.write;
      this.#muxFailed(job, step.write, failure);
      const isDue = performance.now() - (mux.spec.reset?.lastPulse ?? 0) > RESET_INTERVAL_MS;
      if (this.#hasFailed(mux) && mux.state.kind === "unknown" && wireTouched && isDue) await this.#reset(job, [mux]);
    }
  }

  /** Pulses each reset line once for a job, after which its muxes get new attempts. Whether any was pulsed. */
  async #reset(job: Job, muxes: readonly Mux[]): Promise<boolean> {
    let pulsed = false;
    for (const { spec } of muxes) {
      const line = spec.reset;
      if (!line || this.#pulsed.has(line)) continue;
      this.#pulsed.add(line);
      line.lastPulse = performance.now();
      pulsed = await line.pulse(unroutedWire(this.controller, job.caller)).then(
        () => true,
        () => pulsed,
      );
      forgetMuxes(this.controller);
    }
    if (pulsed) this.#trouble.clear();
    return pulsed;
  }

  #hasFailed(mux: Mux): boolean {
    return (this.#trouble.get(mux)?.attempts ?? 0) >= MUX_ATTEMPTS;
  }

  #muxFailed(job: Job, { mux, to }: MuxWrite, failure: Failure): void {
    mux.state = UNKNOWN;
    const before = this.#trouble.get(mux);
    const onlyNacks = failure.reason === "ADDRESS_NACK" && (before?.onlyNacks ?? true);
    const worthRetrying = failure.wireTouched && failure.reason !== "BUS_TIMEOUT";
    const attempts = worthRetrying ? (before?.attempts ?? 0) + 1 : MUX_ATTEMPTS;
    this.#trouble.set(mux, { attempts, failure, onlyNacks });

    if (attempts >= MUX_ATTEMPTS && onlyNacks && mux.device.spec.optional) {
      forgetMuxes(mux.device);
      mux.state = { kind: "absent" };
    }
    const busIsStuck = failure.reason === "BUS_TIMEOUT" && ++this.#timeouts >= MUX_TIMEOUTS;
    if (busIsStuck || failure.reason === "CONTROLLER_UNAVAILABLE") {
      this.#fail(job, this.#hopError(mux, `could not be ${to ? "set" : "closed"}`, job.path));
    }
  }

  #unroutable(route: Exclude<Route, { kind: "ready" }>, path: string): BuswayError {
    if (route.kind === "shadowed") {
      return this.#hopError(
        route.mux,
        `${route.mux.spec.alwaysOpen ? "cannot" : "could not"} be closed, and ${route.address} is also declared behind it`,
        path,
      );
    }
    if (route.mux.spec.switch.kind === "kernel") {
      return this.#hopError(
        route.mux,
        "is no longer bound to the kernel's driver; bind it again, or restart the server",
        path,
      );
    }
    return this.#hopError(route.mux, route.mux.state.kind === "absent" ? "is absent" : "could not be set", path);
  }

  /** A mux's NACK must not read as the device's, but a stuck bus or a kernel driver is the real news. */
  #hopError(mux: Mux, what: string, path: string): BuswayError {
    const failure = this.#trouble.get(mux)?.failure;
    const passedOn: readonly Reason[] = ["BUS_TIMEOUT", "KERNEL_OWNED", "CONTROLLER_UNAVAILABLE"];
    const reason = failure && passedOn.includes(failure.reason) ? failure.reason : "MUX_FAILED";
    const message = `cannot reach ${path}: the mux at ${mux.device.path} ${what}${failure ? `: ${failure.detail}` : ""}`;
    return new BuswayError(reason, message, { hop: mux.device.path });
  }

  /** The next job gets attempts of its own. */
  #fail(job: Job, error: BuswayError | undefined): void {
    this.#pulsed.clear();
    this.#trouble.clear();
    this.#timeouts = 0;
    job.finish(error);
  }
}

function hasPec({ access }: Admitted): boolean {
  return access.transfer.kind === "smbus" && access.transfer.pec;
}

/** Finishes every job, and never rejects. The caller has the controller's transaction. */
export async function runJobs(
  controller: Controller,
  jobs: readonly Job[],
  revoked: () => BuswayError | undefined,
): Promise<void> {
  try {
    await new Run(controller, jobs, revoked).run();
  } catch (error) {
    forgetMuxes(controller);
    for (const job of jobs) if (!job.finished) job.finish(asBuswayError(error));
  }
}
