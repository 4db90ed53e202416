/** The adapter between protobuf-es descriptors and grpc-js. */
import {
  create,
  type DescMessage,
  type DescMethod,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";

/** Request headers. */
export const HOLD_HEADER = "busway-hold";
export const RESERVATION_HEADER = "busway-reservation";
export const CLIENT_HEADER = "busway-client";

export const DEFAULT_PORT = 50151;
export const DEFAULT_ADDRESS = `127.0.0.1:${DEFAULT_PORT}`;

/**
 * How long a request with this much time left should wait for its controller. It stops a little
 * early, so that the caller hears who has the controller and that nothing was sent.
 */
export function waitWithin(timeoutMs: number): number {
  return Math.ceil(timeoutMs - Math.min(250, timeoutMs / 5));
}

/** A view, not a copy: grpc-js needs Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function methodPath(method: DescMethod): string {
  return `/${method.parent.typeName}/${method.name}`;
}

export function serializer<Desc extends DescMessage>(schema: Desc): (init: MessageInitShape<Desc>) => Buffer {
  return (init) => asBuffer(toBinary(schema, create(schema, init)));
}

/** Decodes a copy, so that `bytes` fields are plain arrays that keep no network buffer alive. */
export function deserializer<Desc extends DescMessage>(schema: Desc): (bytes: Buffer) => MessageShape<Desc> {
  return (bytes) => fromBinary(schema, new Uint8Array(bytes));
}
