/** Loads the access file and the certificates, and keeps them current. */
import type { Socket } from "node:net";
import { createServer } from "node:tls";
import { documentOf, readDocument } from "../../common/document.js";
import { messageOf } from "../../common/errors.js";
import type { Board } from "../board/board.js";
import type { Audit } from "../observe/audit.js";
import { parseAccess } from "./access-file.js";
import { loadAndWatch, type Reloader } from "./file-watcher.js";
import type { Tenants } from "./tenants.js";
import { readTls, type TlsFiles } from "./tls.js";

/** Takes a new connection, and hands it on once it can be used. */
export type Handshake = (protocol: "h2" | "http/1.1", accept: (socket: Socket) => void) => (socket: Socket) => void;

const HANDSHAKE_MS = 10_000;

function reporter(what: string, { warn }: Board, audit: Audit): (error: unknown) => void {
  return (error) => {
    warn(error === undefined ? `reloaded ${what}` : `kept the old ${what}: ${messageOf(error)}`);
    audit.record("reload", undefined, { what, result: error === undefined ? "ok" : "refused" });
  };
}

/** @param access A file's name, or its content. */
export async function loadAccess(
  access: string | object,
  board: Board,
  tenants: Tenants,
  audit: Audit,
): Promise<Reloader | undefined> {
  if (typeof access === "string") {
    return loadAndWatch(
      [access],
      async (isReload) => tenants.replace(await parseAccess(board, await readDocument(access), isReload)),
      reporter("access file", board, audit),
    );
  }
  await tenants.replace(await parseAccess(board, documentOf("the access file", access), false));
  return undefined;
}

export async function loadTls(
  files: TlsFiles,
  board: Board,
  audit: Audit,
): Promise<{ handshake: Handshake; reloader: Reloader }> {
  const servers: ReturnType<typeof createServer>[] = [];
  let context = {};
  const load = async (isReload: boolean): Promise<void> => {
    context = await readTls(files, isReload);
    for (const server of servers) server.setSecureContext(context);
  };
  const reloader = await loadAndWatch(
    [files.cert, files.key, files.clientCa ?? []].flat(),
    load,
    reporter("certificates", board, audit),
  );
  const handshake: Handshake = (protocol, accept) => {
    const clients = { requestCert: files.clientCa !== undefined, rejectUnauthorized: files.requireCert === true };
    const server = createServer(
      { ...context, ...clients, ALPNProtocols: [protocol], handshakeTimeout: HANDSHAKE_MS },
      accept,
    );
    servers.push(server.on("tlsClientError", (_, socket) => socket.destroy()));
    return (socket) => server.emit("connection", socket);
  };
  return { handshake, reloader };
}
