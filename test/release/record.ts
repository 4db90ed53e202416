/** Records this build as the release that package.json names. `--again` replaces a record that is not yet published. */
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { listExports } from "./exports.js";
import { listCommands, listReasons } from "./names.js";
import { listJsonKeys, listServed, writeState } from "./programs.js";
import { API_IMAGE, BUF, folderOf, ROOT, versions } from "./releases.js";

/** Written by hand. A new release starts with a copy of the last one's. */
const INPUTS = ["board.yaml", "access.yaml", "sdk-program.mjs", "cli-program.mjs"];

function entriesIn(value: unknown): [string, unknown][] {
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, item]): [string, unknown][] => [[key, item], ...entriesIn(item)]);
}

/** A key that no recorded file has could be dropped without any test failing. */
function unusedKeys(folder: string, kind: string): string[] {
  const schema = JSON.parse(readFileSync(join(ROOT, `schemas/${kind}.schema.json`), "utf8"));
  const used = new Set(entriesIn(parse(readFileSync(join(folder, `${kind}.yaml`), "utf8"))).map(([key]) => key));
  const known = entriesIn(schema).flatMap(([key, item]) => (key === "properties" ? Object.keys(item ?? {}) : []));
  return [...new Set(known)].filter((key) => !used.has(key)).map((key) => `${kind}.yaml does not use ${key}`);
}

function refuse(message: string): never {
  console.error(message);
  process.exit(1);
}

const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const folder = folderOf(version);
if (existsSync(join(folder, API_IMAGE)) && !process.argv.includes("--again"))
  refuse(`${version} is already recorded. Raise the version in package.json, or give --again if it is unpublished.`);
if (!existsSync(folder)) {
  const last = folderOf(versions().at(-1) ?? "");
  for (const input of INPUTS) cpSync(join(last, input), join(folder, input));
}
const unused = [...unusedKeys(folder, "board"), ...unusedKeys(folder, "access")];
if (unused.length > 0) refuse([...unused, `Add these to the files in ${folder}, and run this again.`].join("\n"));

function write(list: string, lines: readonly string[]): void {
  const unique = [...new Set(lines)].sort();
  writeFileSync(join(folder, list), `${unique.join("\n")}\n`);
  console.log(`${list}: ${unique.length} lines`);
}

rmSync(join(folder, "state"), { recursive: true, force: true });
await writeState(folder);
write("served.txt", await listServed(folder));
write("json-keys.txt", await listJsonKeys(folder));
write("exports.txt", listExports());
write("commands.txt", await listCommands());
write("reasons.txt", listReasons());
// Last, because the image is what marks the record as whole.
execFileSync(BUF, ["build", "proto", "--exclude-source-info", "--output", join(folder, API_IMAGE)], { cwd: ROOT });
