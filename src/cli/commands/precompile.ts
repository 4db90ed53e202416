/** Writes V8's code cache, by running a simulated server and a client of it, which save what they compiled. */
import { type ChildProcess, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdir, mkdtemp, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import type { Command } from "commander";
import { causeOf } from "../../common/files.js";
import { printable } from "../../common/text.js";
import { define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { show } from "../output/report.js";
import { CACHE_FOLDER, SAVE_VARIABLE } from "../start/code-cache.js";

const TOKEN = "precompile";

/** Only functions that have run are cached, so these use what most files do. */
const BOARD = `# A board.
version: 1
controllers:
  i2c1: { simulated: {} }
devices:
  i2c1/0/0x72: pca9548
  i2c1/0/0x72/0/0x48:
    part: lm75
    label: "inlet"
`;
const ACCESS = `version: 1
tenants:
  reader:
    token-sha256: ${createHash("sha256").update(TOKEN).digest("hex")}
    grants:
      - { path: i2c1, allow: [read] }
`;

/** The user's own server, token and hold must play no part. */
function startBusway(...args: string[]): ChildProcess {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("BUSWAY_")));
  return spawn(process.execPath, [...process.execArgv, process.argv[1] ?? "", ...args], {
    env: { ...env, [SAVE_VARIABLE]: "1" },
    stdio: ["ignore", "pipe", "inherit"],
  });
}

async function succeeded(child: ChildProcess, what: string): Promise<void> {
  const [status] = await once(child, "exit");
  if (status !== 0) throw new Error(`the ${what} that was to save the code cache failed`);
}

async function rehearse(folder: string): Promise<void> {
  const [board, access] = [join(folder, "board.yaml"), join(folder, "access.yaml")];
  await Promise.all([writeFile(board, BOARD), writeFile(access, ACCESS)]);
  const server = startBusway("serve", "--simulate", "--board", board, "--access", access, "--listen", "127.0.0.1:0");
  const stopped = succeeded(server, "server");
  try {
    const [line] = (await Promise.race([server.stdout && once(server.stdout, "data"), stopped])) ?? [];
    const address = String(line).trim().replace("listening on ", "");
    await succeeded(startBusway("get", "inlet", "0", "w", "--server", address, "--token", TOKEN), "client");
  } finally {
    server.kill();
  }
  await stopped;
}

async function precompile(options: GlobalOptions): Promise<void> {
  const cache = join(dirname(await realpath(process.argv[1] ?? "")), CACHE_FOLDER);
  try {
    await rm(cache, { recursive: true, force: true });
    await mkdir(cache);
  } catch (error) {
    throw new Error(`cannot write ${printable(cache)}: ${causeOf(error)}`);
  }
  const folder = await mkdtemp(join(tmpdir(), "busway-precompile-"));
  await rehearse(folder).finally(() => rm(folder, { recursive: true }));
  show({ json: { folder: cache }, text: `wrote ${printable(cache)}` }, options);
}

export function precompileCommand(program: Command): void {
  const command = define(
    program,
    "precompile",
    "Save compiled code beside the program, so that it starts sooner. Run it again after changing Node. It touches no bus.",
    ["precompile"],
  );
  command.action(() => precompile(command.optsWithGlobals()));
}
