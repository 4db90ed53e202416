/**
 * `npm run relay -- --arch arm|arm64|x64` writes the relay as one static program.
 *
 * It is linked with musl, since with glibc it is several times the size, and over the limit on x64. Where apt has no
 * musl for the target, as on Ubuntu, which has no armel, glibc has to do.
 */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { copyFile, rm, stat } from "node:fs/promises";
import { join, relative } from "node:path";
import { parseArgs, promisify } from "node:util";
import { ensurePackage, unpackPackages } from "./debian.js";
import { cached, PROJECT, runAsScript } from "./project.js";

/** A BMC's flash is small. */
export const MAX_RELAY_BYTES = 600_000;

const TARGETS = {
  // Debian's armel is ARMv5 with soft float, which every 32-bit BMC runs.
  arm: { debian: "armel", triplet: "arm-linux-gnueabi", musl: "arm-linux-musleabi" },
  arm64: { debian: "arm64", triplet: "aarch64-linux-gnu", musl: "aarch64-linux-musl" },
  x64: { debian: "amd64", triplet: "x86_64-linux-gnu", musl: "x86_64-linux-musl" },
} as const;
export type RelayArch = keyof typeof TARGETS;

const NATIVE = join(PROJECT, "native");
const filesIn = (folder: string, ending: RegExp): string[] =>
  readdirSync(folder).flatMap((name) => (ending.test(name) ? join(folder, name) : []));

export const RELAY_SOURCES = [join(NATIVE, "i2c-list.c"), ...filesIn(join(NATIVE, "relay"), /\.c$/)];
/** On a 32-bit machine, glibc's defaults would overflow an inode's number, and the time in 2038. */
export const RELAY_FLAGS = [
  ...["-std=gnu11", "-D_GNU_SOURCE=", "-D_FILE_OFFSET_BITS=64", "-D_TIME_BITS=64"],
  ...["-Wall", "-Wextra", "-Wno-missing-field-initializers", "-pthread"],
];
const RELEASE_FLAGS = ["-O2", "-s", "-fstack-protector-strong", "-Wl,--gc-sections,-z,noexecstack,-z,relro"];

const run = promisify(execFile);

export function relayArchOf(name: string): RelayArch {
  if (Object.hasOwn(TARGETS, name)) return name as RelayArch;
  throw new Error(`there is no relay for ${name}: choose from ${Object.keys(TARGETS).join(", ")}`);
}

/** Gives the program's path. It is compiled again only if the command, or any of the C, has changed. */
export async function compileRelay(compiler: string, args: readonly string[]): Promise<string> {
  const hash = createHash("sha256").update([compiler, ...args].join("\0"));
  const own = [NATIVE, join(NATIVE, "relay")].flatMap((folder) => filesIn(folder, /\.[ch]$/));
  for (const file of [...own, ...args.filter((arg) => arg.endsWith(".c"))]) hash.update(readFileSync(file));
  const folder = await cached(`relay-${hash.digest("hex").slice(0, 12)}`, async (work) => {
    process.stderr.write((await run(compiler, [...args, "-o", join(work, "busway-relay")])).stderr);
  });
  return join(folder, "busway-relay");
}

/** For this machine and its own C library, so that the modelled wire can be preloaded. */
export function buildDynamicRelay(): Promise<string> {
  return compileRelay(process.env["CC"] ?? "cc", [...RELAY_FLAGS, ...RELEASE_FLAGS, ...RELAY_SOURCES]);
}

/** @param more Further sources and flags. */
export async function buildStaticRelay(arch: RelayArch, more: readonly string[] = []): Promise<string> {
  const { debian, triplet, musl } = TARGETS[arch];
  const compiler = `${triplet}-gcc`;
  const isNative = arch === process.arch;
  ensurePackage(isNative ? "gcc" : `gcc-${triplet.replace("_", "-")}`, `command -v ${compiler}`);
  const flags = [...RELAY_FLAGS, ...RELEASE_FLAGS, "-static"];
  const download = (folder: string): Promise<void> => unpackPackages(debian, ["musl-dev", "linux-libc-dev"], folder);
  const root = await cached(`musl-${debian}`, download).catch((error: Error) => {
    console.error(`Linking with glibc, which is larger: ${error.message}`);
  });
  if (!root) {
    ensurePackage(
      isNative ? "libc6-dev" : `libc6-dev-${debian}-cross`,
      `${compiler} -print-file-name=libc.a | grep -q /`,
    );
    return compileRelay(compiler, [...flags, ...RELAY_SOURCES, ...more]);
  }
  const own = (await run(compiler, ["-print-file-name=include"])).stdout.trim();
  const includes = [
    join(root, "usr/include", musl),
    own,
    join(root, "usr/include", triplet),
    join(root, "usr/include"),
  ];
  const library = (name: string): string => join(root, "usr/lib", musl, name);
  return compileRelay(compiler, [
    ...[...flags, "-nostdinc", "-nostdlib"],
    ...includes.flatMap((folder) => ["-isystem", folder]),
    ...[library("crt1.o"), library("crti.o"), ...RELAY_SOURCES, ...more],
    ...["-Wl,--start-group", library("libc.a"), "-lgcc", "-Wl,--end-group", library("crtn.o")],
  ]);
}

await runAsScript(import.meta.url, async () => {
  const { values } = parseArgs({ options: { arch: { type: "string" }, dynamic: { type: "boolean" } } });
  if (values.dynamic && values.arch) throw new Error("--dynamic takes no --arch: set CC to build for another machine");
  const name = values.dynamic ? "dynamic" : relayArchOf(values.arch ?? process.arch);
  const built = await (name === "dynamic" ? buildDynamicRelay() : buildStaticRelay(name));
  const { size } = await stat(built);
  if (size >= MAX_RELAY_BYTES) throw new Error(`the relay takes ${size} bytes, and must stay under ${MAX_RELAY_BYTES}`);
  const file = join(PROJECT, `build/busway-relay-${name}`);
  // One that is running cannot be written over.
  await rm(file, { force: true });
  await copyFile(built, file);
  console.log(`${relative(process.cwd(), file)}: ${Math.ceil(size / 1000)} kB`);
});
