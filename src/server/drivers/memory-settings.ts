/** The settings of every EEPROM. */
import * as v from "valibot";
import { BuswayError, invalid } from "../../common/errors.js";
import { described, flag, type Values } from "../../common/schema.js";
import type { DeviceIo } from "./device-io.js";

export const PAGE_SIZES = [1, 2, 4, 8, 16, 32, 64, 128, 256];

export const MEMORY_SETTINGS = {
  "read-only": flag("Refuse every write to its memory, raw and forced ones too."),
  "page-size": described(
    "How many bytes one write may hold, if that is not what is usual for the part.",
    v.optional(v.picklist(PAGE_SIZES)),
  ),
  "trust-part": flag("Although it is read-only, a read may send what would be a write if another part were fitted."),
};

export type MemorySettings = Values<typeof MEMORY_SETTINGS>;

export function pageSizeOf(settings: MemorySettings, usual: number, bankSize: number): number {
  const size = settings["page-size"] ?? usual;
  if (size > bankSize) throw invalid(`page-size can be ${bankSize} at most for this part, not ${size}`);
  return size;
}

export function readOnlyRefusal(path?: string): BuswayError {
  return new BuswayError("READ_ONLY", `${path ?? "the device"} is declared read-only`, { path });
}

/** Whether the device must be spared whatever would be a write if its declaration were wrong. */
export function spares(settings: MemorySettings): boolean {
  return settings["read-only"] && !settings["trust-part"];
}

export function riskyRead({ device: { path } }: DeviceIo, why: string): BuswayError {
  const message = `${path} is declared read-only, and ${why}; if the part is as declared, add "trust-part: true"`;
  return new BuswayError("READ_ONLY", message, { path });
}
