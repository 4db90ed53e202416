import type { BuswayError } from "../../common/errors.js";

/** Whether this is what gRPC makes of a connection that is dropped, which depends on how far the goodbye got. */
export function isDrop({ reason }: BuswayError): boolean {
  return reason === "UNAVAILABLE" || reason === "CANCELLED" || reason === "INTERNAL";
}
