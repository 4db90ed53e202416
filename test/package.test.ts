import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";
import { STATUS_OF } from "../src/common/errors.js";
import { VERSION } from "../src/common/version.js";
import { ROOT } from "./support/process.js";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");

test("the version is the package's", () => {
  expect(VERSION).toBe(JSON.parse(read("package.json")).version);
});

test("each reason has the same status in the code, the API and the docs", () => {
  const proto = [...read("proto/busway/v1/error.proto").matchAll(/\/\/ ([A-Z_]+): [^;]*?ERROR_REASON_(\w+) =/g)];
  const docs = [...read("docs/errors.md").matchAll(/^\| `([A-Z_]+)` \| ([A-Z_]+) \|/gm)];
  expect(Object.fromEntries(proto.map(([, status, reason]) => [reason, status]))).toEqual(STATUS_OF);
  expect(Object.fromEntries(docs.map(([, reason, status]) => [reason, status]))).toEqual(STATUS_OF);
});

test("imports point one way", () => {
  const layers = [
    ["gen"],
    ["common", "server/settings"],
    ["server/i2c", "server/gpio", "client"],
    ["server/drivers", "server/backends"],
    ["server/devices"],
    ["server/board", "server/access", "server/observe/audit", "server/observe/audit-file"],
  ];
  const layerOf = (path: string) => {
    const index = layers.findIndex((folders) => folders.some((folder) => new RegExp(`^${folder}[/.]`).test(path)));
    return index < 0 ? layers.length : index;
  };
  const source = join(ROOT, "src");
  const imports = readdirSync(source, { recursive: true, encoding: "utf8" })
    .filter((file) => /\.tsx?$/.test(file))
    .flatMap((file) =>
      [...read(`src/${file}`).matchAll(/(?:from |import\()"(\.[^"]+)"/g)].map(
        ([, target = ""]) => [file, relative(source, join(source, dirname(file), target))] as const,
      ),
    );
  expect(imports.length).toBeGreaterThan(100);
  const crosses = (from: string, to: string) => /^client\//.test(from) && /^server\//.test(to);
  expect(imports.filter(([from, to]) => layerOf(to) > layerOf(from) || crosses(from, to) || crosses(to, from))).toEqual(
    [],
  );
});

test("the command's bundle is ASCII, since one wider character would double the memory that its source takes", () => {
  expect(read("dist/cli/run.cjs").match(/\P{ASCII}.*/gu)).toBeNull();
});
