import type { Command } from "commander";
import { dropErrorStacks } from "../../common/errors.js";
import { DEFAULT_ADDRESS } from "../../common/grpc.js";
import type { TlsFiles } from "../../server/access/tls.js";
import { DEFAULT_AUDIT_BYTES, DEFAULT_SETTINGS } from "../../server/settings.js";
import { define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { type ChosenLimits, LIMITS_HELP, parseLimit } from "../input/limits.js";
import { parseCommand, parseNumber, parsePeriod, UsageError } from "../input/operands.js";
import { print, toJson, warn } from "../output/terminal.js";
import { allowSomeYoungSpace, limitHeapGrowth, optimizeSooner, withoutOptimizer } from "../start/v8-flags.js";

interface Options extends GlobalOptions {
  readonly board?: string;
  readonly parts?: string;
  readonly simulate?: true;
  readonly drift?: true;
  readonly relay?: string;
  readonly listen: string;
  readonly stateDir?: string;
  readonly access?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
  readonly tlsRequireCert?: true;
  readonly auditLog?: string;
  readonly auditSize?: number;
  readonly metrics?: string;
  readonly pollSensors?: number;
  readonly idle?: number;
  readonly maxHold?: number;
  readonly holdCeiling?: number;
  readonly keepalive?: number;
  readonly limit?: ChosenLimits;
}

function tlsOf({
  tlsCert: cert,
  tlsKey: key,
  tlsClientCa: clientCa,
  tlsRequireCert: requireCert,
  tls,
  ca,
  ...rest
}: Options): TlsFiles | undefined {
  if (tls || ca || rest.cert || rest.key)
    throw new UsageError(
      "--tls, --ca, --cert and --key are a client's; a server takes --tls-cert, --tls-key and --tls-client-ca",
    );
  if (requireCert && clientCa === undefined) throw new UsageError("--tls-require-cert needs --tls-client-ca");
  if (cert !== undefined && key !== undefined) return { cert, key, clientCa, requireCert };
  if ((cert ?? key ?? clientCa) === undefined) return undefined;
  throw new UsageError("TLS needs both --tls-cert and --tls-key");
}

async function serve(options: Options): Promise<void> {
  const { board, simulate = false, listen, insecure, access, auditLog, metrics } = options;
  if (options.drift && !simulate) throw new UsageError("--drift needs --simulate");
  if (options.relay !== undefined && simulate) throw new UsageError("give either --relay or --simulate");
  const { idleMs, maxHoldMs, holdCeilingMs, keepaliveMs } = DEFAULT_SETTINGS;
  const settings = {
    idleMs: options.idle ?? idleMs,
    maxHoldMs: options.maxHold ?? maxHoldMs,
    holdCeilingMs: options.holdCeiling ?? Math.max(holdCeilingMs, options.idle ?? 0, options.maxHold ?? 0),
    keepaliveMs: options.keepalive ?? keepaliveMs,
    ...options.limit,
  };

  limitHeapGrowth();
  dropErrorStacks();
  const { startServer } = await import("../../server/server.js");
  const server = await startServer({
    board,
    simulate,
    listen,
    insecure,
    access,
    auditLog,
    metrics,
    settings,
    drift: options.drift,
    relay: options.relay,
    stateDirectory: options.stateDir,
    partsDirectory: options.parts,
    tls: tlsOf(options),
    auditBytes: options.auditSize && options.auditSize * 1024,
    pollSensorsMs: options.pollSensors,
    log: warn,
  });
  allowSomeYoungSpace();
  optimizeSooner();
  // A transfer on a stuck bus may still be in the kernel, and must not keep the process.
  const stop = (): void => void server.close().finally(() => process.exit(0));
  process.on("SIGTERM", stop).on("SIGINT", stop).on("SIGHUP", server.reload);
  if (server.metricsAddress) warn(`metrics on ${server.metricsAddress}`);
  print(options.json ? toJson({ listening: server.address }) : `listening on ${server.address}`);
}

export function serveCommand(program: Command): void {
  const seconds = (ms: number): string => `(default: ${ms / 1000}s)`;
  const command = define(
    program,
    "serve",
    "Run the server. With no board file, it serves what sysfs shows of this machine.",
    [
      "serve --simulate",
      "serve --board board.yaml --listen unix:/run/busway.sock",
      "serve --relay 'ssh root@bmc7 ./busway-relay'",
    ],
  )
    .option("--board <file>", "the board file, in YAML or JSON")
    .option("--parts <directory>", "a folder of YAML or JSON files that describe parts")
    .option("--simulate", "run the board on the simulator; with no board file, serve the demo rack")
    .option("--drift", "with --simulate, let the readings move a little with time")
    .option(
      "--relay <command>",
      "use the buses and pins of the machine on which this shell command starts a relay",
      parseCommand,
    )
    .option("--listen <address>", "HOST:PORT or unix:PATH; port 0 picks a free one", DEFAULT_ADDRESS)
    .option("--state-dir <directory>", "keep changes made at run time here, across restarts")
    .option("--access <file>", "the tenants and their grants; reloaded when it changes")
    .option("--tls-cert <file>", "the server's certificate chain; reloaded when it changes")
    .option("--tls-key <file>", "its key")
    .option("--tls-client-ca <file>", "the authority of client certificates")
    .option("--tls-require-cert", "refuse a connection with no client certificate, even if it has a token")
    .option("--audit-log <file>", "record writes, changes, holds and refusals here, as JSON lines")
    .option(
      "--audit-size <kibibytes>",
      `the most that it and FILE.1 take together (default: ${DEFAULT_AUDIT_BYTES / 1024})`,
      (text) => parseNumber("the size", text, 32, 2 ** 21),
    )
    .option("--metrics <address>", "serve Prometheus metrics at HOST:PORT")
    .option(
      "--poll-sensors <time>",
      "look at every sensor and device this often, for the metrics and the events",
      parsePeriod,
    )
    .option(
      "--idle <time>",
      `end a hold in which nothing is done for this long ${seconds(DEFAULT_SETTINGS.idleMs)}`,
      parsePeriod,
    )
    .option("--max-hold <time>", `end any hold after this long ${seconds(DEFAULT_SETTINGS.maxHoldMs)}`, parsePeriod)
    .option(
      "--hold-ceiling <time>",
      `the most that a holder can ask for either ${seconds(DEFAULT_SETTINGS.holdCeilingMs)}`,
      parsePeriod,
    )
    .option(
      "--keepalive <time>",
      `drop a frozen or cut-off client, or relay, within this long ${seconds(DEFAULT_SETTINGS.keepaliveMs)}`,
      parsePeriod,
    )
    .option("--limit <name=value>", `change a limit; repeat it for several. ${LIMITS_HELP}`, parseLimit);
  command.action(() => withoutOptimizer(() => serve(command.optsWithGlobals())));
}
