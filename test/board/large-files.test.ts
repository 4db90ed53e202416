/** Files up to the limit on size, read in pieces. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { parseText } from "../../src/common/document.js";
import { LIMITS } from "../../src/common/limits.js";
import { SEED } from "../support/core.js";
import { CLI, scratch, scratchFile, start } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { hashOf } from "../support/tenants.js";

const times = <T>(length: number, make: (index: number) => T) => Array.from({ length }, (_, index) => make(index));

test("a text that is read in many pieces has the value that the library gives it whole", async () => {
  const item = fc.jsonValue({ maxDepth: 3 });
  const value = fc.record({
    list: fc.array(item, { minLength: 150, maxLength: 200 }),
    nested: fc.array(fc.dictionary(fc.string(), item, { minKeys: 60, maxKeys: 80 }), { minLength: 2, maxLength: 2 }),
  });
  for (const sample of fc.sample(value, { ...SEED, numRuns: 4 })) {
    const twice = { ...sample, again: sample.nested };
    const commented = stringify(twice).replace(/^nested:/m, `${"  # note\n\n".repeat(400)}nested:`);
    for (const text of [JSON.stringify(twice), stringify(twice, { collectionStyle: "flow" }), commented])
      expect(JSON.stringify((await parseText("x", text)).value)).toBe(JSON.stringify(parse(text)));
  }
});

test("anchors, merges and line numbers hold across pieces", async () => {
  const filler = times(500, (index) => `  k${index}: [1, 2]\n`).join("");
  const text = `all:\n  base: &base { a: 1, b: 2 }\n${filler}${"# note\n".repeat(300)}  last:\n    b: 3\n    <<: *base\n  k7: [1, 2]\n`;
  const { value, problems, verify } = await parseText("x", text);
  expect(value).toMatchObject({ all: { last: { a: 1, b: 3 } } });
  problems.push({ at: ["all", "k250", 1], message: "wrong" }, { at: ["all", "last", "b"], message: "wrong" });
  expect(verify).toThrow(/^x has 3 errors:\nx:253: .*\nx:804: .*\nx:806: "k7" is already given on line 10$/);
});

test.each([
  ["deep nesting", "[".repeat(100_000), /nested more than 64 deep/],
  ["one huge value", `a: "${"x".repeat(600_000)}"`, /longer than 524288 characters/],
  ["an alias of itself", "a: &a [*a]", /"\*a" comes after no whole anchor/],
  [
    "aliases of aliases",
    `a0: &a0 [x]\n${times(40, (n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]\n`).join("")}`,
    /limit on its memory/,
  ],
  ["no commas", `[${'"a" '.repeat(100_000)}]`, /is a comma missing/],
  ["a comma missing far in", `[${"1,\n".repeat(2000)}"a" "b",${"1,".repeat(2000)}]`, /x:2001: Missing ,/],
  ["a fault on every line", "a: 1\n".repeat(100_000), /more than 200 errors/],
])("a text with %s is refused, briefly", async (_, text, message) => {
  const error = await parseText("x", text).catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect(error.message.length).toBeLessThan(20_000);
});

test("the event loop turns while an access file is reloaded", async () => {
  const accessWith = (grants: number) =>
    JSON.stringify({
      version: 1,
      tenants: { a: { certificate: "a", grants: times(grants, (n) => ({ dpio: `d${n}`, allow: ["read"] })) } },
    });
  const access = scratchFile("access.json", accessWith(1));
  const { server, logs } = await startRack(undefined, { access });
  writeFileSync(access, accessWith(3000));
  // The loop also turns while the file is read, so a timer is what counts: it fires only once time has passed.
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  await server.reload();
  clearInterval(timer);
  expect(logs.at(-1)).toBe("reloaded access file");
  expect(turns).toBeGreaterThan(20);
});

/** As many items as fit in the largest file. */
function filled(head: string, item: (index: number) => string, tail: string): string {
  const parts = [head];
  for (let size = head.length + tail.length, index = 0; size < LIMITS.fileBytes - 200; index++) {
    parts.push(item(index));
    size += item(index).length;
  }
  return parts.join("") + tail;
}

const TENANT = `version: 1\ntenants:\n  a:\n    token-sha256: ${hashOf("a")}\n    grants:\n`;
const STATE = '{"version":1,"removed":[],"properties":[],"undefined":[],"defined":[],"added":[';

test.each([
  [
    "--access",
    "many grants",
    () => filled(TENANT, () => "      - { path: i2c1/0/0x72/0/0x48, allow: [read] }\n", ""),
    /listening on/,
  ],
  [
    "--access",
    "a million errors",
    () => `${TENANT}      - { registers: [${"-1,".repeat(400_000)}] }`,
    /registers|allow/,
  ],
  [
    "--board",
    "too many devices",
    () => JSON.stringify(boardOf(Object.fromEntries(times(30_000, (n) => [`i2c1/0/${n}`, "x"])))),
    /--max-old-space-size raises it/,
  ],
  [
    "--board",
    "too many parts",
    () => JSON.stringify(boardOf({}, undefined, { parts: Object.fromEntries(times(40_000, (n) => [`p${n}`, {}])) })),
    /--max-old-space-size raises it/,
  ],
  [
    "--board",
    "a part of errors",
    () => JSON.stringify(boardOf({}, undefined, { parts: { p: { faults: times(19_000, () => ({})) } } })),
    /faults: 0: when: this key is required/,
  ],
  [
    "--board",
    "many devices of a large part",
    () => {
      const faults = times(32, () => ({ when: times(8, () => ({ register: 1, value: 1 })), message: "x" }));
      const sensors = Object.fromEntries(times(128, (register) => [`s${register}`, { kind: "fan", register }]));
      const devices = times(100, (k) => [`i2c1/0/${8 + k}`, { part: "p", k }]);
      const parts = { p: { settings: { k: {} }, faults, sensors } };
      return JSON.stringify(boardOf(Object.fromEntries(devices), undefined, { parts }));
    },
    /--max-old-space-size raises it/,
  ],
  ["--state-dir", "deep nesting", () => "[".repeat(LIMITS.fileBytes), /is damaged/],
  ["--state-dir", "a million errors", () => filled(STATE, () => "1,", "1]}"), /is damaged/],
])("with a 128 MB heap, %s with %s loads or is refused", { timeout: 180_000 }, async (flag, _, make, outcome) => {
  const folder = scratch();
  writeFileSync(join(folder, "state.json"), make());
  const given = flag === "--state-dir" ? folder : join(folder, "state.json");
  const args = ["--max-old-space-size=128", CLI, "serve", "--simulate", "--listen", "127.0.0.1:0", flag, given];
  const server = start(process.execPath, args);
  server.child.stdout?.once("data", () => server.child.kill("SIGKILL"));
  const { stdout, stderr } = await server.exited;
  expect(stderr).not.toContain("heap");
  expect(stdout + stderr).toMatch(outcome);
});
