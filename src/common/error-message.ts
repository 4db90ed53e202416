/** Errors as they cross the network: busway.v1.Error, in a result or in a call's trailers. */
import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { anyPack, anyUnpack, timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
import { Metadata, type StatusObject } from "@grpc/grpc-js";
import * as pb from "../gen/busway/v1/error_pb.js";
import { BuswayError, type LockOwner, type Reason, STATUS } from "./errors.js";
import { asBuffer } from "./grpc.js";
import { attributeFaults, holdEndings } from "./names.js";
import { clip } from "./text.js";

const DETAILS_TRAILER = "grpc-status-details-bin";
const REASON_TRAILER = "busway-reason";

// Some clients drop a call whose trailers pass 8 KiB, and the message stands in them three times.
const MAX_TRAILER_TEXT = 600;
const MAX_TRAILER_TEXT_BYTES = 900;

function clipForTrailers(text: string): string {
  const clipped = clip(text, MAX_TRAILER_TEXT);
  // No UTF-16 unit takes more than three bytes of UTF-8.
  return Buffer.byteLength(clipped) <= MAX_TRAILER_TEXT_BYTES ? clipped : clip(text, MAX_TRAILER_TEXT_BYTES / 3);
}

export function encodeOwner({ expires, ...owner }: LockOwner): MessageInitShape<typeof pb.LockOwnerSchema> {
  return { ...owner, since: timestampFromDate(owner.since), ...(expires && { expires: timestampFromDate(expires) }) };
}

export function decodeOwner(owner: pb.LockOwner = create(pb.LockOwnerSchema)): LockOwner {
  const { grantId, tenant, client, peer, purpose, since, expires } = owner;
  const expiry = expires && { expires: timestampDate(expires) };
  return { grantId, tenant, client, peer, purpose, since: since ? timestampDate(since) : new Date(0), ...expiry };
}

export function encodeError(error: BuswayError): pb.Error {
  return create(pb.ErrorSchema, {
    reason: pb.ErrorReason[error.reason],
    message: error.message,
    path: error.path,
    hop: error.hop ?? "",
    wireTouched: error.wireTouched,
    ...(error.holder && { holder: encodeOwner(error.holder) }),
    holdEnding: holdEndings.value(error.holdEnding),
    conflict: error.conflict ?? "",
    attributes: (error.attributes ?? []).map(({ name, cause }) => ({ name, cause: attributeFaults.value(cause) })),
    ...(error.bytesWritten !== undefined && { bytesWritten: error.bytesWritten }),
  });
}

export function decodeError(error: pb.Error): BuswayError {
  // A reason from a newer server has no name here.
  const reason = (error.reason === 0 ? undefined : pb.ErrorReason[error.reason]) ?? "INTERNAL";
  return new BuswayError(reason as Reason, error.message, {
    path: error.path,
    wireTouched: error.wireTouched,
    hop: error.hop || undefined,
    holder: error.holder && decodeOwner(error.holder),
    holdEnding: holdEndings.name(error.holdEnding),
    conflict: error.conflict || undefined,
    bytesWritten: error.bytesWritten,
    attributes:
      error.attributes.length === 0
        ? undefined
        : error.attributes.map(({ name, cause }) => ({ name, cause: attributeFaults.name(cause) ?? "not-possible" })),
  });
}

export function toStatus(error: BuswayError): StatusObject {
  const message = clipForTrailers(error.message);
  const packed = anyPack(pb.ErrorSchema, encodeError(error.with({ message, path: clip(error.path, 300) })));
  const details = create(pb.StatusDetailsSchema, { code: error.code, message, details: [packed] });
  const metadata = new Metadata();
  metadata.set(DETAILS_TRAILER, asBuffer(toBinary(pb.StatusDetailsSchema, details)));
  metadata.set(REASON_TRAILER, error.reason);
  return { code: error.code, details: message, metadata };
}

/** Statuses that gRPC itself makes, which say nothing of how far the request got. */
const TRANSPORT_REASONS: Readonly<Record<number, Reason>> = {
  [STATUS.CANCELLED]: "CANCELLED",
  [STATUS.DEADLINE_EXCEEDED]: "DEADLINE_EXCEEDED",
  [STATUS.RESOURCE_EXHAUSTED]: "LIMIT_EXCEEDED",
  [STATUS.UNIMPLEMENTED]: "UNSUPPORTED",
  [STATUS.UNAVAILABLE]: "UNAVAILABLE",
  [STATUS.UNAUTHENTICATED]: "UNAUTHENTICATED",
  [STATUS.PERMISSION_DENIED]: "PERMISSION_DENIED",
};

export function fromStatus(status: StatusObject): BuswayError {
  const [trailer] = status.metadata.get(DETAILS_TRAILER);
  for (const any of trailer instanceof Buffer ? fromBinary(pb.StatusDetailsSchema, trailer).details : []) {
    const error = anyUnpack(any, pb.ErrorSchema);
    if (error) return decodeError(error);
  }
  return new BuswayError(TRANSPORT_REASONS[status.code] ?? "INTERNAL", status.details, { wireTouched: true });
}
