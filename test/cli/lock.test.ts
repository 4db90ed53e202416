import { constants } from "node:fs";
import { expect, test } from "vitest";
import { runChild } from "../../src/cli/child/run-child.js";
import { busway, CLI, startCli } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const BOARD = boardOf(
  { "i2c1/0/0x20": { part: "widget", label: "chip" } },
  { i2c1: { simulated: {} }, i2c2: { simulated: {} } },
);
const BUSWAY = `"${process.execPath}" "${CLI}"`;
/** It lasts until its standard input closes. */
const WAIT = "echo held; exec cat";

async function locking(script: string, flags = ["i2c1"]) {
  const rack = await startRack(BOARD);
  const command = startCli(["--server", rack.address, "lock", ...flags, "--", "sh", "-c", script]);
  return { rack, client: await rack.connect(), ...command };
}

const lastEnding = (client) => client.withLock("i2c1", ({ previous }) => previous[0]?.ending);

test("the command's output and exit status pass through, and the hold is released", async () => {
  const { client, exited } = await locking("echo out; echo err >&2; exit 7");
  expect(await exited).toEqual({ status: 7, stdout: "out\n", stderr: "err\n" });
  expect(await lastEnding(client)).toBeUndefined();
});

test.each([
  [["lock", "i2c1", "--", "echo", "--json", "--help", "--", "-n"], 0, "--json --help -- -n\n"],
  [["lock", "-w", "5", "i2c1", "chip", "i2c2", "--", "echo", "--server", "--"], 0, "--server --\n"],
  [["lock", "i2c1", "echo", "bare"], 0, "bare\n"],
  [["lock", "i2c1", "--", "busway-no-such-command"], 127, ""],
  [["lock", "i2c1", "--", "/"], 126, ""],
  [["lock", "i2c1", "--", "/dev/null/x"], 126, ""],
  [["lock", "i2c9", "--", "echo", "ran"], 1, ""],
])("busway %j exits with %i", async (args, status, stdout) => {
  const rack = await startRack(BOARD);
  expect(await busway(rack.address, args)).toMatchObject({ status, stdout });
});

test("the command's own calls, and its own locks, run inside the hold while others wait", async () => {
  const script = `${BUSWAY} set chip 1; echo held; read line; ${BUSWAY} lock -n i2c1 -- ${BUSWAY} set -m 1 chip 2 1`;
  const { rack, client, child, printed, exited } = await locking(script);
  await printed(/held/);
  const outside = client.device("chip").sendByte(9);
  await expect.poll(async () => (await client.locks())[0].waiters.length).toBe(1);
  child.stdin.end();
  expect(await exited).toMatchObject({ status: 0, stderr: "" });
  await outside;
  expect(rack.wire()).toEqual(["w@0x20:01", "w@0x20:02 r@0x20:1", "w@0x20:0201", "w@0x20:09"]);
});

test("a second lock fails at once with -n, gives up with -w, and otherwise waits, naming the holder", async () => {
  const { rack, child, printed } = await locking(WAIT, ["--purpose", "flashing", "i2c1"]);
  await printed(/held/);
  for (const flag of ["-n", "-w 20ms"]) {
    expect(await busway(rack.address, `lock ${flag} i2c1 -- echo ran`)).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringMatching(/flashing.*LOCK_BUSY/),
    });
  }
  const second = startCli(["--server", rack.address, "lock", "--json", "i2c1", "--", "echo", "ran"]);
  await second.printed(/waiting for i2c1.*flashing/, "stderr");
  expect((await busway(rack.address, "locks")).stdout).toMatch(/held .*flashing\n.*waiting 1 .*echo\n/);
  child.stdin.end();
  const { status, stdout, stderr } = await second.exited;
  expect([status, stdout]).toEqual([0, "ran\n"]);
  expect(Object.keys(JSON.parse(stderr.trim().split("\n").at(-1)))).toEqual([
    "grantId",
    "controllers",
    "idleMs",
    "maxHoldMs",
    "previous",
  ]);
});

test.each([
  ["SIGTERM", 143],
  ["SIGINT", 130],
  ["SIGHUP", 129],
])("%s reaches the command, and its death is an abnormal ending", async (signal, status) => {
  const { client, child, printed, exited } = await locking(WAIT);
  await printed(/held/);
  child.kill(signal);
  expect((await exited).status).toBe(status);
  expect(await lastEnding(client)).toBe("half-closed");
});

test("a command that catches a signal keeps the hold while it tidies up", async () => {
  const { rack, child, printed, exited } = await locking(
    `trap '${BUSWAY} set chip 1; exit 3' TERM; echo held; while :; do sleep 0.05; done`,
  );
  await printed(/held/);
  child.kill("SIGTERM");
  expect((await exited).status).toBe(3);
  expect(rack.wire()).toEqual(["w@0x20:01"]);
});

test.each([[[]], [["--json"]]])(
  "a hold that busway break %j ends is reported, and fails a command that exits with 0",
  async (flags) => {
    const { rack, client, printed, exited } = await locking(
      `trap '${BUSWAY} set chip 1; exit 0' TERM; echo held; while :; do sleep 0.05; done`,
    );
    await printed(/held/);
    const [{ holder }] = await client.locks();
    expect(await busway(rack.address, ["break", holder.grantId, "--reason", "my turn", ...flags])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(holder.grantId),
    });
    expect(await exited).toMatchObject({ status: 1, stderr: expect.stringMatching(/my turn.*HOLD_LOST/) });
    expect(rack.wire()).toEqual([]);
    expect((await busway(rack.address, "lock i2c1 -- true")).stderr).toMatch(/ended abnormally \(broken\)/);
  },
);

test("the token of a killed lock cannot reach the wire", async () => {
  const { rack, child, printed } = await locking("echo $BUSWAY_HOLD held; exec sleep 600");
  const [, token] = await printed(/(\S+) held/);
  child.kill("SIGKILL");
  expect(await lastEnding(await rack.connect())).toBe("disconnected");
  expect((await busway(rack.address, "set chip 1", { BUSWAY_HOLD: token })).stderr).toContain("HOLD_LOST");
  expect(rack.wire()).toEqual([]);
});

test("a signal leaves the command's input and output blocking", async () => {
  const flags = "for fd in 0 1 2; do grep flags /proc/$$/fdinfo/$fd; done";
  const { child, printed, exited } = await locking(
    `trap 'got=1' INT; echo held; until [ "$got" ]; do sleep 0.05; done; ${flags}`,
  );
  await printed(/held/);
  child.kill("SIGINT");
  const modes = (await exited).stdout.match(/\d+/g).map((octal) => Number.parseInt(octal, 8) & constants.O_NONBLOCK);
  expect(modes).toEqual([0, 0, 0]);
});

test("a command is not started if the hold is already lost", async () => {
  await expect(async () => runChild(["true"], {}, AbortSignal.abort(new Error("lost")))).rejects.toThrow("lost");
});
