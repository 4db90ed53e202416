/** The kernel's error numbers, and their names. */
import { constants } from "node:os";
import { BuswayError } from "../../../common/errors.js";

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
  ENFILE: 23,
  EMFILE: 24,
  EROFS: 30,
  ENODATA: 61,
  ENOLINK: 67,
  EPROTO: 71,
  EBADMSG: 74,
  EOPNOTSUPP: 95,
  EAFNOSUPPORT: 97,
  ECONNRESET: 104,
  ESHUTDOWN: 108,
  ETIMEDOUT: 110,
  EREMOTEIO: 121,
  ENOTRECOVERABLE: 131,
} as const;

export function errnoName(errno: number): string {
  const names = [...Object.entries(ERRNO), ...Object.entries(constants.errno)];
  return names.find(([, value]) => value === errno)?.[0] ?? `errno ${errno}`;
}

/** The errno in an error from Node, where it is negative, or from i2c-bus, where it is positive. */
export function errnoOf(error: unknown): number | undefined {
  const errno = error instanceof Error && "errno" in error ? error.errno : undefined;
  return typeof errno === "number" ? Math.abs(errno) : undefined;
}

/** Whether it comes from the link to a relay, and not from the kernel beyond. */
export function isLinkErrno(errno: number): boolean {
  return errno === ERRNO.ENOLINK || errno === ERRNO.ECONNRESET;
}

export function linkError(problem: string, errno: number): BuswayError {
  const wireTouched = errno === ERRNO.ECONNRESET;
  const why = wireTouched ? "failed meanwhile, so it may have been done" : "is down";
  return new BuswayError("CONTROLLER_UNAVAILABLE", `${problem}: the link to the relay ${why}`, { wireTouched });
}
