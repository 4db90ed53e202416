/** What every command shares: the way to the server, and how results and failures come out. */
import { resolve } from "node:path";
import type { Command } from "commander";
import { BuswayError, type Client, connect } from "../client/index.js";
import { tlsFromEnvironment } from "../client/transport/tls.js";
import { messageOf } from "../common/errors.js";
import { DEFAULT_ADDRESS } from "../common/grpc.js";
import { printable } from "../common/text.js";
import { UsageError } from "./input/operands.js";
import { paint, print, toJson, warn } from "./output/terminal.js";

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

export interface Report {
  readonly json: unknown;
  readonly text: string;
  /** Why the command fails although it has something to show. */
  readonly failure?: string | undefined;
}

/** `Options` are the command's own. Commander checks none of their types, so the caller vouches for them. */
export type Work<Options, Result> = (
  client: Client,
  operands: readonly string[],
  options: Options & GlobalOptions,
) => Promise<Result>;

export function define(parent: Command, usage: string, description: string, examples: readonly string[]): Command {
  const lines = examples.map((example) => `  busway ${example}`).join("\n");
  return parent
    .command(usage)
    .summary(description.replace(/\.(\s.*)?$/s, ""))
    .description(description)
    .addHelpText("after", `\nExample${examples.length > 1 ? "s" : ""}:\n${lines}`);
}

export function show(report: Report | undefined, { json }: GlobalOptions): void {
  if (!report) return;
  print(json ? toJson(report.json, 2) : report.text);
  if (report.failure === undefined) return;
  warn(report.failure);
  process.exitCode = 1;
}

function explain(error: unknown): string {
  return error instanceof BuswayError && !error.message.includes("\n")
    ? `${error.message} [${error.reason}]`
    : messageOf(error);
}

function forJson(error: unknown): BuswayError {
  return error instanceof BuswayError
    ? error
    : new BuswayError(error instanceof UsageError ? "INVALID_ARGUMENT" : "INTERNAL", messageOf(error));
}

/** Reports a failure, and returns the exit status that goes with it. */
export function fail(error: unknown, { json }: GlobalOptions): number {
  warn(explain(error));
  if (json) print(toJson({ error: forJson(error) }, 2));
  return error instanceof UsageError ? 2 : 1;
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

function serversOf(options: GlobalOptions): string[] {
  return [
    ...new Set((environment(options)["BUSWAY_SERVER"] || DEFAULT_ADDRESS).split(",").map((address) => address.trim())),
  ];
}

async function withClient<T>(
  server: string | undefined,
  options: GlobalOptions,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  const env = environment(options);
  const security = {
    token: env["BUSWAY_TOKEN"],
    tls: tlsFromEnvironment(env),
    insecure: env["BUSWAY_INSECURE"] === "1",
  };
  const client = await connect(server, {
    ...security,
    timeoutMs: options.timeout,
    pingIntervalMs: options.pingInterval,
  });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

export function onOneServer<T>(options: GlobalOptions, work: (client: Client) => Promise<T>): Promise<T> {
  const [server, ...others] = serversOf(options);
  if (others.length > 0) throw new UsageError("only a command that reads once can take several servers");
  return withClient(server, options, work);
}

/** Asks every server at once, and shows each one's answer or failure by itself. */
export async function askServers(
  options: GlobalOptions,
  ask: (client: Client) => Promise<Report | undefined>,
): Promise<void> {
  const servers = serversOf(options);
  if (servers.length === 1) return show(await onOneServer(options, ask), options);
  const answers = await Promise.all(
    servers.map((server) =>
      withClient(server, options, ask).then(
        (report) => ({ server, json: { result: report?.json }, text: report?.text ?? "", failure: report?.failure }),
        (error: unknown) =>
          error instanceof UsageError
            ? Promise.reject(error)
            : { server, json: { error: forJson(error) }, text: "failed", failure: explain(error) },
      ),
    ),
  );
  show(
    {
      json: answers.map(({ server, json }) => ({ server, ...json })),
      text: answers.map(({ server, text }) => `${paint("bold", `== ${printable(server)}`)}\n${text}`).join("\n\n"),
      failure:
        answers.flatMap(({ server, failure }) => (failure === undefined ? [] : `${server}: ${failure}`)).join("\n") ||
        undefined,
    },
    options,
  );
}

/** For a command that prints as it goes, or not at all. */
export function session<Options = object>(command: Command, work: Work<Options, void>): void {
  command.action(() => {
    const options = command.optsWithGlobals<Options & GlobalOptions>();
    return onOneServer(options, (client) => work(client, command.args, options));
  });
}

/** For a command that may change something. */
export function action<Options = object>(command: Command, work: Work<Options, Report | undefined>): void {
  session<Options>(command, async (client, operands, options) => show(await work(client, operands, options), options));
}

/** For a command that only looks, which can do so on several servers unless its options make it a stream. */
export function query<Options = object>(
  command: Command,
  work: Work<Options, Report | undefined>,
  streams?: (options: Options) => unknown,
): void {
  command.action(async () => {
    const options = command.optsWithGlobals<Options & GlobalOptions>();
    const ask = (client: Client): Promise<Report | undefined> => work(client, command.args, options);
    await (streams?.(options) ? onOneServer(options, ask) : askServers(options, ask));
  });
}

/** Runs a stream until it ends or the user interrupts it, which is no failure. */
export async function untilInterrupted(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const interrupt = new AbortController();
  const abort = (): void => interrupt.abort();
  process.once("SIGINT", abort).once("SIGTERM", abort);
  try {
    await work(interrupt.signal);
  } catch (error) {
    if (!interrupt.signal.aborted) throw error;
  } finally {
    process.off("SIGINT", abort).off("SIGTERM", abort);
  }
}
