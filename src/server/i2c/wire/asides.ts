/** The server's own traffic in the middle of a job. It goes through the same sequencer, while that job waits. */
import { setTimeout } from "node:timers/promises";
import { isReserved } from "../../../common/address.js";
import { type Caller, MASTER_PASS, serverCaller } from "../lock/caller.js";
import { probeFor } from "../protocol/probe.js";
import { smbus } from "../protocol/smbus.js";
import type { Wire } from "../transaction/transaction.js";
import type { Controller } from "../tree/tree.js";
import { admit } from "./admit.js";
import { type Item, Job, type Outcome } from "./job.js";
import type { Asides, Recovery } from "./recover.js";

/** The longest wait for another controller that has a mux's pins. A limit here is what rules out deadlock. */
const PINS_WAIT_MS = 500;

/** @param runNow Runs a job to its end. With a recovery, muxes that have failed in it are not tried again. */
export function asidesOf(controller: Controller, runNow: (job: Job, recovery?: Recovery) => Promise<void>): Asides {
  /** Nothing stops it: a mux's pins must not be left half set. */
  const run = async (outer: Job, caller: Caller, items: readonly Item[], recovery?: Recovery): Promise<Outcome> => {
    let outcome: Outcome = { replies: [], error: undefined };
    const owner = { caller, usage: outer.owner.usage, whyStop: () => undefined };
    const job = new Job(owner, items, (done) => (outcome = done), recovery ? "routed" : "aside");
    await runNow(job, recovery);
    if (job.wireTouched) outer.touchWire();
    return outcome;
  };

  return {
    pinWire(job) {
      const onBehalfOf = job.owner.caller;
      const caller = {
        ...serverCaller("driving a mux's pins"),
        hold: onBehalfOf.hold,
        reservation: MASTER_PASS,
        waitUntil: performance.now() + PINS_WAIT_MS,
      };
      const wire: Wire = {
        controller,
        caller,
        pause: setTimeout,
        toTheEnd: () => wire,
        async run(accesses) {
          const admitted = accesses.map((access) => admit(caller, access));
          const { replies, error } = await run(job, onBehalfOf, admitted);
          if (error) throw error;
          return replies;
        },
      };
      return wire;
    },

    async anyAnswers(job, recovery, port, addresses) {
      const caller = { ...serverCaller("looking behind a silent mux"), reservation: MASTER_PASS };
      if ((await run(job, caller, [{ kind: "connect", path: port.path, port }], recovery)).error) return true;
      for (const address of addresses) {
        const protocol = probeFor(controller.backend.capabilities, address);
        if (!protocol) return true;
        const transfer = smbus(address, protocol);
        const probe = admit(caller, { port, transfer, intent: "probe", allowReserved: isReserved(address) });
        // Only silence shows that nothing is there.
        if ((await run(job, caller, [probe])).error?.reason !== "ADDRESS_NACK") return true;
      }
      return false;
    },
  };
}
