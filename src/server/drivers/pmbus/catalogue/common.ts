/** What the built-in PMBus parts' descriptions share. */
import type { DescribedChip } from "../described/part.js";
import type { DirectFormat, PmbusRule } from "../described/section.js";

/** Each is a function, so that a part takes no time or memory until a board names it. */
export type Family = Readonly<Record<string, () => DescribedChip>>;

/** Parts that differ in nothing that busway uses. */
export function alike(names: string, make: (name: string) => DescribedChip): Family {
  return Object.fromEntries(names.split(" ").map((name) => [name, () => make(name)]));
}

export function direct(m: number, b: number, R: number, rest?: Partial<DirectFormat>): DirectFormat {
  return { m, b, R, ...rest };
}

/** `limits("VIN_OV_WARN OT_FAULT")` is VIN_OV_WARN_LIMIT and OT_FAULT_LIMIT. */
export function limits(names: string): string[] {
  return names.split(" ").map((name) => `${name}_LIMIT`);
}

/** A part may answer for a fan that is not fitted. */
export function unfittedFan(fan: "fan1" | "fan2"): PmbusRule {
  const when = { register: 0x3a, mask: fan === "fan1" ? 0x80 : 0x08, value: 0 };
  return { when, readings: [fan], message: "FAN_CONFIG says that it is not fitted" };
}
