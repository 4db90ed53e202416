/** From a request for a reservation to its terms, with every limit checked. */
import { BuswayError, invalid, overLimit } from "../../../common/errors.js";
import { LIMITS } from "../../../common/limits.js";
import type { ReservationRequest } from "../../../gen/busway/v1/reservation_pb.js";
import { findAsset } from "../../reservations/asset.js";
import type { ReservationTerms } from "../../reservations/reservation.js";
import type { Call } from "../transport/call.js";

const DEFAULT_DURATION_MS = 3_600_000;
const DEFAULT_GRACE_MS = 60_000;

export function checkDuration({ settings: { maxReservationMs } }: Call, what: string, ms: number): number {
  if (ms <= maxReservationMs) return ms;
  const raise = `the tenant's max-reservation-ms in the access file, or "serve --limit max-reservation-ms=N", raises it`;
  throw new BuswayError(
    "LIMIT_EXCEEDED",
    `the limit on ${what} is ${maxReservationMs} ms, and this is ${ms}; ${raise}`,
  );
}

/** To wait for one thing while keeping another is how deadlocks are made. */
function checkOutside({ hold, reservation }: Call): void {
  if (hold)
    throw invalid("a reservation cannot be taken inside a hold: reserve first, and lock inside the reservation");
  if (reservation) throw invalid("a reservation cannot be taken inside another: ask for all that you need at once");
}

export function termsOf(call: Call, request: ReservationRequest): ReservationTerms {
  const { board, policy, settings } = call;
  const { paths, any, purpose, allowSensors } = request;
  checkOutside(call);
  if (paths.length === 0) throw invalid("name at least one port, device or DPIO to reserve");
  if (paths.length > LIMITS.reservationPaths) throw overLimit("paths in a reservation", LIMITS.reservationPaths);
  if (purpose.length > LIMITS.purposeLength)
    throw overLimit("a reservation's purpose", `${LIMITS.purposeLength} characters`);
  const assets = paths.map((path) => findAsset(board.gpio, policy, path));
  for (const { thing } of assets) policy.require("reserve", thing);
  const most = settings.maxReservationMs;
  return {
    wanted: [...new Map(assets.map((asset) => [asset.key, asset])).values()],
    any,
    durationMs: checkDuration(call, "a reservation's time", request.durationMs || Math.min(DEFAULT_DURATION_MS, most)),
    graceMs: checkDuration(call, "a reservation's grace time", request.graceMs ?? Math.min(DEFAULT_GRACE_MS, most)),
    purpose,
    allowSensors,
    cleanupWireMs: settings.cleanupWireMs,
  };
}
