/** A call as grpc-js gives it. Every method is registered as bidirectional, so that we get it from its headers. */
import type { ServerHttp2Stream } from "node:http2";
import type { ServerDuplexStream } from "@grpc/grpc-js";

export type RawCall = ServerDuplexStream<Buffer, Buffer>;

export function timeLeft(raw: RawCall): number {
  return Number(raw.getDeadline()) - Date.now();
}

/**
 * The HTTP/2 stream under a call. This is the one place that reaches into grpc-js, which has no way to count a
 * message before it has all arrived, or to tell connections apart. Every test of an RPC fails if it moves.
 */
export function streamOf(raw: RawCall): ServerHttp2Stream {
  return (raw as unknown as { call: { stream: ServerHttp2Stream } }).call.stream;
}
