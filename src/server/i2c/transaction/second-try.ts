/**
 * A NACK behind a mux may only mean that the mux has lost power. It makes the route unknown, so a driver's read is
 * worth one more try. The whole read is done again, since the device may have lost its page along with the power.
 */
import { BuswayError } from "../../../common/errors.js";
import type { Device } from "../tree/tree.js";

export function deservesSecondTry({ port }: Device, error: unknown): boolean {
  const isNack = error instanceof BuswayError && (error.reason === "ADDRESS_NACK" || error.reason === "DATA_NACK");
  const isBehindOurMux = port.route.some(({ mux }) => mux && mux.spec.switch.kind !== "kernel");
  return isNack && isBehindOurMux && port.controller.muxesCanMove;
}

export function withSecondTry<T>(device: Device, read: () => Promise<T>): Promise<T> {
  return read().catch((error: unknown) => (deservesSecondTry(device, error) ? read() : Promise.reject(error)));
}
