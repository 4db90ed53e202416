import { createServer } from "node:http2";
import type { Socket } from "node:net";
import { toStatus } from "../../../common/error-message.js";
import type { BuswayError } from "../../../common/errors.js";

/** Answers every call on a connection with one error, and closes it. To just close it would not tell the client why. */
export function turnAway(socket: Socket, error: BuswayError): void {
  const { code, details, metadata } = toStatus(error);
  const status = {
    ":status": 200,
    "content-type": "application/grpc",
    "grpc-status": code,
    "grpc-message": encodeURIComponent(details),
  };
  createServer({ settings: { maxConcurrentStreams: 8 } })
    .on("stream", (stream) => {
      stream.on("error", () => {}).respond({ ...status, ...metadata.toHttp2Headers() }, { endStream: true });
    })
    .emit("connection", socket);
}
