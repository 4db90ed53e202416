/**
 * Talks to a PMBus device, and tells a command that it lacks from a device that is busy, or has gone.
 *
 * All three are a NACK on the wire. So a refusal is believed only if it is repeated after a rest, by a device that
 * still gives its status, in a conversation in which nothing was refused and then answered. If something was, the
 * device needs time between commands, or lost power and with it its page. The whole conversation then starts
 * again, more slowly.
 */
import { BuswayError, type Reason } from "../../../common/errors.js";
import type { Transfer } from "../../i2c/protocol/backend.js";
import { writeRead } from "../../i2c/protocol/smbus.js";
import { DeviceIo, type RunOptions, wasRefused } from "../device-io.js";
import { ALL_ONES, STATUS_BYTE, STATUS_WORD } from "./commands.js";

/** Enough for the supplies that need a millisecond between commands, even if the timer fires early. */
const SHORT_REST_MS = 2;
/** A device that needs more must be declared with `delay-ms`. */
const LONG_REST_MS = 10;
/** The rest after each command, in each try at a conversation. */
const RESTS_MS = [0, SHORT_REST_MS, LONG_REST_MS];
/** A device that answered this recently may be silent only because it is still resting. */
const RECENT_MS = 100;
/** SMBus lets a device hold the clock this long, so no controller gives up sooner. */
const SHORTEST_TIMEOUT_MS = 25;

/** These spoil one command, and say nothing of whether the device has it. */
const MISHAPS: readonly Reason[] = ["PEC_MISMATCH", "BUS_TIMEOUT", "ARBITRATION_LOST", "PROTOCOL_ERROR"];

export type PmbusAnswer<T> = { readonly kind: "value"; readonly value: T } | NoValue;

type NoValue =
  /** The device is alive, and will not have this command. */
  { readonly kind: "refused"; readonly error: BuswayError } | { readonly kind: "failed"; readonly error: BuswayError };

/** What outlasts a conversation. */
export class PmbusHabits {
  /** When the device last answered, on the clock of `performance.now()`. */
  heardAt = Number.NEGATIVE_INFINITY;
  /** Asking for the one that it lacks would raise the fault that is being looked for. Changed when it is refused. */
  statusCommand: typeof STATUS_WORD | typeof STATUS_BYTE = STATUS_WORD;
  /** A busy part refuses too, so `statusCommand` is a guess until health has tried both commands. */
  isStatusCommandProven = false;
}

/** Ends a try at a conversation: what the device has said in it cannot be relied on. */
export class Unsteady extends Error {
  constructor(readonly refusal: BuswayError) {
    super(refusal.message);
  }
}

export function failure(io: DeviceIo, reason: Reason, message: string): BuswayError {
  const { path } = io.device;
  return new BuswayError(reason, `${path}: ${message}`, { path, wireTouched: true });
}

export function isMishap(error: unknown): error is BuswayError {
  return error instanceof BuswayError && error.hop === undefined && MISHAPS.includes(error.reason);
}

/** Any other failure is the bus's or the caller's, and is thrown. */
function refusalOrMishap(error: unknown): NoValue {
  if (isMishap(error)) return { kind: "failed", error };
  if (wasRefused(error)) return { kind: "refused", error };
  throw error;
}

/** One try at a conversation with a device. */
export class Link extends DeviceIo {
  hasAnswered = false;
  /** The first page that the device was known to be on. */
  firstPage: number | undefined;
  #page: number | undefined;
  /** How many transfers have failed. The device may have been reset at any of them. */
  failures = 0;
  #needsRest = true;
  /** When the last command that was answered was sent. */
  #answeredFrom = Number.NEGATIVE_INFINITY;
  /** The shortest time in which the device has answered two commands. It needs no more than this between them. */
  #quickestMs = Number.POSITIVE_INFINITY;

  constructor(
    io: DeviceIo,
    private readonly habits: PmbusHabits,
    private readonly restMs: number,
  ) {
    super(io.wire, io.device, io.intent);
  }

  /** The page that the device is known to be on. */
  get page(): number | undefined {
    return this.#page;
  }

  set page(page: number | undefined) {
    this.#page = page;
    this.firstPage ??= page;
  }

  override toTheEnd(): Link {
    return new Link(super.toTheEnd(), this.habits, this.restMs);
  }

  override async run(transfers: readonly Transfer[], options?: RunOptions): Promise<readonly Uint8Array[]> {
    if (this.#needsRest && this.restMs > 0) await this.wire.pause(this.restMs);
    const sentAt = performance.now();
    try {
      const replies = await super.run(transfers, options);
      this.hasAnswered = true;
      this.#needsRest = true;
      this.habits.heardAt = performance.now();
      this.#quickestMs = Math.min(this.#quickestMs, this.habits.heardAt - this.#answeredFrom);
      this.#answeredFrom = sentAt;
      return replies;
    } catch (error) {
      this.failures++;
      this.#needsRest = this.hasAnswered;
      throw error;
    }
  }

  /** STATUS_WORD, or STATUS_BYTE, which is its low half. A device that gives neither is taken to be dead. */
  async status(command = this.habits.statusCommand): Promise<number> {
    const read = (which: number): Promise<number> =>
      which === STATUS_WORD ? this.readWord(which) : this.readByte(which);
    const first = await this.#attempt(() => read(command));
    if (first.kind === "value" && first.value !== ALL_ONES && first.value !== 0xff) return first.value;
    if (first.kind === "failed" && first.error.reason !== "PEC_MISMATCH") throw first.error;
    const other = command === STATUS_WORD ? STATUS_BYTE : STATUS_WORD;
    const second = await read(other);
    if (second === 0xff && first.kind === "value") return first.value;
    if (other !== this.habits.statusCommand) this.habits.isStatusCommandProven = false;
    this.habits.statusCommand = other;
    return second;
  }

  /**
   * Throws if the device is dead, or the bus is.
   * @param wasMissing The device has refused this before, so one more refusal is no trouble, and is believed.
   */
  async ask<T>(read: () => Promise<T>, wasMissing = false): Promise<PmbusAnswer<T>> {
    this.mayBeBusy = wasMissing;
    let first: NoValue;
    try {
      return { kind: "value", value: await read() };
    } catch (error) {
      first = refusalOrMishap(error);
    } finally {
      this.mayBeBusy = false;
    }
    await this.status().catch((error: unknown) => {
      throw wasRefused(error) ? new Unsteady(error) : error;
    });
    if (first.kind === "failed" || (wasMissing && first.error.reason !== "IO_ERROR")) return first;

    // A slow device gives its status too if the server has just stalled, so that alone does not show a short rest to do.
    await this.wire.pause(Math.min(LONG_REST_MS, Math.max(SHORT_REST_MS, Math.ceil(this.#quickestMs) + 1)));
    const askedAt = performance.now();
    const second = await this.#attempt(read);
    if (second.kind === "value") throw new Unsteady(first.error);
    // ASPEED's driver gives EIO for a refused command, and Nuvoton's for a timeout. Only the time tells them apart.
    const timedOut = second.error.reason === "IO_ERROR" && performance.now() - askedAt >= SHORTEST_TIMEOUT_MS;
    return timedOut ? { kind: "failed", error: second.error } : second;
  }

  /**
   * A byte or a word, for `ask`. A part that leaves the bus high for a command that it lacks sends no PEC either.
   * That is a refusal, where any other wrong PEC is a damaged answer.
   */
  readNumber(command: number, bytes: 1 | 2): Promise<number> {
    const reading = bytes === 1 ? this.readByte(command) : this.readWord(command);
    if (!this.device.spec.pec) return reading;
    return reading.catch(async (error: unknown) => {
      if (!isMishap(error) || error.reason !== "PEC_MISMATCH") throw error;
      const [unchecked] = await this.run([writeRead(this.address, Uint8Array.of(command), bytes + 1)]).catch(() => []);
      if (!unchecked?.every((byte) => byte === 0xff)) throw error;
      throw failure(this, "DATA_NACK", "it sent neither data nor a PEC");
    });
  }

  async #attempt<T>(read: () => Promise<T>): Promise<PmbusAnswer<T>> {
    try {
      return { kind: "value", value: await read() };
    } catch (error) {
      return refusalOrMishap(error);
    }
  }
}

function refusalIn(thrown: unknown): BuswayError {
  if (thrown instanceof Unsteady) return thrown.refusal;
  if (wasRefused(thrown)) return thrown;
  throw thrown;
}

/** Runs work that changes nothing, again and more slowly for as long as the device is unsteady. */
export async function converse<T>(io: DeviceIo, habits: PmbusHabits, work: (link: Link) => Promise<T>): Promise<T> {
  const mayBeResting = performance.now() - habits.heardAt < RECENT_MS;
  let hasAnswered = false;
  for (let tried = 1; ; tried++) {
    const link = new Link(io, habits, RESTS_MS[tried - 1] ?? 0);
    try {
      return await work(link);
    } catch (thrown) {
      const refusal = refusalIn(thrown);
      hasAnswered ||= link.hasAnswered;
      // An empty slot must not keep the bus for the longest rest in every sweep.
      const tries = hasAnswered || mayBeResting ? RESTS_MS.length : 2;
      if (tried >= tries) throw hasAnswered ? fellSilent(io, refusal) : refusal;
    }
  }
}

function fellSilent(io: DeviceIo, refusal: BuswayError): BuswayError {
  return failure(
    io,
    refusal.reason,
    'it answered, and then did not; if it needs time between commands, declare "delay-ms"',
  );
}

/** Runs work that changes the device, and so cannot start again. It is slow enough for most devices from the start. */
export async function converseOnce<T>(io: DeviceIo, habits: PmbusHabits, work: (link: Link) => Promise<T>): Promise<T> {
  try {
    return await work(new Link(io, habits, SHORT_REST_MS));
  } catch (thrown) {
    throw refusalIn(thrown);
  }
}
