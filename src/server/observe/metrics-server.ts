/** Serves the metrics over HTTP, under the same TLS and tenants as the API, since they show every tenant's sensors. */
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { asBuswayError, BuswayError, overLimit, type Reason } from "../../common/errors.js";
import type { Tenant, Tenants } from "../access/tenants.js";
import type { Board } from "../board/board.js";
import type { Reservation } from "../reservations/reservation.js";
import { bearerToken, verifiedNames } from "../rpc/transport/credentials.js";
import { collectMetrics } from "./metrics.js";
import { SharedPage } from "./shared-page.js";

const TIMEOUT_MS = 30_000;
/** Each can keep a page in memory until its reader has taken it. */
const SCRAPES_PER_TENANT = 16;

const STATUSES: Partial<Record<Reason, number>> = {
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
  LIMIT_EXCEEDED: 429,
};

function authorize(board: Board, tenants: Tenants, { headers, socket }: IncomingMessage): Tenant {
  const { tenant } = tenants.authenticate({ token: bearerToken(headers.authorization), names: verifiedNames(socket) });
  if ([...board.tree.controllers.values()].every((controller) => tenant.policy.allows("read", controller)))
    return tenant;
  throw new BuswayError("PERMISSION_DENIED", "the metrics need read on every controller");
}

/** Returns the function that takes a new connection. */
export function metricsServer(
  board: Board,
  tenants: Tenants,
  reservations: () => readonly Reservation[],
  pollMs: number | undefined,
): (socket: Socket) => void {
  const registry = collectMetrics(board, reservations, pollMs);
  const page = new SharedPage(() => registry.metrics());
  const scrapes = new WeakMap<Tenant["quota"], Set<ServerResponse>>();

  const count = ({ quota }: Tenant, response: ServerResponse): void => {
    const open = scrapes.get(quota) ?? new Set();
    // A response that stood behind another on a connection that was lost never says that it has closed.
    for (const other of open) if (other.writableFinished || other.req.socket.destroyed) open.delete(other);
    if (open.size >= SCRAPES_PER_TENANT) throw overLimit("scrapes at once per tenant", SCRAPES_PER_TENANT);
    scrapes.set(quota, open.add(response));
  };

  const server = createServer(async (request, response) => {
    try {
      const tenant = authorize(board, tenants, request);
      if (request.url?.split("?")[0] !== "/metrics") throw new BuswayError("NOT_FOUND", "see /metrics");
      count(tenant, response);
      const body = await page.next();
      response.writeHead(200, { "content-type": registry.contentType }).end(body);
    } catch (thrown) {
      const { reason, message } = asBuswayError(thrown);
      response.writeHead(STATUSES[reason] ?? 500, { "content-type": "text/plain; charset=utf-8" }).end(`${message}\n`);
    }
  }).setTimeout(TIMEOUT_MS);
  return (socket) => server.emit("connection", socket);
}
