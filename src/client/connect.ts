import { hostname } from "node:os";
import { basename } from "node:path";
import { credentials } from "@grpc/grpc-js";
import { formatEndpoint, isLocal, parseEndpoint } from "../common/endpoint.js";
import { asBuswayError, BuswayError, invalid } from "../common/errors.js";
import { CLIENT_HEADER, DEFAULT_ADDRESS } from "../common/grpc.js";
import { ServerService } from "../gen/busway/v1/server_pb.js";
import { Client } from "./client.js";
import { Connection, cancelled, checkTimeout } from "./transport/connection.js";
import { secureChannel, type TlsOptions, tlsFromEnvironment } from "./transport/tls.js";

export interface ConnectOptions {
  /** A bearer token. The default is BUSWAY_TOKEN. */
  readonly token?: string | undefined;
  /** Use TLS. The default is from BUSWAY_CA, BUSWAY_CERT, BUSWAY_KEY, BUSWAY_SERVER_NAME and BUSWAY_TLS=1. */
  readonly tls?: boolean | TlsOptions | undefined;
  /** Send the token in clear text beyond this machine. The default is BUSWAY_INSECURE=1. */
  readonly insecure?: boolean | undefined;
  /** The token of a hold to work inside. The default is BUSWAY_HOLD; `false` ignores that. */
  readonly hold?: string | false | undefined;
  /** How this client appears among holders and waiters. The default is its program, process id and host. */
  readonly name?: string | undefined;
  /** The default time limit of this client's calls: 30 seconds unless given. */
  readonly timeoutMs?: number | undefined;
  /** Gives up connecting. */
  readonly signal?: AbortSignal | undefined;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const CONNECT_MS = 10_000;

function secret(what: string, value: string | undefined): string | undefined {
  const text = value?.trim();
  if (text && !/^[!-~]+$/.test(text)) throw invalid(`${what} has a space or a character that is not ASCII`);
  return text || undefined;
}

/**
 * Connects to a server at `HOST`, `HOST:PORT` or `unix:PATH`, and fails if it does not answer. The
 * default is BUSWAY_SERVER, or else this machine.
 */
export async function connect(address?: string, options: ConnectOptions = {}): Promise<Client> {
  const { env, argv, pid } = process;
  const { signal } = options;
  if (signal?.aborted) throw cancelled(signal, false);
  const endpoint = parseEndpoint(address ?? (env["BUSWAY_SERVER"] || DEFAULT_ADDRESS));
  const token = secret("the token", options.token ?? env["BUSWAY_TOKEN"]);
  const hold = options.hold === false ? undefined : secret("the hold token", options.hold ?? env["BUSWAY_HOLD"]);
  const name = options.name ?? `${basename(argv[1] ?? "node")}[${pid}]@${hostname()}`;
  const timeoutMs = checkTimeout(options.timeoutMs ?? DEFAULT_TIMEOUT_MS);

  const target = formatEndpoint(endpoint);
  const tls = options.tls === true ? {} : (options.tls ?? tlsFromEnvironment(env));
  if (token && !tls && !isLocal(endpoint) && !(options.insecure ?? env["BUSWAY_INSECURE"] === "1")) {
    throw invalid(`the token would go to ${target} in clear text: use TLS, or give insecure to allow that`);
  }
  const connection = new Connection({
    address: target,
    // Without a scheme, a host called "unix" or "dns" would be taken for one.
    target: endpoint.kind === "tcp" ? `dns:///${target}` : target,
    ...(tls ? secureChannel(endpoint, tls) : { credentials: credentials.createInsecure() }),
    headers: {
      [CLIENT_HEADER]: name.replace(/[^ -~]/g, "?").trim(),
      ...(token && { authorization: `Bearer ${token}` }),
    },
    timeoutMs,
  });
  try {
    await connection.call(
      ServerService.method.getServerInfo,
      Buffer.alloc(0),
      Date.now() + Math.min(timeoutMs, CONNECT_MS),
      signal,
      hold,
    );
  } catch (thrown) {
    connection.close();
    const error = asBuswayError(thrown).with({ wireTouched: false });
    if (error.reason !== "UNAVAILABLE" && error.reason !== "DEADLINE_EXCEEDED") throw error;
    const cause =
      error.reason === "UNAVAILABLE"
        ? /Last error: (?:Error: )?(.*?)\.?\s*(?:Resolution note.*)?$/s.exec(error.message)?.[1]
        : "no answer";
    throw new BuswayError(
      "UNAVAILABLE",
      `cannot reach a busway server at ${target}: ${cause || error.message}${tls || /ECONNREFUSED|ENOENT|resolution/.test(error.message) ? "" : " (does it use TLS?)"}`,
      {
        cause: error,
      },
    );
  }
  return new Client(connection, hold);
}
