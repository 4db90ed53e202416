/**
 * What follows from a failure: what is no longer known of the muxes, and whether the job goes on.
 *
 * A mux write is idempotent, so it is tried again. So is a transfer that lost arbitration, if its driver says
 * that it may be. A client's own transfer never is, since even a read can have side effects.
 */
import { type Address, formatAddress } from "../../../common/address.js";
import { asBuswayError, BuswayError, type Reason } from "../../../common/errors.js";
import type { Failure } from "../protocol/backend.js";
import type { Wire } from "../transaction/transaction.js";
import { ABSENT, forgetMuxesUnder, type Mux, mayBeOpen, type PinSwitch, type ResetLine } from "../tree/mux.js";
import type { Controller, Port } from "../tree/tree.js";
import type { Admitted } from "./admit.js";
import type { Job } from "./job.js";
import { isExpected } from "./record.js";
import { type Blockage, type MuxWrite, stateAfter } from "./route.js";
import type { Trust } from "./trust.js";

const MUX_ATTEMPTS = 3;
/** After this many timeouts, each of which can take a second, the bus is stuck and not just one mux. */
const MUX_TIMEOUTS = 2;
/** How often a driver's transfer is sent again after lost arbitration. */
const REPEATS = 3;
/** A mux that stays dead is not reset more often than this. */
const RESET_INTERVAL_MS = 1000;

/** Failures after which a mux may have seen anything. An adapter that has gone may come back on a board that lost power. */
const BUS_FAULTS: ReadonlySet<Reason> = new Set([
  "BUS_TIMEOUT",
  "ARBITRATION_LOST",
  "PROTOCOL_ERROR",
  "IO_ERROR",
  "CONTROLLER_UNAVAILABLE",
]);

/** A mux's NACK must not read as the device's, but these are the real news. */
const PASSED_ON: ReadonlySet<Reason> = new Set(["BUS_TIMEOUT", "KERNEL_OWNED", "CONTROLLER_UNAVAILABLE"]);

/** The server's own traffic, in the middle of a job. */
export interface Asides {
  /** For driving a mux's pins, which may be on the very bus that is being routed. */
  pinWire(job: Job): Wire;
  /** Whether anything answers at one of these addresses on a port, with every mux on it closed that can be. */
  anyAnswers(job: Job, recovery: Recovery, port: Port, addresses: readonly Address[]): Promise<boolean>;
}

/** A mux whose last writes failed. */
interface Trouble {
  readonly attempts: number;
  readonly failure: Failure;
  readonly onlyNacks: boolean;
  /** It was absent when the first of them was made. */
  readonly wasAbsent: boolean;
}

function troubleAfter(before: Trouble | undefined, mux: Mux, failure: Failure): Trouble {
  const isWorthRetrying = failure.wireTouched && failure.reason !== "BUS_TIMEOUT";
  return {
    attempts: isWorthRetrying ? (before?.attempts ?? 0) + 1 : MUX_ATTEMPTS,
    failure,
    onlyNacks: failure.reason === "ADDRESS_NACK" && (before?.onlyNacks ?? true),
    wasAbsent: before?.wasAbsent ?? mux.state.kind === "absent",
  };
}

/** One job's attempts. The next job gets its own, and so finds a mux that has mended. */
export class Recovery {
  readonly #trouble = new Map<Mux, Trouble>();
  readonly #pulsed = new Set<ResetLine>();
  #timeouts = 0;
  #hasLooked = false;
  #repeats = { item: 0, count: 0 };

  constructor(
    private readonly controller: Controller,
    private readonly trust: Trust,
    private readonly asides: Asides,
  ) {}

  readonly hasFailed = (mux: Mux): boolean => (this.#trouble.get(mux)?.attempts ?? 0) >= MUX_ATTEMPTS;

  muxWorked(mux: Mux): void {
    this.#trouble.delete(mux);
  }

  async accessFailed(job: Job, { access, disturbs, path }: Admitted, failure: Failure): Promise<void> {
    await this.#noteFailure(job, access.port, failure, isExpected(access, failure));
    if (failure.wireTouched) for (const mux of disturbs) mux.disturb();
    const mayBeBlameless = failure.reason === "ARBITRATION_LOST" || failure.wasJoined;
    if (mayBeBlameless && access.repeatable && this.#mayRepeat(job)) return;
    const hop = failure.ownsMux ? access.port.mux?.device.path : undefined;
    job.finish(new BuswayError(failure.reason, `${path}: ${failure.detail}`, { hop }));
  }

  async selectFailed(job: Job, write: MuxWrite, failure: Failure): Promise<void> {
    const { mux } = write;
    const wasReset = await this.#noteFailure(job, mux.device.port, failure, false);
    if (wasReset) return;
    this.#countAttempt(job, write, failure);
    if (this.#mayBeAbsent(mux) && !job.isFinished) await this.#lookForAbsence(job, mux);
    const isDue = performance.now() - (mux.spec.reset?.lastPulse ?? 0) > RESET_INTERVAL_MS;
    const isDead = this.hasFailed(mux) && mux.knowledge.state.kind === "unknown";
    if (isDead && failure.wireTouched && isDue) await this.#reset(job, [mux]);
  }

  /** The mux took its selection, but did not make the connection. */
  declined(job: Job, { mux, to }: MuxWrite): void {
    mux.disturb();
    forgetMuxesUnder(mux.ports);
    job.finish(this.#hopError(mux, `did not connect port ${to?.name}, whose lines may be held low`, job.path));
  }

  async setPins(job: Job, write: MuxWrite, pins: PinSwitch): Promise<void> {
    try {
      await pins.set(this.asides.pinWire(job), write.to?.index);
      write.mux.learn(this.trust.stamp(stateAfter(write)));
      this.muxWorked(write.mux);
    } catch (thrown) {
      const { reason, message } = asBuswayError(thrown);
      if (pins.addresses.length > 0 && BUS_FAULTS.has(reason)) forgetMuxesUnder(this.controller.ports);
      // The expander may be behind a mux that has lost power.
      else if (pins.addresses.length > 0) this.#doubtRoute(write.mux.device.port);
      // The pins' own failure says nothing of this bus, or of whether the mux is there.
      const wireTouched = reason !== "LOCK_BUSY" && reason !== "BUS_TIMEOUT";
      this.#countAttempt(job, write, { reason: "MUX_FAILED", detail: message, wireTouched });
    }
  }

  async blocked(job: Job, blockage: Blockage): Promise<void> {
    // What we know of another machine's kernel may be old, so the job is planned once more after a look.
    const { link } = this.controller.backend;
    if (link && blockage.mux.spec.switch.kind === "kernel" && !this.#hasLooked) {
      this.#hasLooked = true;
      await link.look();
      return;
    }
    job.finish(this.#hopError(blockage.mux, describe(blockage), job.path));
  }

  /** Whether a reset line was pulsed. */
  async #noteFailure(job: Job, port: Port, failure: Failure, isExpectedNack: boolean): Promise<boolean> {
    const { reason, detail } = failure;
    if (reason === "BUS_TIMEOUT") port.quarantine.hung(detail);
    if (reason === "ADDRESS_NACK") for (const { quarantine } of port.route) quarantine.worked();
    if ((reason === "ADDRESS_NACK" || reason === "DATA_NACK") && !isExpectedNack) this.#doubtRoute(port);

    // Whatever holds a line low may be behind any mux that is open. A held data line can look like lost arbitration.
    const suspects = reason === "BUS_TIMEOUT" || reason === "ARBITRATION_LOST" ? mayBeOpen(port.root) : [];
    // A kernel driver that has taken one of our muxes has switched it too.
    if (BUS_FAULTS.has(reason) || failure.ownsMux) forgetMuxesUnder(this.controller.ports);
    return this.#reset(job, suspects);
  }

  /** A NACK may only mean that a mux on the way has lost power, or has been moved. */
  #doubtRoute(port: Port): void {
    if (this.controller.muxesCanMove) for (const { mux } of port.route) mux?.forget();
  }

  #mayRepeat(job: Job): boolean {
    const item = job.replies.length;
    this.#repeats = { item, count: item === this.#repeats.item ? this.#repeats.count + 1 : 1 };
    return this.#repeats.count <= REPEATS;
  }

  /** Pulses each reset line once for a job, after which its muxes get new attempts. Whether any was pulsed. */
  async #reset(job: Job, muxes: readonly Mux[]): Promise<boolean> {
    let wasPulsed = false;
    for (const { spec } of muxes) {
      const line = spec.reset;
      if (!line || this.#pulsed.has(line)) continue;
      this.#pulsed.add(line);
      line.lastPulse = performance.now();
      wasPulsed = await line.pulse(this.asides.pinWire(job)).then(
        () => true,
        () => wasPulsed,
      );
      forgetMuxesUnder(this.controller.ports);
    }
    if (wasPulsed) this.#trouble.clear();
    return wasPulsed;
  }

  #countAttempt(job: Job, { mux, to }: MuxWrite, failure: Failure): void {
    const trouble = troubleAfter(this.#trouble.get(mux), mux, failure);
    const isNack = failure.reason === "ADDRESS_NACK";
    this.#trouble.set(mux, trouble);
    // A selection that failed after its address was acknowledged may have been made all the same.
    if (to && failure.wireTouched && !isNack) mux.disturb();
    else mux.forget();

    const busIsStuck = failure.reason === "BUS_TIMEOUT" && ++this.#timeouts >= MUX_TIMEOUTS;
    if (busIsStuck || failure.reason === "CONTROLLER_UNAVAILABLE") {
      job.finish(this.#hopError(mux, `could not be ${to ? "set" : "closed"}`, job.path));
    }
  }

  #mayBeAbsent(mux: Mux): boolean {
    const { optional, supply } = mux.device.spec;
    // One that has no power is as silent as one that is not fitted.
    return (optional || supply !== undefined) && this.hasFailed(mux) && this.#trouble.get(mux)?.onlyNacks === true;
  }

  /**
   * A mux can fall silent while it is open, and an earlier server or another process may have opened it. So it is
   * gone only if all that is declared behind it has gone too. Where nothing else moves muxes, we know if it was closed.
   */
  async #lookForAbsence(job: Job, mux: Mux): Promise<void> {
    const isKnownClosed = !this.controller.muxesCanMove && (this.#trouble.get(mux)?.wasAbsent || !mux.wasLeftOpen);
    const behind = new Set(isKnownClosed ? [] : mux.ports.flatMap(({ addresses }) => [...addresses.counts.keys()]));
    if (behind.size > 0 && (await this.asides.anyAnswers(job, this, mux.device.port, [...behind]))) return;
    forgetMuxesUnder(mux.ports);
    mux.learn(this.trust.stamp(ABSENT));
  }

  #hopError(mux: Mux, what: string, path: string): BuswayError {
    const failure = this.#trouble.get(mux)?.failure;
    const reason = failure && PASSED_ON.has(failure.reason) ? failure.reason : "MUX_FAILED";
    // With no adapter, the mux was only the first to be tried, and nothing is the matter with it.
    const blame = reason === "CONTROLLER_UNAVAILABLE" ? "" : `: the mux at ${mux.device.path} ${what}`;
    const message = `cannot reach ${path}${blame}${failure ? `: ${failure.detail}` : ""}`;
    return new BuswayError(reason, message, { hop: mux.device.path });
  }
}

/** What is the matter with the mux, to follow its name in a sentence. */
function describe(blockage: Blockage): string {
  const { spec, knowledge } = blockage.mux;
  if (blockage.kind === "shadowed") {
    const address = formatAddress(blockage.address);
    return `${spec.alwaysOpen ? "cannot" : "could not"} be closed, and ${address} is also declared behind it`;
  }
  if (spec.switch.kind === "kernel")
    return "is no longer bound to the kernel's driver; bind it again, or restart the server";
  return knowledge.state.kind === "absent" ? "is absent" : "could not be set";
}
