/** An EEPROM does not answer while it stores what it was sent. */
import type { Lifetime } from "../../common/lifetime.js";
import { wasRefused } from "./device-io.js";

/** Data sheets give 5 ms, and 25 ms for the slowest old parts. */
export const WRITE_CYCLE_LIMIT_MS = 50;
const POLL_MS = 1;

/**
 * Makes attempts until one is not refused, or no write cycle could last so long.
 * @param attempt Is told whether a NACK is expected. One that is not makes the core doubt the muxes.
 * @param isWriting Whether the part is known to have begun a write cycle.
 */
export async function afterWriteCycle<T>(
  lifetime: Lifetime,
  attempt: (mayBeBusy: boolean) => Promise<T>,
  isWriting = false,
): Promise<T> {
  let limit: number | undefined;
  for (;;) {
    // The last attempt begins after the limit, so that time spent waiting for the controller cannot use it up.
    const isLast = limit !== undefined && performance.now() > limit;
    try {
      return await attempt(limit === undefined ? isWriting : !isLast);
    } catch (error) {
      if (!wasRefused(error) || isLast) throw error;
      limit ??= performance.now() + WRITE_CYCLE_LIMIT_MS;
    }
    await lifetime.sleep(POLL_MS);
  }
}
