/** The audit log on a disk that fills. A limit on the server's file size stands in for one. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { connect } from "busway";
import { expect, test } from "vitest";
import { scratchFile, serve } from "../support/process.js";

async function setUp(content = "") {
  const file = scratchFile("audit.jsonl", content);
  const server = await serve(["--simulate", "--audit-log", file]);
  return {
    ...server,
    lines: () => readFileSync(file, "utf8").split("\n"),
    limit: (bytes) => execFileSync("prlimit", ["--pid", String(server.child.pid), `--fsize=${bytes}:`]),
    async write(...values: number[]) {
      await using client = await connect(server.address);
      await Promise.all(values.map((value) => client.device("cpld").writeByte(0x10, value)));
    },
    async stop() {
      server.child.kill("SIGTERM");
      await server.exited;
    },
  };
}

test.each([0, 1, 700])("with room for %i bytes, no line is torn, and each write is logged or counted", async (room) => {
  const { limit, write, printed, lines, stop } = await setUp();
  limit(room);
  await write(0, 1, 2, 3, 4, 5, 6, 7, 8, 9);
  await printed(/entries are being lost/, "stderr");
  expect(lines().at(-1)).toBe("");
  await write(10);
  limit("unlimited");
  await write(0xaa);
  await stop();
  const entries = lines()
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  expect(entries.at(-1)).toMatchObject({ writes: ["w2@0x30:10aa"] });
  expect(entries.reduce((sum, { event, count }) => sum + (event === "lost" ? count : 1), 0)).toBe(12);
});

test("half a line that a power cut left does not spoil the next", async () => {
  const { write, lines, stop } = await setUp('{"time":"20');
  await write(0xaa);
  await stop();
  expect(lines()).toEqual(['{"time":"20', expect.stringMatching(/^\{.*10aa.*\}$/), ""]);
});
