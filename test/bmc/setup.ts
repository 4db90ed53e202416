/** `busway serve` on the emulated BMC, for the tests of one file. */
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type Client, connect } from "busway";
import { afterAll, beforeAll, vi } from "vitest";
import { type Bmc, bootBmc, stageApp } from "../rigs/bmc/bmc.js";
import { busway } from "../support/process.js";

export interface BmcServerOptions {
  /** More arguments for `serve`. */
  readonly args?: readonly string[];
  /** More files for the server's working folder, by name. */
  readonly files?: Readonly<Record<string, string | Uint8Array>>;
  /** A shell command to run in the guest before the server starts. */
  readonly before?: string;
}

export interface BmcServer {
  readonly bmc: Bmc;
  readonly client: Client;
  /** Runs the CLI on the host, against the guest. */
  cli(args: string | readonly string[]): ReturnType<typeof busway>;
}

/** The guest is some 150 times slower than the host. */
const TIMEOUT_S = 120;

const quoted = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;

/** Call this at the top of a test file; with no board, the server discovers one. The result can be used once its tests have begun. */
export function serveOnBmc(
  board: object | undefined,
  { args = [], files = {}, before }: BmcServerOptions = {},
): BmcServer {
  let app: string | undefined;
  let bmc: Bmc | undefined;
  let client: Client | undefined;
  const started = <T>(value: T | undefined): T => {
    if (value === undefined) throw new Error("the BMC has not started");
    return value;
  };

  beforeAll(async () => {
    app = await stageApp();
    for (const [name, content] of Object.entries({ "board.json": JSON.stringify(board ?? {}), ...files })) {
      await writeFile(join(app, name), content);
    }
    const serve = [
      "serve",
      ...(board ? ["--board", "board.json"] : []),
      "--listen",
      "0.0.0.0:50151",
      "--insecure",
      ...args,
    ];
    const command = `node busway.js ${serve.map(quoted).join(" ")}`;
    bmc = await bootBmc({ app, command: before ? `${before} && ${command}` : command });
    await bmc.waitForLine(/listening on/);
    // Connecting gives up after 10 s, and the guest's first answer can take longer on a busy host.
    const [{ address }, timeoutMs] = [bmc, TIMEOUT_S * 1000];
    client = await vi.waitFor(() => connect(address, { timeoutMs }), { timeout: timeoutMs });
  });

  afterAll(async () => {
    await client?.close();
    await bmc?.stop();
    if (app) await rm(app, { recursive: true, force: true });
  });

  return {
    get bmc() {
      return started(bmc);
    },
    get client() {
      return started(client);
    },
    cli: (words) =>
      busway(started(bmc).address, [
        `--timeout=${TIMEOUT_S}s`,
        ...(typeof words === "string" ? words.split(" ") : words),
      ]),
  };
}
