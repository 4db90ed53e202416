/** A command's way to its server, or to several. */
import type { Client, ConnectOptions } from "../client/index.js";
import { DEFAULT_ADDRESS } from "../common/grpc.js";
import { printable } from "../common/text.js";
import { environment, type GlobalOptions } from "./input/global-options.js";
import { UsageError } from "./input/operands.js";
import { explain, forJson, type Report, show } from "./output/report.js";
import { paint, print, toJson, warn } from "./output/terminal.js";

export function serversOf(options: GlobalOptions): string[] {
  return [
    ...new Set((environment(options)["BUSWAY_SERVER"] || DEFAULT_ADDRESS).split(",").map((address) => address.trim())),
  ];
}

export async function connectTo(
  server: string | undefined,
  options: GlobalOptions,
  more: Pick<ConnectOptions, "name" | "signal"> = {},
): Promise<Client> {
  // Loaded here, so that `serve` and the commands that need no server go without the SDK.
  const [{ connect }, { tlsFromEnvironment }] = await Promise.all([
    import("../client/connect.js"),
    import("../client/transport/tls.js"),
  ]);
  const env = environment(options);
  const security = {
    token: env["BUSWAY_TOKEN"],
    tls: tlsFromEnvironment(env),
    insecure: env["BUSWAY_INSECURE"] === "1",
  };
  return connect(server, {
    ...security,
    timeoutMs: options.timeout,
    pingIntervalMs: options.pingInterval,
    ...more,
  });
}

async function withClient<T>(
  server: string | undefined,
  options: GlobalOptions,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  const client = await connectTo(server, options);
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

/** Runs a stream on every server at once. `server` is given only if there are several, where one's failure ends no other. */
export async function onEachServer(
  options: GlobalOptions,
  work: (client: Client, server: string | undefined) => Promise<void>,
): Promise<void> {
  const servers = serversOf(options);
  if (servers.length === 1) return onOneServer(options, (client) => work(client, undefined));
  const run = (server: string): Promise<void> =>
    withClient(server, options, (client) => work(client, server)).catch((error: unknown) => {
      if (error instanceof UsageError) throw error;
      warn(`${server}: ${explain(error)}`);
      if (options.json) print(toJson({ server, error: forJson(error) }));
      process.exitCode = 1;
    });
  await Promise.all(servers.map(run));
}

export interface Answer<Given = Report | undefined> extends Report {
  readonly server: string;
  /** Absent if the server failed. */
  readonly report?: Given;
  readonly json: object;
}

function remarks(answers: readonly Answer[], kind: "note" | "failure"): string | undefined {
  const lines = answers.flatMap((answer) => (answer[kind] === undefined ? [] : `${answer.server}: ${answer[kind]}`));
  return lines.join("\n") || undefined;
}

function oneAfterAnother(answers: readonly Answer[]): string {
  return answers.map(({ server, text }) => `${paint("bold", `== ${printable(server)}`)}\n${text}`).join("\n\n");
}

/**
 * Asks every server at once, and shows each one's answer or failure by itself.
 * @param join Makes one text of several servers' answers.
 */
export async function askServers<Given extends Report | undefined>(
  options: GlobalOptions,
  ask: (client: Client) => Promise<Given>,
  join: (answers: readonly Answer<Given>[]) => string = oneAfterAnother,
): Promise<void> {
  const servers = serversOf(options);
  if (servers.length === 1) return show(await onOneServer(options, ask), options);
  const answers = await Promise.all(
    servers.map((server) =>
      withClient(server, options, ask).then(
        (report): Answer<Given> => ({ text: "", ...report, server, report, json: { result: report?.json } }),
        (error: unknown): Answer<Given> | Promise<never> =>
          error instanceof UsageError
            ? Promise.reject(error)
            : { server, json: { error: forJson(error) }, text: "failed", failure: explain(error) },
      ),
    ),
  );
  show(
    {
      json: answers.map(({ server, json }) => ({ server, ...json })),
      text: join(answers),
      note: remarks(answers, "note"),
      failure: remarks(answers, "failure"),
    },
    options,
  );
}
