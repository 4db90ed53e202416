/** The listening socket. It is ours, not grpc-js's, so that every connection can be counted and closed. */

import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { connect, createServer, type Server, type Socket } from "node:net";
import { type Endpoint, formatEndpoint } from "../../../common/endpoint.js";
import { BuswayError, messageOf } from "../../../common/errors.js";
import type { Settings } from "../../settings.js";

export interface Listener {
  /** With the port that was picked, if 0 was asked for. */
  readonly endpoint: Endpoint;
  stopAccepting(): void;
  /** Resolves once every connection has closed. */
  readonly closed: Promise<unknown>;
  dropConnections(): void;
}

/** A killed server leaves its socket file behind. One that answers belongs to a live server. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const probe = connect(path);
  const refused = await once(probe, "connect").then(
    () => false,
    (error: NodeJS.ErrnoException) => error.code === "ECONNREFUSED",
  );
  probe.destroy();
  if (refused) await unlink(path);
}

export async function bind(server: Server, endpoint: Endpoint): Promise<Endpoint> {
  try {
    if (endpoint.kind === "unix") {
      await removeStaleSocket(endpoint.path);
      // The file's mode is all that guards it, so it must be right from the first moment: owner and group.
      const umask = process.umask(0o117);
      server.listen(endpoint.path);
      process.umask(umask);
    } else server.listen(endpoint.port, endpoint.host);
    await once(server, "listening");
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).code === "EADDRINUSE" ? "the address is in use" : messageOf(error);
    throw new BuswayError("UNAVAILABLE", `cannot listen on ${formatEndpoint(endpoint)}: ${cause}`, { cause: error });
  }
  const bound = server.address();
  return endpoint.kind === "tcp" && bound && typeof bound === "object" ? { ...endpoint, port: bound.port } : endpoint;
}

export interface Acceptor {
  accept(socket: Socket): void;
  /** Takes a connection that is over a limit. It is dropped soon, whatever this does. */
  refuse(socket: Socket, limit: "connections" | "hostConnections"): void;
  log(message: string): void;
}

/** How many connections over the limit are told why, and how long each has for that. */
const REFUSALS = 16;
const REFUSAL_MS = 2000;

export async function listen(
  endpoint: Endpoint,
  settings: Settings,
  { accept, refuse, log }: Acceptor,
): Promise<Listener> {
  const sockets = new Set<Socket>();
  const hosts = new Map<string | undefined, number>();
  let accepted = 0;
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket)).on("error", () => {});
    const host = socket.remoteAddress;
    const count = (change: number): void => {
      accepted += change;
      hosts.set(host, (hosts.get(host) ?? 0) + change);
      if (hosts.get(host) === 0) hosts.delete(host);
    };
    if (accepted < settings.connections && (hosts.get(host) ?? 0) < settings.hostConnections) {
      count(+1);
      accept(socket.on("close", () => count(-1)));
    } else if (sockets.size - accepted > REFUSALS) socket.destroy();
    else {
      setTimeout(() => socket.destroy(), REFUSAL_MS).unref();
      refuse(socket, accepted < settings.connections ? "hostConnections" : "connections");
    }
  });
  const bound = await bind(server, endpoint);
  server.on("error", (error) => log(`cannot accept a connection: ${error.message}`));
  return {
    endpoint: bound,
    stopAccepting: () => server.close(),
    closed: new Promise((resolve) => server.on("close", resolve)),
    dropConnections() {
      for (const socket of sockets) socket.destroy();
    },
  };
}
