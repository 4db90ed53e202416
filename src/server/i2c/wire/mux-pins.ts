/** What the router needs in order to drive a mux's pins, which may be on the very bus that it is routing. */
import { BuswayError } from "../../../common/errors.js";
import { type Caller, serverCaller } from "../lock/caller.js";
import type { Wire } from "../transaction/transaction.js";
import type { Controller, Mux, Port } from "../tree/tree.js";
import { admit } from "./admit.js";

/** The longest wait for another controller that has the pins. A limit here is what rules out deadlock. */
const WAIT_MS = 500;

/** Straight to the backend, with no routing: a mux's pins are only ever on a segment that is already connected. */
export function unroutedWire(controller: Controller, onBehalfOf: Caller): Wire {
  const caller = {
    ...serverCaller("driving a mux's pins"),
    hold: onBehalfOf.hold,
    waitUntil: performance.now() + WAIT_MS,
  };
  return {
    controller,
    caller,
    async run(accesses) {
      const replies: Uint8Array[] = [];
      for (const { access, transfer, decode, path } of accesses.map((one) => admit(caller, one))) {
        // A run that was interrupted before its step began has sent nothing.
        let reply: Uint8Array | undefined;
        while (!reply) {
          const result = await controller.backend.run([{ channel: access.port.channel, transfer, force: false }]);
          [reply] = result.replies;
          const {
            failure,
            durationsUs: [durationUs],
          } = result;
          const record = {
            port: access.port,
            path,
            identity: onBehalfOf.identity,
            access: undefined,
            transfer,
            reply,
            failure,
            timeMs: Date.now(),
          };
          if (durationUs !== undefined) controller.tree.events.emit("transfer", { ...record, durationUs });
          if (failure) throw new BuswayError(failure.reason, `${path}: ${failure.detail}`);
        }
        replies.push(decode ? decode(reply) : reply);
      }
      return replies;
    },
  };
}

/** The muxes under a port that may have a port connected to it. */
export function mayBeOpen(port: Port): Mux[] {
  return [...port.muxes].flatMap((mux) => {
    const { state } = mux;
    const behind = state.kind === "open" ? [state.port] : state.kind === "unknown" ? mux.ports : undefined;
    return behind ? [mux, ...behind.flatMap(mayBeOpen)] : [];
  });
}
