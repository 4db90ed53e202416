/** `npm run bundle -- --arch arm|arm64|x64` writes a folder that runs on Linux with nothing but Node. */

import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { cp, readdir, readFile, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { parseArgs, promisify } from "node:util";
import { build } from "esbuild";
import { CACHE_FOLDER } from "../src/cli/start/code-cache.js";
import { bundleCli, precompile, writeLicences } from "./build-cli.js";
import { compileAddon, compileExecHelper } from "./build-native.js";
import { cached, ESBUILD_OPTIONS, manifestOf, PROJECT, readJson, runAsScript } from "./project.js";

export { ESBUILD_OPTIONS, PROJECT };

const MODULES = join(PROJECT, "node_modules");

/** A BMC's flash is small. */
const MAX_BYTES = 8_000_000;

/** Debian's names for the compilers, native and cross alike, begin with these. */
const TRIPLETS = { arm: "arm-linux-gnueabihf", arm64: "aarch64-linux-gnu", x64: "x86_64-linux-gnu" } as const;
export type Arch = keyof typeof TRIPLETS;

export function archOf(name: string): Arch {
  if (Object.hasOwn(TRIPLETS, name)) return name as Arch;
  throw new Error(`there is no bundle for ${name}: choose from ${Object.keys(TRIPLETS).join(", ")}`);
}

interface NativePart {
  readonly name: string;
  /** The packages whose code it brings, for their licences. */
  readonly packages: readonly string[];
  /** Puts its files in the bundle. If the server can do without them, it may instead say why it did not. */
  add(arch: Arch, folder: string): Promise<string | undefined>;
}

/** Everything that esbuild cannot put into run.cjs. Add any further native file here. */
const NATIVE_PARTS: readonly NativePart[] = [
  { name: "the addon", packages: [], add: async (arch, folder) => compileAddon(`${TRIPLETS[arch]}-gcc`, arch, folder) },
  {
    name: "the helper of `busway exec`",
    packages: [],
    add: async (arch, folder) => compileExecHelper(`${TRIPLETS[arch]}-gcc`, arch, folder),
  },
  { name: "koffi", packages: ["koffi"], add: addKoffi },
  { name: "i2c-bus", packages: ["i2c-bus", "bindings", "file-uri-to-path", "nan"], add: addI2cBus },
];

const run = promisify(execFile);

async function copyModules(folder: string, paths: readonly string[]): Promise<void> {
  for (const path of paths) {
    await cp(join(MODULES, path), join(folder, "node_modules", path), { recursive: true, dereference: true });
  }
}

/** npm installs only this machine's variant of a package. Another is fetched, and held to the lock file. */
async function lockedPackage(name: string): Promise<string> {
  if (existsSync(join(MODULES, name))) return join(MODULES, name);
  type Lock = { packages: Record<string, { version: string; integrity: string }> };
  const locked = (await readJson<Lock>(PROJECT, "package-lock.json")).packages[`node_modules/${name}`];
  if (!locked) throw new Error(`${name} is not in package-lock.json`);
  const folder = await cached(`${name.replace("/", "+")}-${locked.version}`, async (cwd) => {
    const { stdout } = await run("npm", ["pack", "--silent", `${name}@${locked.version}`], { cwd });
    const tarball = join(cwd, stdout.trim());
    const hash = createHash("sha512").update(await readFile(tarball));
    if (`sha512-${hash.digest("base64")}` !== locked.integrity) throw new Error(`${name} differs from the lock file`);
    await run("tar", ["xzf", tarball], { cwd });
  });
  return join(folder, "package");
}

async function addKoffi(arch: Arch, folder: string): Promise<undefined> {
  const loader = ["package.json", "index.cjs", "src/koffi/index.cjs", "src/koffi/src/static.cjs"];
  await copyModules(
    folder,
    loader.map((file) => `koffi/${file}`),
  );
  const binaries = `@koromix/koffi-linux-${arch}`;
  await cp(await lockedPackage(binaries), join(folder, "node_modules", binaries), { recursive: true });
}

/** The addon loads only on this major version of Node. On another, the server uses koffi for everything. */
async function addI2cBus(arch: Arch, folder: string): Promise<string | undefined> {
  const source = join(MODULES, "i2c-bus");
  const headers = join(dirname(process.execPath), "../include/node");
  const compiler = `${TRIPLETS[arch]}-g++`;
  if (!existsSync(source)) return "it is not installed";
  if (!existsSync(headers)) return `Node's headers are not in ${headers}`;
  if (!(await run(compiler, ["--version"]).catch(() => undefined))) return `${compiler} is not installed`;

  const key = `i2c-bus-${(await manifestOf(source)).version}-${arch}-node-${process.versions.node}`;
  const compiled = await cached(key, (work) =>
    run(compiler, [
      ...["-std=gnu++20", "-O2", "-w", "-s", "-shared", "-fPIC"],
      // Bound at load, a symbol that an older Node lacks fails the import and not a transfer.
      "-Wl,-z,now",
      ...["-DNODE_GYP_MODULE_NAME=i2c", "-DBUILDING_NODE_EXTENSION", `-I${headers}`, `-I${join(MODULES, "nan")}`],
      // A Node that is built on a shared libuv has its headers one folder up.
      ...["-idirafter", dirname(headers)],
      ...[join(source, "src/i2c.cc"), "-o", join(work, "i2c.node")],
    ]),
  );
  await copyModules(folder, [
    ...["i2c-bus/package.json", "i2c-bus/i2c-bus.js", "bindings/package.json", "bindings/bindings.js"],
    ...["file-uri-to-path/package.json", "file-uri-to-path/index.js"],
  ]);
  await cp(join(compiled, "i2c.node"), join(folder, "node_modules/i2c-bus/build/Release/i2c.node"));
  return undefined;
}

async function sizeOf(folder: string): Promise<number> {
  const paths = await readdir(folder, { recursive: true });
  const entries = await Promise.all(paths.map((path) => stat(join(folder, path))));
  return entries.reduce((sum, entry) => sum + (entry.isFile() ? entry.size : 0), 0);
}

export interface Bundle {
  readonly bytes: number;
  /** Each optional part that is missing, and why. */
  readonly leftOut: readonly string[];
}

/** Replaces whatever is in the folder. */
export async function bundle(arch: Arch, folder: string): Promise<Bundle> {
  await rm(folder, { recursive: true, force: true });
  const packages = await bundleCli(folder);
  await build({
    ...ESBUILD_OPTIONS,
    entryPoints: ["src/cli/main.ts"],
    outfile: join(folder, "busway.js"),
    format: "cjs",
    banner: { js: '"use strict"; const bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
    define: { "import.meta.url": "bundleUrl" },
  });
  // Without this, whether busway.js is a module would depend on the folders above it.
  const { name, version } = await manifestOf(PROJECT);
  await writeFile(join(folder, "package.json"), `${JSON.stringify({ name, version, type: "commonjs" })}\n`);

  const leftOut: string[] = [];
  for (const part of NATIVE_PARTS) {
    const why = await part.add(arch, folder);
    if (why) leftOut.push(`${part.name}, because ${why}`);
    else packages.push(...part.packages.map((used) => `node_modules/${used}`));
  }
  await writeLicences(folder, packages);
  // A code cache is for one architecture and one version of Node. For another, `busway precompile` is run there.
  if (arch === process.arch) {
    precompile(join(folder, "busway.js"));
    // Its size differs from one version of Node to the next.
    if ((await sizeOf(folder)) >= MAX_BYTES) {
      await rm(join(folder, CACHE_FOLDER), { recursive: true });
      leftOut.push("the code cache, because it does not fit");
    }
  }

  const bytes = await sizeOf(folder);
  if (bytes >= MAX_BYTES) throw new Error(`the bundle takes ${bytes} bytes, and must stay under ${MAX_BYTES}`);
  return { bytes, leftOut };
}

await runAsScript(import.meta.url, async () => {
  const { values } = parseArgs({ options: { arch: { type: "string" } } });
  const arch = archOf(values.arch ?? process.arch);
  const folder = join(PROJECT, `build/busway-linux-${arch}`);
  const { bytes, leftOut } = await bundle(arch, folder);
  for (const part of leftOut) console.error(`Left out ${part}. The server works without it.`);
  console.log(`${relative(process.cwd(), folder)}: ${(bytes / 1e6).toFixed(1)} MB`);
});
