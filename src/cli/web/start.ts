/** Puts `busway web` together: the page's files, and a WebSocket for each open page. */
import { createServer } from "node:http";
import type { GlobalOptions } from "../input/global-options.js";
import { listen } from "./address.js";
import { readPage, serveFile } from "./files.js";
import { Fleet } from "./fleet.js";
import { Guard } from "./guard.js";
import { SOCKET_PATH } from "./protocol.js";
import { serveSocket } from "./socket.js";

/** The page sends only short requests. */
const MAX_MESSAGE_BYTES = 16 * 1024;

export interface Web {
  readonly url: string;
  close(): Promise<void>;
}

export async function startWeb(address: string | undefined, options: GlobalOptions): Promise<Web> {
  const files = await readPage();
  // Only now, since the bundle for a BMC has neither the page nor this package.
  const { WebSocketServer } = await import("ws");
  const fleet = new Fleet(options);
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_MESSAGE_BYTES });
  const http = createServer();
  const guard = new Guard(await listen(http, address));

  http.on("request", (request, response) => serveFile(files, guard, request, response));
  http.on("upgrade", (request, stream, head) => {
    if (request.url === SOCKET_PATH && guard.admitsSocket(request.headers)) {
      sockets.handleUpgrade(request, stream, head, (socket) => serveSocket(socket, guard, fleet));
    } else {
      stream.on("error", () => {}).end("HTTP/1.1 403 Forbidden\r\nconnection: close\r\n\r\n", () => stream.destroy());
    }
  });
  fleet.tryAll();
  return {
    url: guard.url,
    async close() {
      http.close().closeAllConnections();
      for (const socket of sockets.clients) socket.terminate();
      await fleet.close();
    },
  };
}
