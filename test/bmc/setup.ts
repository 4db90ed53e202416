/** `busway serve` for the tests of one file: on the emulated BMC, or in the project `bmc-relay`, on the host. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { type Client, connect } from "busway";
import { afterAll, beforeAll, expect, vi } from "vitest";
import { type Bmc, bootBmc, stageApp } from "../rigs/bmc/bmc.js";
import { bootRelayedBmc } from "../rigs/bmc/relayed.js";
import { busway, CLI } from "../support/process.js";

export const THROUGH_RELAY = process.env["BMC_THROUGH_RELAY"] === "yes";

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
  /** The server's. */
  readonly address: string;
  readonly client: Client;
  /** Runs the CLI on the host, against the server. */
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
  const serve = ["serve", ...(board ? ["--board", "board.json"] : [])];
  let app: string | undefined;
  let bmc: Bmc | undefined;
  let onHost: ChildProcess | undefined;
  let address: string | undefined;
  let client: Client | undefined;
  const started = <T>(value: T | undefined): T => {
    if (value === undefined) throw new Error("the BMC has not started");
    return value;
  };

  async function serveInGuest(folder: string): Promise<string> {
    const command = `node busway.js ${[...serve, "--listen", "0.0.0.0:50151", "--insecure", ...args].map(quoted).join(" ")}`;
    bmc = await bootBmc({ app: folder, command: before ? `${before} && ${command}` : command });
    await bmc.waitForLine(/listening on/);
    return bmc.address;
  }

  async function serveOnHost(cwd: string): Promise<string> {
    const relayed = await bootRelayedBmc(cwd);
    bmc = relayed.bmc;
    if (before) expect(await bmc.shell(`cd /app && ${before}`)).toMatchObject({ status: 0 });
    const own = ["--listen", "127.0.0.1:0", "--relay", relayed.command, "--keepalive", `${TIMEOUT_S}s`];
    const child = spawn(process.execPath, [CLI, ...serve, ...own, ...args], {
      cwd,
      stdio: ["ignore", "pipe", "inherit"],
    });
    onHost = child;
    for await (const line of createInterface(child.stdout)) return line.replace("listening on ", "");
    throw new Error("the server did not start");
  }

  beforeAll(async () => {
    app = await (THROUGH_RELAY ? mkdtemp(join(tmpdir(), "bmc-")) : stageApp());
    for (const [name, content] of Object.entries({ "board.json": JSON.stringify(board ?? {}), ...files })) {
      await writeFile(join(app, name), content);
    }
    address = await (THROUGH_RELAY ? serveOnHost(app) : serveInGuest(app));
    // Connecting gives up after 10 s, and the guest's first answer can take longer on a busy host.
    const timeoutMs = TIMEOUT_S * 1000;
    client = await vi.waitFor(() => connect(started(address), { timeoutMs }), { timeout: timeoutMs });
  });

  afterAll(async () => {
    await client?.close();
    if (onHost?.kill("SIGTERM")) await once(onHost, "exit");
    await bmc?.stop();
    if (app) await rm(app, { recursive: true, force: true });
  });

  return {
    get bmc() {
      return started(bmc);
    },
    get address() {
      return started(address);
    },
    get client() {
      return started(client);
    },
    cli: (words) =>
      busway(started(address), [`--timeout=${TIMEOUT_S}s`, ...(typeof words === "string" ? words.split(" ") : words)]),
  };
}
