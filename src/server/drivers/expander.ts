/** What the drivers of GPIO expanders have in common. */
import * as v from "valibot";
import { described, integer, mapping, matching } from "../../common/schema.js";
import type { BitChange, ExpanderLayout, Pins } from "../gpio/provider.js";
import type { DeviceIo } from "./device-io.js";

export interface Expander extends ExpanderLayout {
  pins(io: DeviceIo): Pins;
}

export const PIN_NAMES = described(
  "Names for pins, by number.",
  v.optional(
    mapping(
      matching(/^(0|[1-9]\d{0,3})$/, "a pin's number"),
      matching(/^[^\p{C}]{1,63}$/u, "a pin's name, of 1 to 63 printable characters"),
    ),
  ),
);

export const EXPANDER_SETTINGS = {
  pins: PIN_NAMES,
  interrupt: described("The pin that its interrupt output, which is active low, is wired to.", v.optional(v.string())),
  "poll-ms": described(
    "How often a watched pin is read, if there is no interrupt line.",
    v.optional(integer(5, 60_000), 50),
  ),
};

/** It stops at a failure, since going on could change the level of a pin that is still an output. */
async function restore(
  io: DeviceIo,
  registers: readonly (readonly [register: number, value: number])[],
): Promise<void> {
  for (const [register, value] of registers) await io.writeByte(register, value);
}

/**
 * Makes the changes in order. If one fails, those before it are undone as far as the bus allows, and so
 * is that one, which may have landed.
 */
export async function changeBits(io: DeviceIo, changes: readonly BitChange[]): Promise<void> {
  const undo: [number, number][] = [];
  try {
    for (const [register, mask, value] of changes) {
      const before = await io.readByte(register);
      undo.unshift([register, before]);
      await io.writeByte(register, (before & ~mask) | (value & mask));
    }
  } catch (error) {
    // The first failure is the news, and most often the cause of a second.
    await restore(io.toTheEnd(), undo).catch(() => {});
    throw error;
  }
}
