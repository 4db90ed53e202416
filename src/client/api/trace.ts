import { timestampDate } from "@bufbuild/protobuf/wkt";
import type { Reason } from "../../common/errors.js";
import { ErrorReason } from "../../gen/busway/v1/error_pb.js";
import type * as pb from "../../gen/busway/v1/trace_pb.js";
import { present } from "./answers.js";

/** One message of a transfer that was on the wire. */
export interface TracedMessage {
  /** Where it went, without the read/write bit. */
  readonly address: number;
  /** The address is a 10-bit one. */
  readonly tenBit: boolean;
  /** It was a read, and not a write. */
  readonly read: boolean;
  /** As on the wire, with any count and PEC. */
  readonly data: Uint8Array;
}

/** One transfer that was on the wire. */
export interface TransferRecord {
  /** When it began. */
  readonly time: Date;
  /** The same time, in microseconds since 1970. */
  readonly timeUs: number;
  /** How long it took, in microseconds. */
  readonly durationUs: number;
  /** The port that was connected, and the first message's address. */
  readonly path: string;
  /** For whom it was sent. Empty without an access file. */
  readonly tenant: string;
  /** The name that the client gave itself. Not verified. */
  readonly client: string;
  /** It was the server's own write to a mux. */
  readonly mux: boolean;
  /** A controller does not say at which of them a transfer failed. */
  readonly messages: readonly TracedMessage[];
  /** `ok`, or why it failed. */
  readonly result: "ok" | Reason;
}

/** First `started`, then each `transfer`, and `lost` where a slow reader missed some. */
export type TraceEvent =
  | {
      /** The trace has begun, so nothing after this is missed unannounced. */
      readonly kind: "started";
    }
  | ({
      /** A transfer. */
      readonly kind: "transfer";
    } & TransferRecord)
  | {
      /** The reader fell behind. */
      readonly kind: "lost";
      /** How many records were dropped. */
      readonly count: number;
    };

export function decodeRecord({
  time: stamp,
  durationUs,
  path,
  tenant,
  client,
  mux,
  messages,
  failure,
}: pb.TransferRecord): TransferRecord {
  const time = present(stamp);
  return {
    time: timestampDate(time),
    timeUs: Number(time.seconds) * 1e6 + Math.floor(time.nanos / 1000),
    durationUs,
    path,
    tenant,
    client,
    mux,
    messages: messages.map(({ address, read, data }) => ({
      address: present(address).value,
      tenBit: present(address).tenBit,
      read,
      data,
    })),
    result: failure === ErrorReason.UNSPECIFIED ? "ok" : ((ErrorReason[failure] ?? "INTERNAL") as Reason),
  };
}
