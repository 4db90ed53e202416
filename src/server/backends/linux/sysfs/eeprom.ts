/** An EEPROM that a kernel driver owns, reached through that driver's `eeprom` file. */
import { statSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { BuswayError } from "../../../../common/errors.js";
import type { Memory } from "../../../drivers/driver.js";
import type { KernelDevice } from "./devices.js";
import { fileFailure } from "./failure.js";

/** sysfs moves a page at a time, and the kernel's driver sees to the part's own pages. */
const PIECE_BYTES = 128;

export function kernelMemory({ folder }: KernelDevice, declaredReadOnly: boolean): Memory | undefined {
  const file = join(folder, "eeprom");
  const { size = 0, mode = 0 } = statSync(file, { throwIfNoEntry: false }) ?? {};
  if (size === 0) return undefined;
  const move = async (direction: "read" | "write", offset: number, bytes: Uint8Array): Promise<Uint8Array> => {
    try {
      const handle = await open(file, direction === "read" ? "r" : "r+");
      const moving =
        direction === "read"
          ? handle.read(bytes, 0, bytes.length, offset).then(({ bytesRead }) => bytesRead)
          : handle.write(bytes, 0, bytes.length, offset).then(({ bytesWritten }) => bytesWritten);
      if ((await moving.finally(() => handle.close())) === bytes.length) return bytes;
    } catch (error) {
      throw fileFailure("eeprom", file, error);
    }
    throw new BuswayError("IO_ERROR", `${file}: the ${direction} was cut short`, { wireTouched: true });
  };
  return {
    size,
    pageSize: PIECE_BYTES,
    bankSize: 8 * PIECE_BYTES,
    readOnly: declaredReadOnly || (mode & 0o222) === 0,
    file: {
      read: (offset, length) => move("read", offset, new Uint8Array(length)),
      write: (offset, bytes) => move("write", offset, bytes),
    },
  };
}
