/** Where Linux's bus drivers depart from Documentation/i2c/fault-codes.rst, as read in 6.12. */
import type { Reason } from "../../../../common/errors.js";
import { ERRNO } from "../errno.js";

export type ErrnoMeaning = readonly [reason: Reason, words: string];

export interface AdapterHabits {
  /** Its own meanings, by errno. */
  readonly meanings?: Readonly<Record<number, ErrnoMeaning>>;
  /** The errnos that it gives only before anything is sent. */
  readonly refusals: readonly number[];
  /** The errnos with which it reports a timeout, among faster failures. */
  readonly timeouts?: readonly number[];
  /** The same, where a mistake would cost more: a slow one counts only if the last at that address was slow too. */
  readonly likelyTimeouts?: readonly number[];
  /** It finds a change of address only once the messages before it have gone out. */
  readonly oneAddress?: true;
}

/** The I2C core gives these before it calls the driver, and none of the drivers below gives them later. */
const BEFORE_SENDING = [ERRNO.EOPNOTSUPP, ERRNO.ESHUTDOWN];

const EITHER_NACK: ErrnoMeaning = ["ADDRESS_NACK", "no acknowledgement of the address, or of a byte"];

/** By the name that each gives its adapters. */
const KNOWN: readonly (readonly [RegExp, AdapterHabits])[] = [
  // i2c-aspeed.c. Its EINVAL comes from the interrupt handler, in the middle of a transfer.
  [/^1e78a[\da-f]{3}\.i2c/, { refusals: BEFORE_SENDING }],
  // i2c-npcm7xx.c. It recovers from lost arbitration itself, so the EAGAIN that gets out is its wait for a free bus.
  [
    /^npcm_i2c_\d+$/,
    {
      meanings: {
        [ERRNO.ENXIO]: EITHER_NACK,
        [ERRNO.EAGAIN]: ["BUS_TIMEOUT", "the bus stayed busy; SDA or SCL may be held low"],
        [ERRNO.EIO]: ["IO_ERROR", "the controller saw a bus error, or lost arbitration"],
      },
      refusals: BEFORE_SENDING,
      timeouts: [ERRNO.EIO],
    },
  ],
  // i2c-designware-master.c
  [
    /^Synopsys DesignWare I2C adapter/,
    {
      meanings: { [ERRNO.EREMOTEIO]: EITHER_NACK, [ERRNO.EIO]: ["IO_ERROR", "the controller abandoned the transfer"] },
      refusals: BEFORE_SENDING,
      likelyTimeouts: [ERRNO.EAGAIN, ERRNO.EIO],
      oneAddress: true,
    },
  ],
  // i2c-bcm2835.c. Its EIO is a wrong length, or the controller's own limit on clock stretching.
  [
    /^bcm2835 /,
    {
      meanings: { [ERRNO.EREMOTEIO]: EITHER_NACK, [ERRNO.EIO]: ["IO_ERROR", "the controller abandoned the transfer"] },
      refusals: BEFORE_SENDING,
      timeouts: [ERRNO.EIO],
    },
  ],
  // i2c-i801.c. One status bit, which becomes ENXIO, stands for every NACK and for a clock that is held low.
  [
    /^SMBus I801 /,
    {
      meanings: {
        [ERRNO.ENXIO]: EITHER_NACK,
        [ERRNO.EBUSY]: ["BUS_TIMEOUT", "the controller is busy; a line may be held low, or the firmware may have it"],
        [ERRNO.EIO]: ["IO_ERROR", "the controller abandoned the transfer"],
      },
      refusals: BEFORE_SENDING,
      likelyTimeouts: [ERRNO.ENXIO, ERRNO.EAGAIN],
    },
  ],
];

/** Any other driver may refuse a message after it has sent the one before, and may report a timeout as npcm does. */
const UNKNOWN: AdapterHabits = { refusals: [], likelyTimeouts: [ERRNO.EAGAIN, ERRNO.EIO] };

export function habitsOf(adapterName: string | undefined): AdapterHabits {
  return KNOWN.find(([pattern]) => pattern.test(adapterName ?? ""))?.[1] ?? UNKNOWN;
}
