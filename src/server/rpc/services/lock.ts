import type { MessageInitShape } from "@bufbuild/protobuf";
import { encodeOwner } from "../../../common/error-message.js";
import { BuswayError, type LockOwner } from "../../../common/errors.js";
import { quote } from "../../../common/text.js";
import { LockService, type LockStateSchema } from "../../../gen/busway/v1/lock_pb.js";
import { controllerOf, resolveScope } from "../../i2c/tree/resolve.js";
import type { Controller } from "../../i2c/tree/tree.js";
import { lockBus } from "../operations/lock-bus.js";
import { type Call, implement } from "../transport/call.js";

function withExpiry({ board }: Call, holder: LockOwner): LockOwner {
  const leftMs = board.holds.byId(holder.grantId)?.leftMs ?? Number.POSITIVE_INFINITY;
  return Number.isFinite(leftMs) ? { ...holder, expires: new Date(Date.now() + leftMs) } : holder;
}

function stateOf(call: Call, controller: Controller): MessageInitShape<typeof LockStateSchema> {
  const { policy, desk } = call;
  const { holder, waiters } = controller.lock;
  return {
    controller: controller.name,
    ...(holder && { holder: encodeOwner(policy.owner(withExpiry(call, holder), controller)) }),
    waiters: waiters.map((waiter) => encodeOwner(policy.owner(waiter, controller))),
    reservations: desk.ifLoaded?.list(call, controller) ?? [],
  };
}

export const lock = implement(LockService, {
  lockBus,

  listLocks({ path }, call) {
    const locks = resolveScope(call.policy, path).map((node) => stateOf(call, controllerOf(node)));
    const reservations = path === "" ? (call.desk.ifLoaded?.list(call, undefined) ?? []) : [];
    return { locks: reservations.length > 0 ? [...locks, { reservations }] : locks };
  },

  async breakLock({ grantId, reason }, { board, desk, identity }) {
    const broken = board.holds.byId(grantId) ?? desk.ifLoaded?.reservations.byId(grantId);
    if (!broken || broken.lifetime.ended) {
      throw new BuswayError(
        "NOT_FOUND",
        `no current hold or reservation has the grant id ${quote(grantId)}; it may have ended already`,
      );
    }
    await broken.end(
      "broken",
      `by ${quote(identity.tenant || identity.client || identity.peer)}${reason && `: ${quote(reason)}`}`,
    );
    return { holder: encodeOwner(broken.owner) };
  },
});
