/** Each command line goes to Debian's i2c-tools and to busway, which must print the same and send the same. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { type WireOptions, wireEnv } from "../rigs/wire/wire.js";
import { sent, TABLE, TOOLS } from "../support/i2c-tools.js";
import { busway, scratch, scratchFile, serve, start } from "../support/process.js";

async function compare(lines: readonly string[], wire: WireOptions) {
  const folder = scratch();
  const log = join(folder, "server.log");
  const controllers = Object.fromEntries(lines.map((_, index) => [`i2c${index + 1}`, { linux: index + 1 }]));
  const board = scratchFile("board.json", { version: 1, controllers, devices: {} });
  const { address } = await serve(["--board", board], wireEnv({ ...wire, hz: 0, log }));
  const runs = lines.map(async (line, index) => {
    const bus = index + 1;
    const [command = "", ...args] = line.replace("N", String(bus)).split(" ");
    const toolLog = join(folder, `${bus}.log`);
    const env = { ...wireEnv({ ...wire, hz: 0, log: toolLog }), PATH: `${process.env["PATH"]}:/usr/sbin` };
    const theirs = await start(TOOLS[command as keyof typeof TOOLS], args, env).exited;
    const ours = await busway(address, [command, ...args]);
    return { line, theirs: { ...theirs, sent: sent(toolLog, bus) }, ours: { ...ours, sent: sent(log, bus) } };
  });
  return Promise.all(runs);
}

test.each(TABLE)("%s: the output, the success and the traffic are those of i2c-tools", async (_, wire, lines) => {
  for (const { line, theirs, ours } of await compare(lines, wire)) {
    const [actual, wanted] = [ours, theirs].map(({ stdout, status, sent }) => ({ stdout, done: status === 0, sent }));
    expect.soft(actual, `${line}\n${theirs.stderr}${ours.stderr}`).toEqual(wanted);
  }
});

test("where i2c-tools prints a failure and exits with 0, busway prints the same and exits with 1", async () => {
  const lines = ["set -y -r N 0x60 0x20 0x55", "set -y -r N 0x54 0x00 0x1234 w", "dump -y -r 0-15 N 0x33 b"];
  for (const { line, theirs, ours } of await compare(lines, {})) {
    expect.soft([ours.stdout, ours.status, theirs.status], line).toEqual([theirs.stdout, 1, 0]);
  }
});

test("a dump in blocks prints the same, but reads nothing past its range", async () => {
  for (const { theirs, ours } of await compare(["dump -y -r 0x13-0x25 N 0x54 i"], {})) {
    expect(ours.stdout).toBe(theirs.stdout);
    expect([theirs.sent, ours.sent]).toEqual([[expect.stringContaining(" r32@")], [expect.stringContaining(" r19@")]]);
  }
});
