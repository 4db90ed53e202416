import { timestampDate } from "@bufbuild/protobuf/wkt";
import type { Reason } from "../../common/errors.js";
import { ErrorReason } from "../../gen/busway/v1/error_pb.js";
import type * as pb from "../../gen/busway/v1/trace_pb.js";
import { present } from "./answers.js";

export interface TracedMessage {
  readonly address: number;
  readonly tenBit: boolean;
  readonly read: boolean;
  /** As on the wire, with any count and PEC. */
  readonly data: Uint8Array;
}

export interface TransferRecord {
  readonly time: Date;
  /** The same time, in microseconds since 1970. */
  readonly timeUs: number;
  readonly durationUs: number;
  readonly path: string;
  readonly tenant: string;
  readonly client: string;
  /** It was the server's own write to a mux. */
  readonly mux: boolean;
  readonly messages: readonly TracedMessage[];
  readonly result: "ok" | Reason;
}

/** First `started`, then each `transfer`, and `lost` where a slow reader missed some. */
export type TraceEvent =
  | { readonly kind: "started" }
  | ({ readonly kind: "transfer" } & TransferRecord)
  | { readonly kind: "lost"; readonly count: number };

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
