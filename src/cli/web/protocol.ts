/**
 * What the page and `busway web` say to each other, as JSON on one WebSocket. The page's first message is the secret.
 * It then watches topics and makes calls, each under an id of its choosing. The two are built together, so none of
 * this is public.
 */
import type { BuswayError, Reason } from "../../client/index.js";

export const SOCKET_PATH = "/socket";

/** The code with which the socket is closed if the secret is wrong. */
export const WRONG_SECRET = 4401;

export const SENSOR_INTERVAL_MS = 2000;
export const HEALTH_INTERVAL_MS = 5000;
export const LOCKS_INTERVAL_MS = 1000;

/** The most registers or bytes that one call reads. */
export const MAX_RUN = 256;

/** PMBus's PAGE command, which chooses the rail that the other commands are about. */
export const PAGE_REGISTER = 0x00;

export interface Failure {
  readonly reason: Reason;
  readonly message: string;
  readonly wireTouched: boolean;
}

/** One of the SDK's values, as it is after the trip. */
export type Json<T> = T extends Date
  ? string
  : T extends Uint8Array
    ? readonly number[]
    : T extends BuswayError
      ? Failure
      : T extends object
        ? { readonly [Key in keyof T]: Json<T[Key]> }
        : T;

export type Request =
  | {
      readonly kind: "watch" | "call";
      readonly id: number;
      readonly server: string;
      readonly name: string;
      readonly input: unknown;
    }
  | { readonly kind: "stop"; readonly id: number };

/** A call gets one value or one failure. A watch gets values until it is stopped or fails. */
export type Reply =
  | { readonly kind: "welcome"; readonly servers: readonly string[] }
  | { readonly kind: "value"; readonly id: number; readonly value: unknown }
  | { readonly kind: "failure"; readonly id: number; readonly failure: Failure };
