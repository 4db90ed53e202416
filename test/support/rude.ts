/** A gRPC client with no manners: it has no window of its own, frames what it likes, and reads only if asked. */
import { connect, type Http2Session } from "node:http2";
import { create, type DescMethod, toBinary } from "@bufbuild/protobuf";
import { onTestFinished } from "vitest";
import { methodPath } from "../../src/common/grpc.js";

export function prefixOf(length: number, isCompressed = false) {
  const prefix = Buffer.from([Number(isCompressed), 0, 0, 0, 0]);
  prefix.writeUInt32BE(length, 1);
  return prefix;
}

export const bodyOf = ({ input }: DescMethod, request: object) => toBinary(input, create(input, request));

export function framed(method: DescMethod, request: object) {
  const body = bodyOf(method, request);
  return Buffer.concat([prefixOf(body.length), body]);
}

export function headersFor(method: DescMethod, token: string) {
  return {
    ":method": "POST",
    ":path": methodPath(method),
    "content-type": "application/grpc",
    te: "trailers",
    authorization: `Bearer ${token}`,
  };
}

/**
 * Node corrupts its heap if a session is destroyed while it is parsing that session's frames. Whatever awaits one of
 * its events runs just then, even the end of a test.
 */
export async function hangUp(session: Http2Session) {
  await new Promise(setImmediate);
  session.destroy();
}

/** One connection, which ends with the test. */
export function rudeClient(address: string, token: string) {
  const session = connect(`http://${address}`).on("error", () => {});
  onTestFinished(() => hangUp(session));
  return {
    session,
    /** Sends only the headers. */
    call(method: DescMethod, headers: object = {}) {
      const stream = session.request({ ...headersFor(method, token), ...headers }).on("error", () => {});
      /** To the status's message, which is "OK" for a success. Trailers come only once the replies have been read. */
      const ended = new Promise<string>((resolve) => {
        const look = (fields) => fields["grpc-status"] && resolve(decodeURIComponent(fields["grpc-message"]));
        stream.on("response", look).on("trailers", look);
      });
      return { stream, ended, send: (request: object) => stream.write(framed(method, request)) };
    },
  };
}
