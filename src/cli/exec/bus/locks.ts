/**
 * `flock` on a bus.
 *
 * Among the command's own processes it is what it is in Linux: a shared or exclusive lock on one bus, which belongs
 * to an open file and keeps out only other locks. Towards every other client it is a hold on the bus's controller,
 * which lasts while the command has any lock there. All of the command's transfers go inside that hold, whichever
 * file they use, or `flock /dev/i2c-1 i2cget ...` would wait for itself.
 */
import { EventEmitter, once } from "node:events";
import type { Client, Hold, Scope } from "../../../client/index.js";
import { BuswayError, messageOf } from "../../../common/errors.js";
import type { OpenFile, OpenFiles } from "../files/open-files.js";
import { LOCK } from "../kernel/abi.js";
import { type Call, Errno } from "../kernel/call.js";
import type { Bus } from "./bus.js";

/** The kernel tells nobody of a last close, so locked files are looked at this often. */
const CLOSE_POLL_MS = 10;

export interface HoldTerms {
  readonly purpose: string;
  /** Undefined for the server's default. */
  readonly maxHoldMs: number | undefined;
  /** Hears at once of a hold that is lost, since the program may make no further call. */
  onLoss(loss: Errno, bus: number): void;
}

type HoldState =
  | { readonly kind: "none" }
  /** The server's answer to a try or a release is on its way. */
  | { readonly kind: "settling" }
  /** Another client has the controller, and one of the command's calls is waiting for it. */
  | { readonly kind: "queued" }
  | { readonly kind: "held"; readonly hold: Hold };

function lossOf({ signal }: Hold): Errno {
  return new Errno("ENOLCK", `a flock was lost, and its bus fails until it is unlocked: ${messageOf(signal.reason)}`);
}

/** The locks on the buses of one controller. */
class ControllerLocks {
  /** LOCK_SH or LOCK_EX for each. */
  readonly modes = new Map<OpenFile, number>();
  state: HoldState = { kind: "none" };
  readonly #events = new EventEmitter().setMaxListeners(0);

  enter(state: HoldState): void {
    this.state = state;
    this.#events.emit("change");
  }

  nextChange(signal: AbortSignal): Promise<unknown> {
    return once(this.#events, "change", { signal });
  }

  blocks(file: OpenFile, mode: number): boolean {
    if (this.state.kind === "queued") return true;
    return [...this.modes].some(([other, its]) => other !== file && other.bus === file.bus && (mode | its) & LOCK.EX);
  }

  /** Throws if the hold has been lost. */
  checkHold(): void {
    if (this.state.kind === "held" && this.state.hold.signal.aborted) throw lossOf(this.state.hold);
  }

  /** The hold ends with the last lock, even if another is waiting here, so that other clients get their turn. */
  async unlock(file: OpenFile): Promise<void> {
    const { state } = this;
    if (!this.modes.delete(file) || state.kind !== "held") return;
    if (this.modes.size > 0) {
      this.enter(state);
    } else {
      this.enter({ kind: "settling" });
      await state.hold.release().finally(() => this.enter({ kind: "none" }));
    }
    if (state.hold.signal.aborted) throw lossOf(state.hold);
  }
}

export class Locks {
  readonly #controllers = new Map<string, ControllerLocks>();
  #poll: NodeJS.Timeout | undefined;
  #serverMaxHoldMs: number | undefined;

  constructor(
    private readonly client: Client,
    private readonly files: OpenFiles,
    private readonly terms: HoldTerms,
  ) {}

  /** Where a transfer on the controller goes. Throws if the program believes in a lock that has been lost. */
  scopeFor(controller: string): Scope {
    const locks = this.#controllers.get(controller);
    if (locks?.state.kind === "held" && locks.state.hold.signal.aborted) this.#unlockClosed();
    locks?.checkHold();
    return locks?.state.kind === "held" ? locks.state.hold : this.client;
  }

  async flock(call: Call, file: OpenFile): Promise<number> {
    const mode = call.int(1) & ~LOCK.NB;
    if (mode !== LOCK.SH && mode !== LOCK.EX && mode !== LOCK.UN) throw new Errno("EINVAL");
    const locks = this.#controllers.get(file.bus.controller) ?? new ControllerLocks();
    this.#controllers.set(file.bus.controller, locks);
    this.#unlockClosed();
    // As in Linux, a change between shared and exclusive lets go first.
    if (locks.modes.get(file) !== mode) await locks.unlock(file);
    if (mode !== LOCK.UN) await this.#lock(call, locks, file, mode);
    return 0;
  }

  async #lock(call: Call, locks: ControllerLocks, file: OpenFile, mode: number): Promise<void> {
    const isTry = (call.int(1) & LOCK.NB) !== 0;
    call.isInterruptible = !isTry;
    while (locks.state.kind === "settling" || locks.blocks(file, mode)) {
      if (isTry && locks.state.kind !== "settling") throw new Errno("EWOULDBLOCK");
      await locks.nextChange(call.signal);
    }
    if (locks.state.kind === "none") {
      locks.enter({ kind: "settling" });
      const hold = await this.#acquire(locks, file.bus, isTry, call.signal).catch((error: unknown) => {
        locks.enter({ kind: "none" });
        throw isTry && error instanceof BuswayError && error.reason === "LOCK_BUSY" ? new Errno("EWOULDBLOCK") : error;
      });
      locks.modes.set(file, mode);
      locks.enter({ kind: "held", hold });
      this.#poll ??= setInterval(() => this.#unlockClosed(), CLOSE_POLL_MS).unref();
    }
    locks.checkHold();
    locks.modes.set(file, mode);
  }

  async #acquire(locks: ControllerLocks, bus: Bus, isTry: boolean, signal: AbortSignal): Promise<Hold> {
    const { client, terms } = this;
    this.#serverMaxHoldMs ??= (await client.serverInfo({ signal })).limits.maxHoldMs;
    const hold = await client.lock(bus.port, {
      signal,
      waitMs: isTry ? 0 : undefined,
      purpose: terms.purpose,
      // A program that was written for flock may sleep while it has the lock.
      idleMs: terms.maxHoldMs ?? this.#serverMaxHoldMs,
      maxHoldMs: terms.maxHoldMs,
      onQueued: () => isTry || locks.enter({ kind: "queued" }),
    });
    hold.signal.addEventListener("abort", () => terms.onLoss(lossOf(hold), bus.number));
    return hold;
  }

  #unlockClosed(): void {
    let isAnyLocked = false;
    for (const locks of this.#controllers.values()) {
      // A loss has been reported already, and there is no call to fail.
      for (const file of locks.modes.keys()) if (this.files.isClosed(file)) locks.unlock(file).catch(() => {});
      isAnyLocked ||= locks.modes.size > 0;
    }
    if (isAnyLocked) return;
    clearInterval(this.#poll);
    this.#poll = undefined;
  }
}
