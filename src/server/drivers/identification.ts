/** What a device's ID registers say of it. */
import { hex, printable } from "../../common/text.js";

export interface Identification {
  readonly matches: boolean;
  /** What was read, for people. */
  readonly detail: string;
}

/** A field of ASCII, without the spaces or zeros that pad it. */
export function chipText(bytes: Uint8Array): string {
  return printable(Buffer.from(bytes).toString("latin1").replaceAll("\0", " ").trim());
}

export function identified(id: number, expected: readonly number[], digits = 4): Identification {
  const found = `ID ${hex(id, digits)}`;
  if (expected.includes(id)) return { matches: true, detail: found };
  return { matches: false, detail: `${found}, not ${expected.map((one) => hex(one, digits)).join(" or ")}` };
}
