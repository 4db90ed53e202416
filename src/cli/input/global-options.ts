/** The options that every command takes. */
import { resolve } from "node:path";
import type { Command } from "commander";
import { DEFAULT_ADDRESS } from "../../common/grpc.js";
import { collect, parsePeriod } from "./operands.js";

export interface GlobalOptions {
  readonly server?: readonly string[];
  readonly token?: string;
  readonly tls?: true;
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly serverName?: string;
  readonly insecure?: true;
  readonly timeout?: number;
  readonly pingInterval?: number;
  readonly json?: true;
}

export function withGlobalOptions(program: Command): Command {
  return program
    .option(
      "--server <address>",
      `HOST[:PORT] or unix:PATH; repeat it to read from several (default: $BUSWAY_SERVER, or ${DEFAULT_ADDRESS})`,
      collect,
    )
    .option("--token <token>", "bearer token (default: $BUSWAY_TOKEN)")
    .option("--tls", "use TLS, with the system's authorities ($BUSWAY_TLS=1)")
    .option("--ca <file>", "use TLS, with this authority ($BUSWAY_CA)")
    .option("--cert <file>", "client certificate ($BUSWAY_CERT)")
    .option("--key <file>", "its key ($BUSWAY_KEY)")
    .option("--server-name <name>", "the name in the server's certificate, if not its address ($BUSWAY_SERVER_NAME)")
    .option(
      "--insecure",
      "beyond loopback, send a token in clear text ($BUSWAY_INSECURE=1), or serve without TLS and an access file",
    )
    .option("--timeout <time>", "time limit of each request (default: 30s)", parsePeriod)
    .option(
      "--ping-interval <time>",
      "how often a client sends a keepalive ping; raise it for a proxy (default: $BUSWAY_PING_INTERVAL_MS, or 2s)",
      parsePeriod,
    )
    .option("--json", "print JSON");
}

/** The environment, with the options in place of the variables that they stand for. A child of `lock` gets it too. */
export function environment({
  server,
  token,
  tls,
  ca,
  cert,
  key,
  serverName,
  insecure,
  pingInterval,
}: GlobalOptions): NodeJS.ProcessEnv {
  const file = (name: string | undefined): string | undefined => name && resolve(name);
  const given = {
    BUSWAY_SERVER: server?.join(","),
    BUSWAY_TOKEN: token,
    BUSWAY_TLS: tls && "1",
    BUSWAY_CA: file(ca),
    BUSWAY_CERT: file(cert),
    BUSWAY_KEY: file(key),
    BUSWAY_SERVER_NAME: serverName,
    BUSWAY_INSECURE: insecure && "1",
    BUSWAY_PING_INTERVAL_MS: pingInterval?.toString(),
  };
  return { ...process.env, ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) };
}
