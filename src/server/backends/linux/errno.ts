/** The kernel's error numbers, and their names. */
import { constants } from "node:os";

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
  EROFS: 30,
  ENODATA: 61,
  EPROTO: 71,
  EBADMSG: 74,
  EOPNOTSUPP: 95,
  EAFNOSUPPORT: 97,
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
