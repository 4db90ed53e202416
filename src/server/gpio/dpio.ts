/** A DPIO: a named pin whose attributes are frozen, and whose use is limited. */
import { randomBytes } from "node:crypto";
import { asBuswayError, BuswayError, invalid } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import type { Level, Output } from "../../common/names.js";
import { list, quote } from "../../common/text.js";
import { type Caller, MASTER_PASS, serverCaller } from "../i2c/lock/caller.js";
import type { ResetLine } from "../i2c/tree/mux.js";
import type { Device } from "../i2c/tree/tree.js";
import { overHoldCeiling } from "../settings.js";
import { timeOutput } from "./chores.js";
import type { Pin } from "./controller.js";
import type { Pins } from "./provider.js";

export interface DpioDefinition {
  readonly name: string;
  readonly read: boolean;
  readonly write: boolean;
  readonly internal: boolean;
  readonly safe?: Output | undefined;
}

export interface Opening {
  readonly token: string;
  /** Idempotent. Unless it is normal, an exclusive owner's output takes its safe value first. */
  close(normally: boolean): Promise<void>;
}

interface Open {
  readonly caller: Caller;
  readonly exclusive: boolean;
  closing?: Promise<void>;
}

const SAFE_ATTEMPTS = 5;
const SAFE_RETRY_MS = 200;
/** The most that a pulse takes on an expander: to read the output, to set it, and to set it back. */
const PULSE_TRANSFERS = 13;

/** A DPIO's own grant covers its expander's traffic, which the server chooses. */
function trusted(caller: Caller): Caller {
  return { ...caller, authorize: undefined };
}

function safeCaller(owner?: Caller): Caller {
  const hold = owner?.hold?.lifetime.ended ? undefined : owner?.hold;
  return { ...serverCaller("setting a safe value"), hold, reservation: MASTER_PASS };
}

function touched(error: unknown): BuswayError {
  return asBuswayError(error).with({ wireTouched: true });
}

export class Dpio {
  readonly name: string;
  /** Ends when it is undefined. */
  readonly lifetime = new Lifetime();
  /** The muxes that it selects or resets. */
  readonly users = new Set<Device>();
  /** While its users are muxes that it resets. They share this, so that one pulse does for all. */
  reset: (ResetLine & { readonly active: Level }) | undefined;
  /** Why it cannot be opened or written: it awaits its first safe value, is cut off, is being undefined, or the server is stopping. */
  withdrawn: BuswayError | undefined;
  lastWrite: Date | undefined;
  lastEdge: Date | undefined;

  /** By token. One that is closing has none that works, but is still in the way of others. */
  readonly #opens = new Map<string, Open>();
  #pulse: { readonly over: Promise<unknown>; readonly cut: Lifetime } | undefined;
  /** Its relay was lost, and may not have set the safe value. That is to be set before any other. */
  #owedSafe: Output | undefined;

  /** @param isMadeForMuxes Nobody defined it, and it goes when the last of its users does. */
  constructor(
    readonly pin: Pin,
    readonly definition: DpioDefinition,
    readonly isMadeForMuxes = false,
  ) {
    const { name, write, internal, safe } = definition;
    this.name = name;
    if (safe && !write && !internal) throw invalid("only a DPIO that can be written has a safe value", name);
    if (write && pin.outputs.every((output) => output === "disabled"))
      throw invalid(`${pin.target} is only an input`, name);
    if (safe) this.#checkPossible(safe);
  }

  get opens(): number {
    return this.#opens.size;
  }

  get isPulsing(): boolean {
    return this.#pulse !== undefined;
  }

  /** Resolves once the pulse that it is in, if any, is over. */
  get pulseOver(): Promise<unknown> {
    return this.#pulse?.over ?? Promise.resolve();
  }

  get isExclusive(): boolean {
    return [...this.#opens.values()].some(({ exclusive }) => exclusive);
  }

  /** Keeps other processes off a local line, and notes its edges, until the DPIO is undefined. */
  async retain(): Promise<void> {
    const { provider } = this.pin.controller;
    if (provider.kind !== "local") return;
    this.lifetime.onEnd(await provider.retain(this.pin.number));
    await this.noteEdges();
  }

  /** Until the DPIO is undefined, or its line is lost. It never rejects. */
  async noteEdges(): Promise<undefined> {
    const { provider } = this.pin.controller;
    if (provider.kind !== "local" || !this.definition.read) return;
    let forget: (() => void) | undefined;
    // A line that has no edge detection is still a DPIO.
    const stop = await provider
      .listen(
        this.pin.number,
        ({ timeMs }) => this.sawEdge(timeMs),
        () => forget?.(),
      )
      .catch(() => undefined);
    forget = stop && this.lifetime.onEnd(stop);
  }

  sawEdge(timeMs: number): void {
    this.lastEdge = new Date(timeMs);
  }

  checkAllows(use: "read" | "write" | "open"): void {
    this.lifetime.check();
    const { internal } = this.definition;
    if (!internal && (use === "open" || this.definition[use])) return;
    const why = internal ? "is for the server's own use" : `was not defined with ${use}`;
    throw new BuswayError("PERMISSION_DENIED", `the DPIO ${quote(this.name)} ${why}`, { path: this.name });
  }

  checkUnused(): void {
    if (this.users.size > 0) throw this.#busy(`is used by the mux at ${list([...this.users].map(({ path }) => path))}`);
    if (this.#opens.size > 0 || this.#pulse) throw this.#busy(this.#pulse ? "is in a pulse" : "is open");
  }

  read(caller: Caller): Promise<Level> {
    this.checkAllows("read");
    return this.pin.use(trusted(caller), "read", (pins) => pins.input(this.pin.number));
  }

  output(caller: Caller): Promise<string> {
    return this.pin.use(trusted(caller), "read", (pins) => this.#outputOf(pins));
  }

  write(caller: Caller, output: Output, token: string): Promise<void> {
    return this.#change(caller, output, token, (pins) => this.drive(pins, output));
  }

  pulse(caller: Caller, output: Output, durationMs: number, token: string): Promise<void> {
    // On an expander the controller is kept throughout, or another's hold could stretch a tap of a button into a long press.
    return this.#change(caller, output, token, (pins) => {
      this.#checkFitsTurn(caller, durationMs);
      const cut = new Lifetime();
      const running = this.#runPulse(pins, output, durationMs, cut).finally(() => {
        this.#pulse = undefined;
      });
      this.#pulse = { cut, over: running.catch(() => {}) };
      return running;
    });
  }

  open(caller: Caller, exclusive: boolean, onFailure: (error: unknown) => void): Opening {
    if (this.withdrawn) throw this.withdrawn;
    this.checkAllows("open");
    if (this.isExclusive || (exclusive && this.#opens.size > 0))
      throw this.#busy(this.isExclusive ? "is open exclusively" : "is open");
    const token = randomBytes(24).toString("base64url");
    const entry: Open = { caller, exclusive };
    this.#opens.set(token, entry);
    const close = async (normally: boolean): Promise<void> => {
      if (exclusive && !normally) await this.makeSafe(caller).catch(onFailure);
      this.#opens.delete(token);
    };
    return { token, close: (normally) => (entry.closing ??= close(normally)) };
  }

  /** @param owner Whose hold to use, while that lasts, so as not to wait behind it. */
  async makeSafe(owner?: Caller, attempts = SAFE_ATTEMPTS): Promise<void> {
    const { safe } = this.definition;
    if (!safe) return;
    await this.#pulse?.over;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.pin.use(safeCaller(owner), "write", async (_, pins) => {
          // It may have been undefined during the wait, and its pin given another use.
          if (!this.lifetime.ended) await this.drive(pins, safe);
        });
      } catch (error) {
        if (attempt >= attempts) throw error;
      }
      await this.lifetime.sleep(SAFE_RETRY_MS * attempt);
    }
  }

  /** For shutdown: refuses further writes, cuts a pulse short, and sets the safe value. */
  async stop(reason: BuswayError): Promise<void> {
    this.withdrawn = reason;
    this.#pulse?.cut.end(reason);
    await this.#pulse?.over;
    await this.makeSafe(undefined, 2);
  }

  /** The link to its relay has failed, and the relay sets the safe value. An exclusive owner must not think otherwise. */
  cutOff(reason: BuswayError): void {
    this.withdrawn ??= reason;
    this.#owedSafe = this.definition.safe;
    this.#pulse?.cut.end(reason);
    for (const [token, open] of this.#opens) {
      if (!open.exclusive) continue;
      open.closing ??= Promise.resolve();
      this.#opens.delete(token);
      open.caller.lifetime.end(reason);
    }
  }

  /** Once there is a relay again: sets the safe value, unless a client's write has done that first. */
  async makeSafeIfOwed(): Promise<void> {
    await this.pulseOver;
    if (this.#owedSafe) await this.pin.use(safeCaller(), "write", (_, pins) => this.#driveOwed(pins));
  }

  async #driveOwed(pins: Pins): Promise<void> {
    if (this.#owedSafe && !this.lifetime.ended) await this.drive(pins, this.#owedSafe);
    this.#owedSafe = undefined;
  }

  /** With no checks, for the server's own use. */
  async drive(pins: Pins, output: string): Promise<void> {
    await pins.apply(this.pin.number, { output });
    this.lastWrite = new Date();
  }

  /** The checks come again once the pin is ours, so that a write from an owner who has gone never follows the safe value. */
  #change(caller: Caller, output: Output, token: string, work: (pins: Pins) => Promise<void>): Promise<void> {
    const check = (): void => {
      if (this.withdrawn) throw this.withdrawn;
      this.checkAllows("write");
      this.#checkPossible(output);
      const mine = this.#opens.get(token);
      if (token && (!mine || mine.closing))
        throw new BuswayError("HOLD_LOST", `the DPIO ${quote(this.name)} is no longer open with this token`, {
          path: this.name,
        });
      if (!mine && this.isExclusive) throw this.#busy("is open exclusively");
      if (this.#pulse) throw this.#busy("is in a pulse");
    };
    check();
    return this.pin.use(trusted(caller), "write", async (_, pins) => {
      if (this.#owedSafe) await this.#driveOwed(pins);
      check();
      return work(pins);
    });
  }

  /** Nothing takes the controller back in the middle of a pulse, so one that would outstay its turn must not begin. */
  #checkFitsTurn({ hold, maxTurnMs }: Caller, durationMs: number): void {
    const { provider } = this.pin.controller;
    if (provider.kind !== "expander") return;
    const { port, spec } = provider.device;
    const totalMs = durationMs + Math.ceil(PULSE_TRANSFERS * spec.delayMs);
    if (totalMs > maxTurnMs)
      throw overHoldCeiling("a pulse", maxTurnMs, `with its expander's delay-ms this takes ${totalMs}`, this.name);
    if (!hold?.lockOn(port.controller)) return;
    const leftMs = Math.max(0, Math.floor(hold.leftMs));
    if (totalMs <= leftMs) return;
    const message = `a pulse of ${durationMs} ms would outlast its hold, which has ${leftMs} ms left; ask for a longer maximum hold time, up to the tenant's max-hold-ms`;
    throw new BuswayError("LIMIT_EXCEEDED", message, { path: this.name });
  }

  async #runPulse(pins: Pins, output: Output, durationMs: number, cut: Lifetime): Promise<void> {
    const before = await this.#outputOf(pins);
    // Setting an output twice does no harm, and leaving it in the pulse may.
    const restore = (): Promise<void> => this.drive(pins, before).catch(() => this.drive(pins, before));
    void timeOutput(this.pin, before, durationMs);
    try {
      await this.drive(pins, output);
      // A timer may fire up to a millisecond early.
      await cut.sleep(durationMs + 1).catch((error: unknown) => Promise.reject(touched(error)));
    } catch (error) {
      await restore().catch((second: unknown) => {
        // A relay that is cut off ends the pulse by itself. Any other failure may have left the pin in it.
        if (asBuswayError(second).reason !== "CONTROLLER_UNAVAILABLE") throw second;
      });
      throw error;
    } finally {
      void timeOutput(this.pin, undefined, 0);
    }
    await restore().catch((error: unknown) => Promise.reject(touched(error)));
  }

  async #outputOf(pins: Pins): Promise<string> {
    return String((await pins.attributes(this.pin.number)).find(({ name }) => name === "output")?.value);
  }

  #checkPossible(output: Output): void {
    const { outputs, target } = this.pin;
    if (!outputs.includes(output))
      throw invalid(`${output} is not possible on ${target} (possible: ${list(outputs)})`, this.name);
  }

  #busy(why: string): BuswayError {
    return new BuswayError("DPIO_BUSY", `the DPIO ${quote(this.name)} ${why}`, { path: this.name });
  }
}
