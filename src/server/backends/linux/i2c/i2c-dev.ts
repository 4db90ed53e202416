/** The device files of i2c-dev, with its names and numbers. */
import { endianness } from "node:os";
import { ERRNO } from "../errno.js";

export * from "../../../../common/i2c-dev.js";

/** Numbers in the kernel's structs are in the machine's own order. */
export const LITTLE_ENDIAN = endianness() === "LE";

export function deviceFile(bus: number): string {
  return `/dev/i2c-${bus}`;
}

/** Whether an errno from opening says that there is no such adapter. A container may have the file regardless. */
export function isAbsence(errno: number): boolean {
  return errno === ERRNO.ENOENT || errno === ERRNO.ENODEV || errno === ERRNO.ENXIO;
}
