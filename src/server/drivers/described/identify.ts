/** Compares a described part's ID registers with what they should hold. */
import type { DeviceIo } from "../device-io.js";
import type { Identification } from "../identification.js";
import { type IdRegister, listOf, type PartDescription } from "./description.js";
import { fullMask, masked, numberIn, readsOf, sourceAt } from "./source.js";

function maskOf(id: IdRegister): number {
  return id.mask ?? fullMask(sourceAt(id));
}

/** The hex digits from the first that the mask covers to the last. */
function digitsOf(id: IdRegister, value: number): string {
  const mask = maskOf(id).toString(16);
  return value.toString(16).padStart(mask.length, "0").slice(0, mask.replace(/0+$/, "").length);
}

/** The registers are shown as one number, in the order in which they are listed. */
export async function identify(part: PartDescription, io: DeviceIo): Promise<Identification> {
  const ids = listOf(part.id);
  const replies = await io.run(ids.flatMap((id) => readsOf(part, io.address, sourceAt(id))));
  const digits = ids.map((id, index) => digitsOf(id, masked(numberIn(sourceAt(id), replies, index), maskOf(id))));
  const found = `0x${digits.join("")}`;
  const expected = ids.reduce(
    (starts, id) => starts.flatMap((start) => listOf(id.value).map((value) => start + digitsOf(id, value))),
    ["0x"],
  );
  if (expected.includes(found)) return { matches: true, detail: `ID ${found}` };
  return { matches: false, detail: `ID ${found}, not ${expected.join(" or ")}` };
}
