/** What the kernel's error numbers mean: Documentation/i2c/fault-codes.rst, and what drivers really do. */
import { constants } from "node:os";
import type { Reason } from "../../../common/errors.js";
import type { Failure } from "../../i2c/protocol/backend.js";

/** Linux's own numbers, as Node has no names for some of them. */
export const ERRNO = {
  EPERM: 1,
  ENOENT: 2,
  EIO: 5,
  ENXIO: 6,
  EAGAIN: 11,
  ENOMEM: 12,
  EACCES: 13,
  EBUSY: 16,
  ENODEV: 19,
  EINVAL: 22,
  EPROTO: 71,
  EBADMSG: 74,
  EOPNOTSUPP: 95,
  EAFNOSUPPORT: 97,
  ESHUTDOWN: 108,
  ETIMEDOUT: 110,
  EREMOTEIO: 121,
} as const;

type Meaning = readonly [reason: Reason, words: string, wireTouched: boolean];

const IN_A_TRANSFER: Readonly<Record<number, Meaning>> = {
  [ERRNO.ENXIO]: ["ADDRESS_NACK", "no acknowledgement", true],
  [ERRNO.EREMOTEIO]: ["ADDRESS_NACK", "no acknowledgement", true],
  // aspeed reports a NACK on a data byte this way, but other faults too, so it cannot be called DATA_NACK.
  [ERRNO.EIO]: ["IO_ERROR", "the transfer failed, perhaps because the device refused a byte", true],
  [ERRNO.EAGAIN]: ["ARBITRATION_LOST", "another controller won the bus", true],
  [ERRNO.EBUSY]: ["BUS_TIMEOUT", "the bus stayed busy; SDA or SCL may be held low", true],
  [ERRNO.ETIMEDOUT]: ["BUS_TIMEOUT", "the transfer timed out", true],
  [ERRNO.EPROTO]: ["PROTOCOL_ERROR", "the device broke the protocol, as with a block of over 32 bytes", true],
  [ERRNO.EBADMSG]: ["PEC_MISMATCH", "the PEC was wrong", true],
  [ERRNO.EOPNOTSUPP]: ["UNSUPPORTED", "the kernel's driver cannot do this transfer", false],
  [ERRNO.EAFNOSUPPORT]: ["UNSUPPORTED", "the kernel's driver has no 10-bit addresses", false],
  [ERRNO.EINVAL]: ["INVALID_ARGUMENT", "the kernel refused the transfer as invalid", false],
  [ERRNO.ESHUTDOWN]: ["CONTROLLER_UNAVAILABLE", "the controller is suspended", false],
  [ERRNO.ENODEV]: ["CONTROLLER_UNAVAILABLE", "the controller has gone", true],
  [ERRNO.ENOMEM]: ["IO_ERROR", "the kernel is out of memory", true],
};

export function errnoName(errno: number): string {
  const names = [...Object.entries(ERRNO), ...Object.entries(constants.errno)];
  return names.find(([, value]) => value === errno)?.[0] ?? `errno ${errno}`;
}

/** The errno in an error from Node, where it is negative, or from i2c-bus, where it is positive. */
export function errnoOf(error: unknown): number | undefined {
  const errno = error instanceof Error && "errno" in error ? error.errno : undefined;
  return typeof errno === "number" ? Math.abs(errno) : undefined;
}

export function transferFailure(errno: number): Failure {
  const [reason, words, wireTouched] = IN_A_TRANSFER[errno] ?? ["IO_ERROR", "the transfer failed", true];
  return { reason, detail: `${words} (${errnoName(errno)})`, wireTouched };
}

/** Why a device file did not open, and what to do about it. */
export function openFailure(file: string, errno: number): Failure {
  let advice = "";
  if (errno === ERRNO.ENOENT || errno === ERRNO.ENODEV || errno === ERRNO.ENXIO) {
    advice = ': run "modprobe i2c-dev" and check the bus number with "i2cdetect -l", or use --simulate';
  } else if (errno === ERRNO.EACCES || errno === ERRNO.EPERM) {
    advice = ': join the group that owns it, usually with "usermod -aG i2c $USER", and log in again';
  }
  return {
    reason: "CONTROLLER_UNAVAILABLE",
    detail: `cannot open ${file} (${errnoName(errno)})${advice}`,
    wireTouched: false,
  };
}
