/** What the build's scripts share. */
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { BuildOptions, Metafile } from "esbuild";

export const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const CACHE = join(PROJECT, "build/native");

export const ESBUILD_OPTIONS = {
  absWorkingDir: PROJECT,
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20.11",
  // Bundled CommonJS packages still call require for Node's own modules.
  banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
  logLevel: "error",
} as const satisfies BuildOptions;

/** The folders of the packages whose code is in a bundle. */
export function packagesIn(metafile: Metafile): string[] {
  return Object.keys(metafile.inputs).flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
}

export async function readJson<T>(...path: string[]): Promise<T> {
  return JSON.parse(await readFile(join(...path), "utf8")) as T;
}

export function manifestOf(folder: string): Promise<{ name: string; version: string; license?: string }> {
  return readJson(folder, "package.json");
}

/** A folder that is filled once. It appears by a rename, since several builds may run at the same time. */
export async function cached(key: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const done = join(CACHE, key);
  if (existsSync(done)) return done;
  await mkdir(CACHE, { recursive: true });
  const work = await mkdtemp(join(CACHE, "work-"));
  try {
    await fill(work);
    await rename(work, done).catch((error: unknown) => {
      if (!existsSync(done)) throw error;
    });
    return done;
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

/** Runs `main` if that module is the program, and not just imported. */
export async function runAsScript(url: string, main: () => Promise<void>): Promise<void> {
  if (process.argv[1] !== fileURLToPath(url)) return;
  await main().catch((error: unknown) => {
    console.error(error instanceof Error ? error.message : error);
    process.exitCode = 1;
  });
}
