/** Builds busway's bundle and the programs that it is compared with, and says how to run each. */
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { archOf, bundle } from "../scripts/bundle.js";
import { PROJECT } from "../scripts/project.js";

export const WORK = join(PROJECT, "build/bench");
const BUNDLE = join(WORK, "bundle");

export const PROGRAM = {
  bundle: join(BUNDLE, "busway.js"),
  addon: join(BUNDLE, `i2c-runner-${process.arch}.node`),
  unbundled: join(PROJECT, "dist/cli/run.js"),
  local: join(WORK, "local"),
  link: join(WORK, "link"),
  floor: join(WORK, "floor.cjs"),
  bareServer: join(PROJECT, "bench/bare/server.mjs"),
  bareClient: join(PROJECT, "bench/bare/client.mjs"),
  bundledBareServer: join(WORK, "bare-server.cjs"),
  bundledBareClient: join(WORK, "bare-client.cjs"),
};

/** Into one CommonJS file, as busway's own bundle is. */
export async function bundleProgram(source: string, outfile: string): Promise<void> {
  await build({
    entryPoints: [source],
    outfile,
    bundle: true,
    platform: "node",
    format: "cjs",
    external: ["@grpc/proto-loader"],
    minifySyntax: true,
    minifyWhitespace: true,
    logLevel: "error",
  });
}

export async function buildPrograms(): Promise<void> {
  mkdirSync(WORK, { recursive: true });
  for (const name of ["local", "link"] as const) {
    execFileSync("cc", ["-O2", "-Wall", join(PROJECT, `bench/${name}.c`), "-o", PROGRAM[name]]);
  }
  await bundle(archOf(process.arch), BUNDLE);
  await bundleProgram(join(PROJECT, "bench/floor/server.ts"), PROGRAM.floor);
  await bundleProgram(PROGRAM.bareServer, PROGRAM.bundledBareServer);
  await bundleProgram(PROGRAM.bareClient, PROGRAM.bundledBareClient);
}
