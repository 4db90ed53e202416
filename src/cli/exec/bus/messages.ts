/** A transfer as a program spells it. */
import { type Address, toAddress } from "../../../common/address.js";

interface Target {
  readonly address: Address;
}

export type Message = Target & ({ readonly write: Uint8Array } | { readonly read: number });

/** Where an open file's plain reads and writes, and its SMBus commands, go. */
export function targetOf({ address, tenBit }: { readonly address: number; readonly tenBit: boolean }): Target {
  return { address: toAddress(address, tenBit) };
}
