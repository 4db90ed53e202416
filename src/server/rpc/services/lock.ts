import { encodeOwner } from "../../../common/error-message.js";
import { BuswayError } from "../../../common/errors.js";
import { quote } from "../../../common/text.js";
import { LockService } from "../../../gen/busway/v1/lock_pb.js";
import { controllerOf, resolveScope } from "../../i2c/tree/resolve.js";
import { lockBus } from "../operations/lock-bus.js";
import { implement } from "../transport/call.js";

export const lock = implement(LockService, {
  lockBus,

  listLocks: ({ path }, { view }) => ({
    locks: resolveScope(view, path)
      .map(controllerOf)
      .map(({ name, lock: { holder, waiters } }) => ({
        controller: name,
        ...(holder && { holder: encodeOwner(view.owner(holder, { path: name })) }),
        waiters: waiters.map((waiter) => encodeOwner(view.owner(waiter, { path: name }))),
      })),
  }),

  async breakLock({ grantId, reason }, { board, identity }) {
    const hold = board.holds.byId(grantId);
    if (!hold || hold.lifetime.ended) {
      throw new BuswayError(
        "NOT_FOUND",
        `no current hold has the grant id ${quote(grantId)}; it may have ended already`,
      );
    }
    await hold.end(
      "broken",
      `by ${quote(identity.tenant || identity.client || identity.peer)}${reason && `: ${quote(reason)}`}`,
    );
    return { holder: encodeOwner(hold.owner) };
  },
});
