/** How to find out whether anything is at an address, with the least risk to whatever is. */
import type { Address } from "../../../common/address.js";
import type { ScanProbe } from "../../../common/names.js";
import type { Capabilities } from "./backend.js";
import { supports } from "./translate.js";

/** A write can corrupt some EEPROMs and move an SPD's page; a read can hang a write-only part. */
export function defaultProbe(address: Address): ScanProbe {
  return (address >= 0x30 && address <= 0x37) || (address >= 0x50 && address <= 0x5f) ? "receive-byte" : "quick-write";
}

/** The default probe or, where the controller has no quick write, a read. Undefined if it has nothing that is safe. */
export function probeFor(capabilities: Capabilities, address: Address): ScanProbe | undefined {
  return [defaultProbe(address), "receive-byte" as const].find((protocol) => supports(capabilities, protocol));
}
