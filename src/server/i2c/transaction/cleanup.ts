/** What a hold leaves to be done if it ends abnormally, such as "restore page 0". */
import { overLimit } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import { overSetting } from "../../settings.js";
import type { Controller } from "../tree/tree.js";
import type { Access } from "../wire/admit.js";
import type { Transaction } from "./transaction.js";

export interface Cleanup {
  /** Each is resolved when it runs, as the tree may have changed. */
  readonly steps: readonly (() => Access)[];
  /** How long they should take. */
  readonly wireMs: number;
}

/** How far devices that stretch the clock may take a clean-up past its limit, before the rest is left undone. */
const OVERRUN = 2;

/** The clean-ups of a hold and of all the holds inside it. They may all end together, so they share one limit. */
export class Cleanups {
  readonly #byHold = new Map<object, Cleanup>();
  /** How long the clean-ups have had each controller since the outermost hold ended. */
  readonly #spentMs = new Map<Controller, number>();

  /** How many steps of each hold's clean-up have been begun. */
  readonly #begun = new Map<object, number>();
  /** The link has failed, so the relay has run the steps on its controllers, and they must not be sent as well. */
  isLeftToRelay = false;

  /** @param onStep Called just before each step is sent, when it is no longer `left`. */
  constructor(
    private readonly limitMs: number,
    private readonly onStep: (controller: Controller) => void = () => {},
  ) {}

  /** The steps of a hold's clean-up that nobody has begun. */
  left(hold: object): Cleanup["steps"] {
    return this.isLeftToRelay ? [] : (this.#byHold.get(hold)?.steps.slice(this.#begun.get(hold)) ?? []);
  }

  set(hold: object, cleanup: Cleanup): void {
    const all = [...new Map(this.#byHold).set(hold, cleanup).values()];
    const steps = all.reduce((sum, one) => sum + one.steps.length, 0);
    const wireMs = all.reduce((sum, one) => sum + one.wireMs, 0);
    if (steps > LIMITS.batchSteps)
      throw overLimit("steps in the clean-ups of a hold and of those inside it", LIMITS.batchSteps);
    if (wireMs > this.limitMs) {
      throw overSetting("cleanupWireMs", this.limitMs, `with those inside the hold it would take ${Math.ceil(wireMs)}`);
    }
    this.#byHold.set(hold, cleanup);
  }

  /** Whether it had one. */
  delete(hold: object): boolean {
    this.#begun.delete(hold);
    return this.#byHold.delete(hold);
  }

  /**
   * Tries every step of a hold's clean-up. Resolves to whether all succeeded.
   *
   * @param isLastWord The outermost hold has ended, so others are waiting for all the clean-ups together.
   */
  async run(hold: object, transactions: ReadonlyMap<Controller, Transaction>, isLastWord: boolean): Promise<boolean> {
    const spentMs = isLastWord ? this.#spentMs : new Map<Controller, number>();
    let succeeded = true;
    for (const step of this.#byHold.get(hold)?.steps ?? []) {
      this.#begun.set(hold, (this.#begun.get(hold) ?? 0) + 1);
      const worked = await this.#attempt(step, transactions, spentMs).catch(() => false);
      succeeded &&= worked;
    }
    return succeeded;
  }

  async #attempt(
    step: () => Access,
    transactions: ReadonlyMap<Controller, Transaction>,
    spentMs: Map<Controller, number>,
  ): Promise<boolean> {
    const access = step();
    const { controller } = access.port;
    const transaction = transactions.get(controller);
    this.onStep(controller);
    if (this.isLeftToRelay && controller.backend.link) return false;
    if (!transaction || (spentMs.get(controller) ?? 0) > OVERRUN * this.limitMs) return false;
    const beforeMs = transaction.usage.ownMs;
    const { error } = await transaction.attempt([access]);
    // After one timeout the rest would time out too, and each can take a second.
    const tookMs = error?.reason === "BUS_TIMEOUT" ? Number.POSITIVE_INFINITY : transaction.usage.ownMs - beforeMs;
    spentMs.set(controller, (spentMs.get(controller) ?? 0) + tookMs);
    return !error;
  }
}
