/**
 * What an error from a kernel driver's file means. A driver passes some of the bus's errnos on, and uses others
 * for states of its own, so the bus's meanings do not all hold here.
 */
import { BuswayError, type Reason } from "../../../../common/errors.js";
import { ERRNO, errnoName, errnoOf, isLinkErrno, linkError } from "../errno.js";
import type { Sysfs } from "./sysfs.js";

type Meanings = Readonly<Record<number, readonly [reason: Reason, words: string]>>;

const PASSED_ON: Meanings = {
  [ERRNO.ENXIO]: ["ADDRESS_NACK", "no acknowledgement"],
  [ERRNO.EREMOTEIO]: ["ADDRESS_NACK", "no acknowledgement"],
  [ERRNO.EIO]: ["IO_ERROR", "the kernel's driver could not reach the device"],
  [ERRNO.EBADMSG]: ["PEC_MISMATCH", "the PEC was wrong"],
  [ERRNO.EPROTO]: ["PROTOCOL_ERROR", "the device broke the protocol"],
};

const MEANINGS: Readonly<Record<"hwmon" | "eeprom", Meanings>> = {
  hwmon: {
    ...PASSED_ON,
    [ERRNO.EAGAIN]: ["NOT_READY", "the kernel's driver has no value yet"],
    [ERRNO.ENODATA]: ["NOT_READY", "the kernel's driver has no value yet"],
    [ERRNO.ETIMEDOUT]: ["BUS_TIMEOUT", "the transfer timed out"],
  },
  eeprom: {
    ...PASSED_ON,
    // at24 tries again for a write cycle's time, whatever went wrong, and then says only this.
    [ERRNO.ETIMEDOUT]: [
      "KERNEL_DRIVER_FAILED",
      "the kernel's driver gave up; the part may be absent or write-protected",
    ],
    [ERRNO.EROFS]: ["READ_ONLY", "the kernel's driver does not write to it"],
  },
};

async function isThere({ layout }: Sysfs, file: string): Promise<boolean> {
  await layout.look?.();
  return layout.exists(file);
}

export async function fileFailure(
  sysfs: Sysfs,
  kind: keyof typeof MEANINGS,
  file: string,
  error: unknown,
): Promise<BuswayError> {
  const errno = errnoOf(error);
  if (errno === undefined) throw error;
  if (isLinkErrno(errno)) return linkError(`cannot use ${file}`, errno);
  if (errno === ERRNO.EACCES || errno === ERRNO.EPERM) {
    const message = `the server has no permission to use ${file}, which is the only way to this device`;
    return new BuswayError("KERNEL_OWNED", message);
  }
  // Drivers also give ENODEV for a sensor that is not fitted. A file that went while it was open may have been used.
  if ((errno === ERRNO.ENOENT || errno === ERRNO.ENODEV) && !(await isThere(sysfs, file))) {
    const message = `${file} has gone, so its driver was just unbound; try again`;
    return new BuswayError("KERNEL_OWNED", message, { wireTouched: errno === ERRNO.ENODEV });
  }
  const [reason, words] = MEANINGS[kind][errno] ?? ["KERNEL_DRIVER_FAILED", "the kernel's driver reports a failure"];
  return new BuswayError(reason, `${file}: ${words} (${errnoName(errno)})`, { wireTouched: true });
}
