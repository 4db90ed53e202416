/** The recorded releases: a folder for each, named by its version. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const BUF = join(ROOT, "node_modules/.bin/buf");
export const API_IMAGE = "api.binpb";

export function folderOf(version: string): string {
  return join(ROOT, "test/release", version);
}

/** Oldest first. */
export function versions(): string[] {
  return readdirSync(folderOf(""))
    .filter((name) => /^\d+\.\d+\.\d+/.test(name))
    .sort((one, other) => one.localeCompare(other, "en", { numeric: true }));
}

/** The lines of a release's list that are no longer true. */
export function missingFrom(now: readonly string[], folder: string, list: string): string[] {
  const present = new Set(now);
  const promised = readFileSync(join(folder, list), "utf8").trimEnd().split("\n");
  return promised.filter((line) => !present.has(line));
}
