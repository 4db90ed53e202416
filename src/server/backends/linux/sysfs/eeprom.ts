/** An EEPROM that a kernel driver owns, reached through that driver's `eeprom` file. */
import { join } from "node:path";
import { BuswayError } from "../../../../common/errors.js";
import type { Memory } from "../../../drivers/driver.js";
import type { KernelDevice } from "./devices.js";
import { fileFailure } from "./failure.js";

/** sysfs moves a page at a time, and the kernel's driver sees to the part's own pages. */
const PIECE_BYTES = 128;

export function kernelMemory({ sysfs, folder }: KernelDevice, declaredReadOnly: boolean): Memory | undefined {
  const file = join(folder, "eeprom");
  const { size = 0, mode = 0 } = sysfs.layout.stat(file) ?? {};
  if (size === 0) return undefined;
  const fail = async (error: unknown): Promise<never> => {
    throw await fileFailure(sysfs, "eeprom", file, error);
  };
  const cutShort = (what: string): BuswayError =>
    new BuswayError("IO_ERROR", `${file}: the ${what} was cut short`, { wireTouched: true });
  return {
    size,
    pageSize: PIECE_BYTES,
    bankSize: 8 * PIECE_BYTES,
    readOnly: declaredReadOnly || (mode & 0o222) === 0,
    file: {
      async read(offset, length) {
        const bytes = await sysfs.files.read(file, offset, length).catch(fail);
        if (bytes.length < length) throw cutShort("read");
        return bytes;
      },
      async write(offset, bytes) {
        if ((await sysfs.files.write(file, offset, bytes).catch(fail)) < bytes.length) throw cutShort("write");
        return bytes;
      },
    },
  };
}
