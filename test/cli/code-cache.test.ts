/** The built command starts from V8's code cache where it can, and does the same work where it cannot. */
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { VERSION } from "../../src/common/version.js";
import { CLI, scratch, scratchFile, serve, start } from "../support/process.js";

/** Prints whether V8 took a cache for the bundle. */
const SPY = `
const vm = require("node:vm");
vm.Script = class extends vm.Script {
  constructor(...args) {
    super(...args);
    console.error({ true: "refused", false: "taken", undefined: "none" }[this.cachedDataRejected]);
  }
};`;

function installedCopy() {
  const folder = scratch();
  cpSync(dirname(CLI), folder, { recursive: true });
  rmSync(join(folder, "code-cache"), { recursive: true, force: true });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const program = join(folder, "main.js");
  const spied = (args: string[], nodeFlags: string[] = []) =>
    start(process.execPath, ["--require", scratchFile("spy.cjs", SPY), ...nodeFlags, program, ...args]).exited;
  return { folder, spied, precompile: (env = {}) => start(process.execPath, [program, "precompile"], env).exited };
}

test("precompile writes a cache for the server and one for clients, which only the same code and flags use", async () => {
  const { folder, spied, precompile } = installedCopy();
  expect(await spied(["--version"])).toEqual({ status: 0, stdout: `${VERSION}\n`, stderr: "none\n" });

  expect(await precompile({ BUSWAY_HOLD: "stale", BUSWAY_TLS: "1" })).toMatchObject({ status: 0, stderr: "" });
  expect(readdirSync(join(folder, "code-cache")).map((name) => name.split("-")[0])).toEqual(["client", "server"]);
  expect(await spied(["--version"])).toEqual({ status: 0, stdout: `${VERSION}\n`, stderr: "taken\n" });
  expect(await spied(["serve", "--help"])).toMatchObject({ status: 0, stderr: "taken\n" });
  expect(await spied(["--version"], ["--no-lazy"])).toEqual({ status: 0, stdout: `${VERSION}\n`, stderr: "refused\n" });

  // A newer build of the same length, which V8 alone could not tell from the older.
  const newer = VERSION.replace(/\d/g, "9");
  const source = readFileSync(join(folder, "run.cjs"), "utf8").replaceAll(`"${VERSION}"`, `"${newer}"`);
  writeFileSync(join(folder, "run.cjs"), source.replace(/\w{16}\n$/, `${"0".repeat(16)}\n`));
  expect(await spied(["--version"])).toEqual({ status: 0, stdout: `${newer}\n`, stderr: "none\n" });
});

/** Prints those of Node's own modules that were loaded after V8's flags first changed, and so had no code cache. */
const LATE_MODULES = `
const v8 = require("node:v8");
const { setFlagsFromString } = v8;
let loaded;
v8.setFlagsFromString = (flag) => {
  loaded ??= process.moduleLoadList.length;
  setFlagsFromString(flag);
};
process.on("exit", () => console.error(loaded ? JSON.stringify(process.moduleLoadList.slice(loaded)) : "no flag"));`;

test("the server loads Node's large modules before it changes V8's flags", async () => {
  const server = await serve(["--simulate"], { NODE_OPTIONS: `--require ${scratchFile("spy.cjs", LATE_MODULES)}` });
  server.child.kill("SIGTERM");
  const late = JSON.parse((await server.exited).stderr.trim().split("\n").at(-1));
  expect(late.filter((name) => /^NativeModule (crypto|dns|http|http2|tls|zlib)$/.test(name))).toEqual([]);
});
