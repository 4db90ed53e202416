/** The numbers of native/i2c-list.h, which runs lists for both the addon and the relay. */
import type { Address } from "../../../../common/address.js";
import type { KernelFault } from "./runner.js";

/** `enum outcome`. */
export const OUTCOME = { notRun: 0, done: 1, open: 2, setup: 3, owned: 4, transfer: 5, cutShort: 6 } as const;
export const REQUEST_FLAG = { force: 1, smbus: 2, pec: 4 } as const;

export function faultOf(outcome: number, value: number): KernelFault {
  switch (outcome) {
    case OUTCOME.open:
      return { kind: "open", errno: value };
    case OUTCOME.setup:
      return { kind: "setup", errno: value };
    case OUTCOME.owned:
      return { kind: "owned", address: value as Address };
    case OUTCOME.cutShort:
      return { kind: "cut-short", sent: value };
    default:
      return { kind: "transfer", errno: value };
  }
}
