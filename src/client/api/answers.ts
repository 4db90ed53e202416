/** Checks that an answer has what the request called for. One that does not came from a faulty server. */
import { BuswayError } from "../../common/errors.js";

export function unexpected(): BuswayError {
  return new BuswayError("INTERNAL", "the server's answer does not match the request", { wireTouched: true });
}

/** For a field that the server always sets. */
export function present<T>(value: T | undefined): T {
  if (value === undefined) throw unexpected();
  return value;
}
