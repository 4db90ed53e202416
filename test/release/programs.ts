/** Runs a release's programs against today's build. */
import { type ChildProcessWithoutNullStreams, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { type Client, connect } from "../../src/client/index.js";
import { ROOT } from "./releases.js";

/** A scratch folder, with the processes and clients that end when it is removed. */
class Bench {
  readonly folder = mkdtempSync(join(tmpdir(), "busway-release-"));
  readonly #children: ChildProcessWithoutNullStreams[] = [];
  readonly #clients: Client[] = [];

  static async use<T>(work: (bench: Bench) => Promise<T>): Promise<T> {
    const bench = new Bench();
    try {
      return await work(bench);
    } finally {
      await Promise.all(bench.#clients.map((client) => client.close()));
      for (const child of bench.#children) child.kill("SIGKILL");
      rmSync(bench.folder, { recursive: true, force: true });
    }
  }

  readonly exec = (command: string, args: string[]) => promisify(execFile)(command, args, { cwd: this.folder });

  busway(args: readonly string[], server = ""): ChildProcessWithoutNullStreams {
    const env = { PATH: process.env["PATH"], BUSWAY_SERVER: server };
    const child = spawn(process.execPath, [join(ROOT, "dist/cli/main.js"), ...args], { cwd: this.folder, env });
    this.#children.push(child);
    return child;
  }

  async serve(args: readonly string[]): Promise<string> {
    const server = this.busway(["serve", "--simulate", "--listen", "127.0.0.1:0", ...args]);
    const complaints = text(server.stderr);
    for await (const line of createInterface(server.stdout)) return line.replace("listening on ", "");
    throw new Error(`the server did not start: ${await complaints}`);
  }

  async connect(...args: Parameters<typeof connect>): Promise<Client> {
    const client = await connect(...args);
    this.#clients.push(client);
    return client;
  }

  async certificate(name: string, ...signing: string[]): Promise<{ cert: string; key: string }> {
    const [cert, key] = [join(this.folder, `${name}.pem`), join(this.folder, `${name}.key`)];
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
    await this.exec("openssl", [...request, "-subj", `/CN=${name}`, "-out", cert, "-keyout", key, ...signing]);
    return { cert, key };
  }
}

const load = (release: string, file: string) => import(pathToFileURL(join(release, file)).href);

/** Serves a release's board file and access file. Resolves to a way to connect with a token or a certificate. */
async function serveFiles(bench: Bench, release: string, state: string) {
  const server = await bench.certificate("server", "-addext", "subjectAltName=IP:127.0.0.1");
  const address = await bench.serve([
    ...["--board", join(release, "board.yaml"), "--access", join(release, "access.yaml"), "--state-dir", state],
    ...["--tls-cert", server.cert, "--tls-key", server.key, "--tls-client-ca", server.cert],
  ]);
  return async ({ token = "", certificate }: { token?: string; certificate?: string }) => {
    const own = certificate && (await bench.certificate(certificate, "-CA", server.cert, "-CAkey", server.key));
    return bench.connect(address, { token, hold: false, tls: { ca: server.cert, ...own } });
  };
}

/** Has today's server write the release's state directory. */
export function writeState(release: string): Promise<void> {
  return Bench.use(async (bench) => {
    const state = join(bench.folder, "state");
    await (await load(release, "sdk-program.mjs")).change(await serveFiles(bench, release, state));
    cpSync(state, join(release, "state"), { recursive: true });
  });
}

function leaves(value: unknown, path: string, step: (key: string, inArray: boolean) => string): [string, unknown][] {
  if (typeof value !== "object" || value === null) return [[path, value]];
  return Object.entries(value).flatMap(([key, item]) => leaves(item, path + step(key, Array.isArray(value)), step));
}

/** What a server that opens the release's files serves and allows, a line for each fact. */
export function listServed(release: string): Promise<string[]> {
  return Bench.use(async (bench) => {
    const state = join(bench.folder, "state");
    cpSync(join(release, "state"), state, { recursive: true });
    const seen = await (await load(release, "sdk-program.mjs")).observe(await serveFiles(bench, release, state));
    return leaves(seen, "", (key) => `${key}: `).flatMap(([path, value]) =>
      value === undefined ? [] : path + JSON.stringify(value),
    );
  });
}

function keysOf(command: string, json: string): string[] {
  const all = leaves(JSON.parse(json), "", (key, inArray) => (inArray ? "[]" : `.${key}`));
  return all.map(([path, value]) => `${command}: ${path} ${typeof value}`);
}

/** The keys in the JSON that the release's commands print, each with its type, and their exit statuses. */
export function listJsonKeys(release: string): Promise<string[]> {
  return Bench.use(async (bench) => {
    const address = await bench.serve([]);
    const facts: string[] = [];
    const start = (line: string, more: string[] = []) => bench.busway(["--json", ...line.split(" "), ...more], address);

    const run = async (line: string, more?: string[]): Promise<void> => {
      const child = start(line, more);
      const [stdout, stderr, [status]] = await Promise.all([
        text(child.stdout),
        text(child.stderr),
        once(child, "exit"),
      ]);
      // `lock` leaves standard output to its command, and prints its grant on standard error.
      const json = stdout || /^\{.*/m.exec(stderr)?.[0];
      facts.push(`${line}: exits ${status}`, ...(json ? keysOf(line, json) : []));
    };

    const follow = async (line: string, count: number, provoke?: () => Promise<unknown>): Promise<void> => {
      const child = start(line);
      let left = count;
      const reading = async (): Promise<void> => {
        for await (const json of createInterface(child.stdout)) {
          facts.push(...keysOf(line, json));
          if (--left === 0) break;
        }
        left = 0;
      };
      const provoking = async (): Promise<void> => {
        while (provoke && left > 0) await provoke();
      };
      await Promise.all([reading(), provoking()]);
      child.kill();
    };

    const { folder, exec } = bench;
    const client = await bench.connect(address, { token: "", hold: false, tls: false });
    await (await load(release, "cli-program.mjs")).runCommands({ run, follow, client, address, folder, exec });
    return facts;
  });
}
