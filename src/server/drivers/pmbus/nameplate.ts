/** What a supply says that it is. */
import { type Nameplate, nameplate } from "../../../common/inventory.js";
import type { DeviceIo } from "../device-io.js";
import { readStrings } from "./info.js";
import { Probe } from "./inquiry.js";
import { converse, type PmbusHabits } from "./link.js";

/** Where a supply keeps its nameplate. IBM's have their part number where the standard has the revision. */
export type SupplyKind = "standard" | "ibm";

/**
 * No page is selected, as these commands are the whole supply's. A supply may lack any of them, so the fault that
 * asking raises is cleared again.
 */
export function readNameplate(io: DeviceIo, habits: PmbusHabits, kind: SupplyKind): Promise<Nameplate> {
  const inquire = Probe.discreetly();
  return converse(io, habits, async (link) => {
    const strings = await readStrings(await inquire(link), ["manufacturer", "model", "revision", "serial"]);
    const { manufacturer: maker, model, revision, serial } = strings;
    return nameplate({ maker, model, serial, ...(kind === "ibm" ? { partNumber: revision } : { revision }) });
  });
}
