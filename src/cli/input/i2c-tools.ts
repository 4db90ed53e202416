/** What the commands that mirror i2c-tools have in common. */
import type { Command } from "commander";
import type { Reason, SmbusOptions } from "../../client/index.js";
import { hex, quote } from "../../common/text.js";
import { UsageError } from "./operands.js";

export interface ToolOptions {
  readonly force?: true;
  readonly all?: true;
}

export function withToolFlags(command: Command): Command {
  return command
    .option("-y, --yes", "accepted for scripts written for i2c-tools; busway never asks")
    .option("-f, --force", "go ahead although a kernel driver or the server manages the device")
    .option("-a, --all", "allow a reserved address");
}

export function accessOptions({ force, all }: ToolOptions, pec = false): SmbusOptions {
  return { force, allowReserved: all, pec: pec || undefined };
}

/** A mode letter, and whether a `p` for PEC follows it. */
export function parseMode<Mode extends string>(text: string, modes: readonly Mode[]): { mode: Mode; pec: boolean } {
  const mode = modes.find((letter) => text === letter || text === `${letter}p`);
  if (!mode) throw new UsageError(`${quote(text)} is not a mode: use ${modes.join(", ")}, with p after it for PEC`);
  if (text === "ip") throw new UsageError("an I2C block has no PEC");
  return { mode, pec: text !== mode };
}

export function byteList(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => hex(byte)).join(" ");
}

/** What a device does when it lacks a register. Anything else ends a dump. */
export const REGISTER_REFUSALS: readonly Reason[] = ["ADDRESS_NACK", "DATA_NACK", "IO_ERROR", "PEC_MISMATCH"];
