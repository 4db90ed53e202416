import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratch, start } from "../support/process.js";
import { listExports } from "./exports.js";
import { listCommands, listReasons } from "./names.js";
import { listJsonKeys, listServed } from "./programs.js";
import { API_IMAGE, BUF, folderOf, missingFrom, ROOT, versions } from "./releases.js";

/** Some seventy commands run one after another. */
const SLOW = { timeout: 300_000 };

const breaking = (root: string, release: string) =>
  start(BUF, ["breaking", "proto", "--against", join(release, API_IMAGE)], {}, root).exited;

/** Asking the compiler takes seconds, and its answer serves for every release. */
let exported: string[] | undefined;

describe.each(versions())("what %s promised", (version) => {
  const release = folderOf(version);

  test("the API has no breaking change", async () => {
    expect(await breaking(ROOT, release)).toEqual({ status: 0, stdout: "", stderr: "" });
  });

  test("every export is still there, with all its members", () => {
    exported ??= listExports();
    expect(missingFrom(exported, release, "exports.txt")).toEqual([]);
  });

  test("every command and flag is still there", async () => {
    expect(missingFrom(await listCommands(), release, "commands.txt")).toEqual([]);
  });

  test("every error reason is still there, with its status", () => {
    expect(missingFrom(listReasons(), release, "reasons.txt")).toEqual([]);
  });

  test("every command still prints its JSON keys, and exits as it did", SLOW, async () => {
    expect(missingFrom(await listJsonKeys(release), release, "json-keys.txt")).toEqual([]);
  });

  test("its board file, access file and state directory serve and allow what they did", SLOW, async () => {
    expect(missingFrom(await listServed(release), release, "served.txt")).toEqual([]);
  });
});

describe("the guard notices", () => {
  const release = folderOf("0.1.0");

  function edit(file: string, from: string | RegExp, to: string) {
    writeFileSync(file, readFileSync(file, "utf8").replace(from, to));
  }

  test("a field that is renumbered", async () => {
    const root = scratch();
    for (const path of ["buf.yaml", "proto", "proto-grpc"])
      cpSync(join(ROOT, path), join(root, path), { recursive: true });
    edit(join(root, "proto/busway/v1/server.proto"), "string version = 1;", "string version = 99;");
    expect(await breaking(root, release)).toMatchObject({ status: 100, stdout: expect.stringContaining('"version"') });
  });

  test("a flag that is gone", async () => {
    const without = (await listCommands()).filter((line) => !line.includes("--nonblock"));
    expect(missingFrom(without, release, "commands.txt")).toEqual([
      "busway lock: --nonblock",
      "busway lock: -n is --nonblock",
    ]);
  });

  test("a key of each file that no longer has its effect", SLOW, async () => {
    const copy = scratch();
    cpSync(release, copy, { recursive: true });
    edit(join(copy, "board.yaml"), "label: fru, read-only: true", "label: fru");
    edit(join(copy, "access.yaml"), ", registers: [0x10, 0x11]", "");
    edit(join(copy, "state/state.json"), /"sha256".*/, "");
    edit(join(copy, "state/state.json"), /"properties": \[.*?\]/s, '"properties": []');
    expect(missingFrom(await listServed(copy), copy, "served.txt")).toEqual([
      'as tuner: write another register: "PERMISSION_DENIED"',
      'effects: a read-only EEPROM: "READ_ONLY"',
      "properties: i2c1: speed: 1000000",
    ]);
  });
});
