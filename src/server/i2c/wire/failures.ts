import type { Controller, Tree } from "../tree/tree.js";
import { isTrouble, type TransferRecord, type WireMessage, wireMessages } from "./record.js";

const KEPT = 64;
const KEPT_BYTES = 64;

export type Traced = Omit<TransferRecord, "access" | "transfer" | "reply"> & {
  readonly isMux: boolean;
  readonly messages: readonly WireMessage[];
};

export function traced(record: TransferRecord, maxBytes?: number): Traced {
  const { access, transfer: _transfer, reply: _reply, ...rest } = record;
  return {
    ...rest,
    isMux: !access,
    messages: wireMessages(record).map((message) => ({ ...message, data: message.data.slice(0, maxBytes) })),
  };
}

/** The last failures of each controller, so that a noisy one cannot hide another's. */
export class RecentFailures {
  readonly #rings = new Map<Controller, Traced[]>();

  constructor(tree: Tree) {
    tree.events.on("failure", (record) => {
      if (!isTrouble(record)) return;
      const { controller } = record.port;
      this.#rings.set(controller, [...(this.#rings.get(controller) ?? []).slice(1 - KEPT), traced(record, KEPT_BYTES)]);
    });
  }

  get all(): Traced[] {
    return [...this.#rings.values()].flat().sort((a, b) => a.timeMs - b.timeMs);
  }
}
