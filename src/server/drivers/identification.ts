/** What a device's ID registers say of it. */
import { hex } from "../../common/text.js";

export interface Identification {
  readonly matches: boolean;
  /** What was read, for people. */
  readonly detail: string;
}

export function identified(id: number, expected: readonly number[], digits = 4): Identification {
  const found = `ID ${hex(id, digits)}`;
  if (expected.includes(id)) return { matches: true, detail: found };
  return { matches: false, detail: `${found}, not ${expected.map((one) => hex(one, digits)).join(" or ")}` };
}
