/** Installs the package as a user would, outside the checkout and with no compiler. */
import { cpSync, existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { linksIn } from "../support/links.js";
import { ROOT, scratch, start } from "../support/process.js";

const TIMEOUT_MS = 600_000;
const NO_COMPILER = { CC: "false", CXX: "false" };
/** Node 20.11 cannot require an ES module, and later ones can be told not to. */
const OLD_NODE = ["--no-experimental-require-module"].filter((flag) => process.allowedNodeEnvironmentFlags.has(flag));

/** Compiled once as an ES module and once as CommonJS. */
const PROGRAM = `
import { BuswayError, type Client, connect } from "busway";
import { IoService } from "busway/gen/io_pb";
import { openPromisified } from "busway/i2c-bus";
import { startTestServer } from "busway/testing";

const reasonOf = (error: unknown) => (error instanceof BuswayError ? error.reason : "another class");

async function main() {
  await using server = await startTestServer();
  await using client: Client = await connect(server.address);
  const bus = await openPromisified(client, "i2c1/0");
  // @ts-expect-error The types are real.
  const word: string = await client.device("fru").readWord(0);
  server.setFault("fru", "nack");
  console.log(
    typeof word,
    IoService.typeName,
    await server.client.device("fru").readByte(0).catch(reasonOf),
    await bus.readByte(0x100, 0).catch(reasonOf),
    await startTestServer({ board: {} }).catch(reasonOf),
  );
}
void main();
`;

async function run(cwd: string, command: string, args: readonly string[], env?: NodeJS.ProcessEnv): Promise<string> {
  const { status, stdout, stderr } = await start(command, args, env, cwd).exited;
  expect(status, `${command} ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** The working tree as a repository of its own, so that uncommitted changes count and nothing built comes along. */
async function repository(): Promise<string> {
  const folder = scratch();
  const files = await run(ROOT, "git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  for (const file of files.split("\0")) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  }
  await run(folder, "git", ["init", "-q"]);
  await run(folder, "git", ["add", "."]);
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  await run(folder, "git", [...author, "commit", "-qm", "Test"]);
  return folder;
}

/** @param hasExec The package was built on Linux, with a compiler. */
async function installAndUse(source: string, hasExec: boolean): Promise<void> {
  const project = scratch();
  writeFileSync(join(project, "package.json"), '{ "private": true }');
  await run(project, "npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", source], NO_COMPILER);
  for (const folder of ["proto/busway/v1", "schemas"]) {
    expect(readdirSync(join(project, "node_modules/busway", folder))).toEqual(readdirSync(join(ROOT, folder)));
  }
  const links = linksIn(join(project, "node_modules/busway"));
  expect(links.length).toBeGreaterThan(100);
  expect(links.filter(({ isAlive }) => !isAlive)).toEqual([]);

  const command = join(project, "node_modules/.bin/busway");
  const server = start(command, ["serve", "--simulate", "--listen", "127.0.0.1:0"], {}, project);
  const [, address = ""] = await server.printed(/^listening on (\S+)\n/m);
  expect(await run(project, command, ["--server", address, "tree"])).toContain("riser0-fru");
  const web = start(command, ["--server", address, "web", "--listen", "127.0.0.1:0"], {}, project);
  const [url] = await web.printed(/^http:\S+/);
  expect(await (await fetch(new URL("main.js", url))).text()).toContain("WebSocket");
  if (hasExec) {
    const underExec = ["--server", address, "exec", "--", "/usr/sbin/i2cget", "-y", "1", "0x54"];
    expect(await run(project, command, underExec)).toBe("0x01\n");
  }

  for (const file of ["program.mts", "program.cts"]) writeFileSync(join(project, file), PROGRAM);
  // node16 forbids requiring an ES module's types, and no library's check is skipped.
  const options = [
    "--strict",
    "--module",
    "node16",
    "--target",
    "es2022",
    "--lib",
    "es2023,esnext.disposable",
    "--types",
    "node",
  ];
  await run(project, join(ROOT, "node_modules/.bin/tsc"), [...options, "program.mts", "program.cts"]);
  for (const file of ["program.mjs", "program.cjs"]) {
    expect(await run(project, process.execPath, [...OLD_NODE, file]), file).toBe(
      "number busway.v1.IoService ADDRESS_NACK INVALID_ARGUMENT INVALID_ARGUMENT\n",
    );
  }
}

test("the tarball gives the command, and the SDK with types for both kinds of module", {
  timeout: TIMEOUT_MS,
}, async () => {
  const [folder, destination] = [await repository(), scratch()];
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  await run(folder, "npm", ["pack", "--pack-destination", destination]);
  await installAndUse(join(destination, ...readdirSync(destination)), process.platform === "linux");
});

test("so does a git URL", { timeout: TIMEOUT_MS }, async () => {
  await installAndUse(`git+file://${await repository()}`, false);
});
