/** Estimates of the memory that clients' requests take. They err on the high side. */
import type { Metadata } from "@grpc/grpc-js";

/** The streams, listeners and promises of one open call. */
const CALL_BYTES = 10_240;
const OBJECT_BYTES = 64;
const FIELD_BYTES = 16;
/** A typed array's header. Its bytes are those of the message that it came in, which is counted by itself. */
const VIEW_BYTES = 112;

/** A decoded message can be a hundred times the size of its bytes, since an empty submessage takes two. */
export function weigh(value: unknown): number {
  if (typeof value === "string") return FIELD_BYTES + 2 * value.length;
  if (typeof value !== "object" || value === null) return FIELD_BYTES;
  if (value instanceof Uint8Array) return VIEW_BYTES;
  let bytes = OBJECT_BYTES;
  if (Array.isArray(value)) for (const item of value) bytes += weigh(item);
  else for (const key in value) if (key !== "$typeName") bytes += weigh((value as Record<string, unknown>)[key]);
  return bytes;
}

export function weighCall(headers: Metadata): number {
  let bytes = CALL_BYTES;
  for (const key of Object.keys(headers.getMap())) {
    for (const value of headers.get(key)) bytes += OBJECT_BYTES + key.length + value.length;
  }
  return bytes;
}
