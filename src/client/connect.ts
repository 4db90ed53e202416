import { hostname } from "node:os";
import { basename } from "node:path";
import { credentials } from "@grpc/grpc-js";
import { type Endpoint, formatEndpoint, isLocal, parseEndpoint } from "../common/endpoint.js";
import { asBuswayError, BuswayError, checkFlag, invalid } from "../common/errors.js";
import { CLIENT_HEADER, DEFAULT_ADDRESS, RESERVATION_HEADER } from "../common/grpc.js";
import { ServerService } from "../gen/busway/v1/server_pb.js";
import { Client } from "./client.js";
import { reserve } from "./reservation.js";
import { cancelled, checkObject, checkOptions, checkTimeout } from "./transport/call-options.js";
import { Connection } from "./transport/connection.js";
import { grpcTarget } from "./transport/target.js";
import { secureChannel, type TlsOptions, tlsFromEnvironment } from "./transport/tls.js";

/** How to reach a server, and as whom. An option that is left out comes from the environment. */
export interface ConnectOptions {
  /** A bearer token. The default is BUSWAY_TOKEN. */
  readonly token?: string | undefined;
  /** Use TLS. The default is from BUSWAY_CA, BUSWAY_CERT, BUSWAY_KEY, BUSWAY_SERVER_NAME and BUSWAY_TLS=1. */
  readonly tls?: boolean | TlsOptions | undefined;
  /** Send the token in clear text beyond this machine. The default is BUSWAY_INSECURE=1. */
  readonly insecure?: boolean | undefined;
  /** The token of a hold to work inside. The default is BUSWAY_HOLD; `false` ignores that. */
  readonly hold?: string | false | undefined;
  /** The token of a reservation to work inside. The default is BUSWAY_RESERVATION; `false` ignores that. */
  readonly reservation?: string | false | undefined;
  /** How this client appears among holders and waiters. The default is its program, process id and host. */
  readonly name?: string | undefined;
  /** The default time limit of this client's calls: 30 seconds unless given. */
  readonly timeoutMs?: number | undefined;
  /**
   * How often to send a keepalive ping while a call is open, by which a client that is cut off learns that its
   * holds are lost. The default is BUSWAY_PING_INTERVAL_MS, or 2000. `Infinity` sends none.
   */
  readonly pingIntervalMs?: number | undefined;
  /** Gives up connecting. */
  readonly signal?: AbortSignal | undefined;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_PING_INTERVAL_MS = 2000;
const CONNECT_MS = 10_000;

function checkText(what: string, value: string | undefined): string | undefined {
  if (value === undefined || typeof value === "string") return value;
  throw invalid(`${what} must be a string`);
}

function secret(what: string, value: string | undefined): string | undefined {
  const text = checkText(what, value)?.trim();
  if (text && !/^[!-~]+$/.test(text)) throw invalid(`${what} has a space or a character that is not ASCII`);
  return text || undefined;
}

function pingIntervalOf({ pingIntervalMs }: ConnectOptions): number {
  if (pingIntervalMs !== undefined) return checkTimeout(pingIntervalMs, "pingIntervalMs");
  const text = process.env["BUSWAY_PING_INTERVAL_MS"];
  return text ? checkTimeout(Number(text), "BUSWAY_PING_INTERVAL_MS") : DEFAULT_PING_INTERVAL_MS;
}

function headersOf(token: string | undefined, options: ConnectOptions): Record<string, string> {
  const { argv, pid, env } = process;
  const reservation = options.reservation ?? env["BUSWAY_RESERVATION"];
  const reservationToken = reservation === false ? undefined : secret("the reservation token", reservation);
  const name = checkText("the name", options.name ?? `${basename(argv[1] ?? "node")}[${pid}]@${hostname()}`) ?? "";
  return {
    [CLIENT_HEADER]: name.replace(/[^ -~]/g, "?").trim(),
    ...(token && { authorization: `Bearer ${token}` }),
    ...(reservationToken && { [RESERVATION_HEADER]: reservationToken }),
  };
}

/** Nothing is sent until the first call. */
function connectionTo(endpoint: Endpoint, tls: TlsOptions | false | undefined, options: ConnectOptions): Connection {
  const { env } = process;
  const address = formatEndpoint(endpoint);
  const token = secret("the token", options.token ?? env["BUSWAY_TOKEN"]);
  if (token && !tls && !isLocal(endpoint) && !(options.insecure ?? env["BUSWAY_INSECURE"] === "1")) {
    throw invalid(`the token would go to ${address} in clear text: use TLS, or give insecure to allow that`);
  }
  return new Connection({
    address,
    target: grpcTarget(endpoint),
    ...(tls ? secureChannel(endpoint, tls) : { credentials: credentials.createInsecure() }),
    headers: headersOf(token, options),
    timeoutMs: checkTimeout(options.timeoutMs ?? DEFAULT_TIMEOUT_MS),
    pingIntervalMs: pingIntervalOf(options),
  });
}

/** grpc-js wraps the socket's error in a sentence about its own workings. */
const SOCKET_ERROR = /Last error: (?:Error: )?(.*?)\.?\s*(?:Resolution note.*)?$/s;

function explainFailure(error: BuswayError, address: string, usesTls: boolean): BuswayError {
  if (error.reason !== "UNAVAILABLE" && error.reason !== "DEADLINE_EXCEEDED") return error;
  const why = error.reason === "UNAVAILABLE" ? SOCKET_ERROR.exec(error.message)?.[1] : "no answer";
  const mayNeedTls = !usesTls && !/ECONNREFUSED|ENOENT|E(HOST|NET)UNREACH|EINVAL|resolution/.test(error.message);
  const message = `cannot reach a busway server at ${address}: ${why || error.message}`;
  return new BuswayError("UNAVAILABLE", mayNeedTls ? `${message} (does it use TLS?)` : message, { cause: error });
}

/**
 * Connects to a server at `HOST`, `HOST:PORT`, `[IPV6%ZONE]:PORT` or `unix:PATH`, and fails if it does not
 * answer. The default is BUSWAY_SERVER, or else this machine.
 */
export async function connect(address?: string, options: ConnectOptions = {}): Promise<Client> {
  const { env } = process;
  const { signal } = checkOptions(checkObject("the options", options));
  checkFlag("insecure", options.insecure);
  if (typeof options.tls !== "object") checkFlag("tls", options.tls);
  if (signal?.aborted) throw cancelled(signal, false);
  const endpoint = parseEndpoint(
    checkText("the address", address ?? undefined) ?? (env["BUSWAY_SERVER"] || DEFAULT_ADDRESS),
  );
  const holdToken = options.hold === false ? undefined : secret("the hold token", options.hold ?? env["BUSWAY_HOLD"]);
  const tls = options.tls === true ? {} : (options.tls ?? tlsFromEnvironment(env));
  const connection = connectionTo(endpoint, tls, options);
  try {
    const deadline = Date.now() + Math.min(connection.options.timeoutMs, CONNECT_MS);
    await connection.call(ServerService.method.getServerInfo, Buffer.alloc(0), deadline, signal, holdToken);
  } catch (error) {
    connection.close();
    throw explainFailure(asBuswayError(error).with({ wireTouched: false }), connection.options.address, Boolean(tls));
  }
  return new Client(connection, holdToken, reserve);
}
