/** Writes `run.cjs`: the command line and all that it imports, in the one file that `src/cli/main.ts` starts. */
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFile, mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { build } from "esbuild";
import { NATIVE_FOLDERS } from "./build-native.js";
import { buildPage } from "./build-page.js";
import { ESBUILD_OPTIONS, manifestOf, PROJECT, packagesIn, runAsScript } from "./project.js";

/** As `runBundle` calls it. Code in it finds its files beside the bundle. */
const OPENING = `(function (require, __filename) { "use strict";
const bundleUrl = require("node:url").pathToFileURL(__filename).href;`;

/** Returns the folders of the packages whose code is in it. */
export async function bundleCli(folder: string): Promise<string[]> {
  const { metafile, outputFiles } = await build({
    ...ESBUILD_OPTIONS,
    entryPoints: ["src/cli/run.ts"],
    // CommonJS starts sooner and smaller: importing one of Node's own modules runs all of its lazy getters.
    format: "cjs",
    banner: { js: OPENING },
    footer: { js: "})" },
    define: { "import.meta.url": "bundleUrl" },
    // A script that is run from a code cache has no import().
    supported: { "dynamic-import": false },
    // The first two are native. grpc-js loads the third only for services of its own that the server does not offer.
    // Only `busway web` uses the last, and every other command would pay for its size.
    external: ["koffi", "i2c-bus", "@grpc/proto-loader", "ws"],
    minifySyntax: true,
    // Node keeps the source in memory. Names and short lines stay, so that a stack trace can be read.
    minifyWhitespace: true,
    lineLimit: 200,
    metafile: true,
    write: false,
  });
  const code = outputFiles.map(({ text }) => text).join("");
  const digest = createHash("sha256").update(code).digest("hex").slice(0, 16);
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, "run.cjs"), `${code}// ${digest}\n`);
  return packagesIn(metafile);
}

async function licenceOf(folder: string): Promise<string> {
  const { name, version, license } = await manifestOf(folder);
  const files = (await readdir(folder)).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  if (files.length === 0 && !license) throw new Error(`${name} states no licence`);
  const texts = await Promise.all(files.map((file) => readFile(join(folder, file), "utf8")));
  const heading = `==== ${name} ${version}${license ? `: ${license}` : ""} ====`;
  return [heading, ...(texts.length > 0 ? texts : ["The package has no licence file.\n"])].join("\n\n");
}

export async function writeLicences(folder: string, packages: readonly string[]): Promise<void> {
  const licences = await Promise.all([...new Set(packages)].sort().map((path) => licenceOf(join(PROJECT, path))));
  await writeFile(join(folder, "THIRD-PARTY-LICENSES.txt"), licences.join("\n\n"));
}

/** It needs a loopback port, which a packager's sandbox may not give. */
export function precompile(program: string): void {
  const { status } = spawnSync(process.execPath, [program, "precompile"], { stdio: ["ignore", "ignore", "inherit"] });
  if (status !== 0) console.error("The code cache was not written. busway works without it, and starts later.");
}

await runAsScript(import.meta.url, async () => {
  const folder = join(PROJECT, "dist/cli");
  await writeLicences(folder, [...(await bundleCli(folder)), ...(await buildPage(join(folder, "page")))]);
  for (const native of Object.values(NATIVE_FOLDERS)) {
    for (const name of (await readdir(native)).filter((file) => /\.node$|^exec-helper-\w+$/.test(file))) {
      // A running server may have the old file mapped, so that is replaced and not written over.
      await rm(join(folder, name), { force: true });
      await copyFile(join(native, name), join(folder, name));
    }
  }
  precompile(join(folder, "main.js"));
});
