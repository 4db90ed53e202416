/** Compiles the C in `native`. The addons use only Node-API, so one binary serves every version of Node. */
import { spawnSync } from "node:child_process";
import { mkdirSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const AS_ADDON = ["-shared", "-fPIC", "-pthread", "-Inode_modules/node-api-headers/include"];

/** Each part goes beside the module that loads it. */
export const NATIVE_FOLDERS = {
  addon: join(PROJECT, "dist/server/backends/linux"),
  exec: join(PROJECT, "dist/cli/exec/kernel"),
};

function hasHeader(compiler: string, header: string): boolean {
  return spawnSync(compiler, ["-fsyntax-only", "-include", header, "-xc", "/dev/null"]).status === 0;
}

function compile(compiler: string, source: string, file: string, flags: readonly string[] = []): void {
  mkdirSync(dirname(file), { recursive: true });
  const args = ["-O2", "-Wall", "-Wextra", "-s", ...flags, source, "-o", `${file}.new`];
  if (spawnSync(compiler, args, { cwd: PROJECT, stdio: ["ignore", "ignore", "inherit"] }).status !== 0)
    throw new Error(`${compiler} could not compile ${source}`);
  // A running server may have the old file mapped, so that is replaced and not written over.
  renameSync(`${file}.new`, file);
}

/** Returns why not, if there is no such compiler. A compiler that fails is an error. */
export function compileAddon(compiler: string, arch: string, folder: string): string | undefined {
  if (!hasHeader(compiler, "linux/i2c-dev.h")) return `${compiler} cannot compile for Linux`;
  const flags = [...AS_ADDON, "-fvisibility=hidden", "-D_FILE_OFFSET_BITS=64", "native/i2c-list.c"];
  compile(compiler, "native/i2c-runner.c", join(folder, `i2c-runner-${arch}.node`), flags);
  return undefined;
}

/** As `compileAddon`, for the two files that `busway exec` needs. */
export function compileExecHelper(compiler: string, arch: string, folder: string): string | undefined {
  if (!hasHeader(compiler, "linux/seccomp.h")) return `${compiler} cannot compile for Linux`;
  compile(compiler, "native/exec-calls.c", join(folder, `exec-calls-${arch}.node`), AS_ADDON);
  compile(compiler, "native/exec-helper.c", join(folder, `exec-helper-${arch}`));
  return undefined;
}

if (process.argv[1] === fileURLToPath(import.meta.url) && process.platform === "linux") {
  const compiler = process.env["CC"] ?? "cc";
  const why =
    compileAddon(compiler, process.arch, NATIVE_FOLDERS.addon) ??
    compileExecHelper(compiler, process.arch, NATIVE_FOLDERS.exec);
  if (why)
    console.error(
      `The addon was not built, as ${why}. The server works without it, more slowly; busway exec does not.`,
    );
}
