/** Runs a bundle with V8's code cache, which spares compiling it. `busway precompile` writes the cache. */
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Script } from "node:vm";

/** Set for the runs of `busway precompile`, which save what they compiled as they exit. */
export const SAVE_VARIABLE = "BUSWAY_SAVE_CODE_CACHE";
export const CACHE_FOLDER = "code-cache";

/**
 * V8 checks a cache only against the length of the source, so that of an older bundle could run in a newer one's
 * place. The name therefore has the digest with which the build ends the bundle. The server and the clients have a
 * cache each, since they use little of each other's code, and all of a cache is loaded.
 */
function cacheFile(bundle: string, source: string): string {
  const digest = source.slice(source.lastIndexOf(" ") + 1).trim();
  const role = process.argv.includes("serve") ? "server" : "client";
  return join(dirname(bundle), CACHE_FOLDER, `${role}-${digest}-${process.version}-${process.arch}.bin`);
}

function readIfThere(file: string): Buffer | undefined {
  try {
    return readFileSync(file);
  } catch {
    return undefined;
  }
}

/** V8 trusts a cache's content, so a power cut must not leave a part of one under its name. */
function save(file: string, script: Script): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(`${file}.new`, script.createCachedData(), { flush: true });
  renameSync(`${file}.new`, file);
}

/** With no cache, or one that V8 refuses because Node's flags differ, the bundle is compiled as usual. */
export function runBundle(bundle: string): void {
  const source = readFileSync(bundle, "utf8");
  const file = cacheFile(bundle, source);
  const cachedData = readIfThere(file);
  const script = new Script(source, { filename: bundle, ...(cachedData && { cachedData }) });
  if (process.env[SAVE_VARIABLE]) process.on("exit", save.bind(undefined, file, script));
  // The bundle is one function, which takes what a CommonJS module would be given.
  script.runInThisContext()(createRequire(bundle), bundle);
}
