/** What a controller has besides when its adapter is at the far end of a link. */
import { setImmediate } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Chore, ControllerLink, Orders } from "../../../i2c/protocol/orders.js";
import type { KernelChore, KernelChoreStep, Link } from "../machine.js";
import { hasAdapter } from "../sysfs/devices.js";
import type { Sysfs } from "../sysfs/sysfs.js";
import type { Attachment } from "./attachment.js";
import { isFailure } from "./plan.js";
import type { Presence } from "./presence.js";

/** Empty if the adapter cannot do one of its steps. */
function toKernelChore(attachment: Attachment, chore: Chore): KernelChore {
  const steps: KernelChoreStep[] = [];
  for (const one of chore) {
    if (one.kind === "line") {
      steps.push(one);
      continue;
    }
    const { step, mayFail, keepBits, delayMs } = one;
    const request = attachment.plan(step);
    if (isFailure(request)) return [];
    steps.push({ kind: "request", request, mayFail, keepBits, delayMs });
  }
  return steps;
}

function toKernelChores(attachment: Attachment, chores: readonly Chore[] | undefined): KernelChore[] | undefined {
  const planned = (chores ?? []).map((chore) => toKernelChore(attachment, chore)).filter(({ length }) => length > 0);
  return planned.length > 0 ? planned : undefined;
}

export class BackendLink implements ControllerLink {
  readonly orders: Orders<readonly Chore[]> = {
    leave: (chores) => {
      if (!isDeepStrictEqual(chores, this.#standing)) {
        this.#standing = chores;
        this.leaveStandingOrder();
      }
      return this.#leaving ?? Promise.resolve();
    },
    time: async (chores, afterMs) => {
      const { attachment } = this.presence;
      await attachment?.adapter.orders?.time(toKernelChores(attachment, chores), afterMs);
    },
  };
  #standing: readonly Chore[] | undefined;
  #leaving: Promise<void> | undefined;

  constructor(
    private readonly link: Link,
    private readonly sysfs: Sysfs,
    private readonly presence: Presence,
  ) {}

  get failure(): string | undefined {
    return this.link.failure;
  }

  onChange(listener: () => void): () => void {
    return this.link.onChange(listener);
  }

  /** Also for an adapter that has just been opened, before its first list. */
  leaveStandingOrder(): void {
    const { attachment } = this.presence;
    this.#leaving = attachment?.adapter.orders?.leave(toKernelChores(attachment, this.#standing));
  }

  async look(): Promise<boolean> {
    const version = this.sysfsVersion;
    // Lists that are being planned in this tick go first, so that the wire does not wait while we ask.
    await setImmediate();
    const { attachment } = this.presence;
    if (!attachment || !hasAdapter(this.sysfs, attachment.bus)) return false;
    return !(await this.isSysfsAsItWas(version));
  }

  /** Whether our copy of sysfs is still true. If not, a channel's number may now be that of another mux's. */
  async isSysfsAsItWas(version: number): Promise<boolean> {
    await this.sysfs.layout.look?.();
    return this.sysfs.layout.version === version;
  }

  get sysfsVersion(): number {
    return this.sysfs.layout.version;
  }
}
