/** A call as grpc-js gives it. Every method is registered as bidirectional, so that we get it from its headers. */
import type { Http2Session, ServerHttp2Stream } from "node:http2";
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

/**
 * Stops and starts reading a connection. Node's HTTP/2 reads the socket's handle itself, so `socket.pause()` has no
 * effect on it. Once the session has ended, both do nothing.
 */
export function readingOf(session: Http2Session): { stop(): void; start(): void } {
  type Handle = { readStop(): void; readStart(): void };
  const handle = (): Handle | undefined =>
    session.destroyed ? undefined : (session.socket as unknown as { _handle?: Handle } | undefined)?._handle;
  return { stop: () => handle()?.readStop(), start: () => handle()?.readStart() };
}
