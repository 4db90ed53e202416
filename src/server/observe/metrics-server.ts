/** Serves the metrics over HTTP, under the same TLS and tenants as the API, since they show every tenant's sensors. */
import { createServer, type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { asBuswayError, BuswayError } from "../../common/errors.js";
import type { Tenants } from "../access/tenants.js";
import type { Board } from "../board/board.js";
import { bearerToken, verifiedNames } from "../rpc/transport/credentials.js";
import { collectMetrics } from "./metrics.js";

const TIMEOUT_MS = 30_000;

function authorize(board: Board, tenants: Tenants, { headers, socket }: IncomingMessage): void {
  const { policy } = tenants.authenticate({
    token: bearerToken(headers.authorization),
    names: verifiedNames(socket),
  }).tenant;
  if ([...board.tree.controllers.values()].every((controller) => policy.allows("read", controller))) return;
  throw new BuswayError("PERMISSION_DENIED", "the metrics need read on every controller");
}

/** Returns the function that takes a new connection. */
export function metricsServer(board: Board, tenants: Tenants): (socket: Socket) => void {
  const registry = collectMetrics(board);
  const server = createServer(async (request, response) => {
    const reply = (status: number, text: string, type = "text/plain; charset=utf-8"): unknown =>
      response.writeHead(status, { "content-type": type }).end(text);
    try {
      authorize(board, tenants, request);
      if (request.url?.split("?")[0] === "/metrics") reply(200, await registry.metrics(), registry.contentType);
      else reply(404, "see /metrics\n");
    } catch (thrown) {
      const { reason, message } = asBuswayError(thrown);
      reply(reason === "UNAUTHENTICATED" ? 401 : reason === "PERMISSION_DENIED" ? 403 : 500, `${message}\n`);
    }
  }).setTimeout(TIMEOUT_MS);
  return (socket) => server.emit("connection", socket);
}
