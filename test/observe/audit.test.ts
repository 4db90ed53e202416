import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { pauseWire } from "../rpc/support.js";
import { until } from "../support/clock.js";
import { scratch, scratchFile } from "../support/process.js";
import { startRack } from "../support/rack.js";
import { accessOf, hashOf, ROOT_GRANTS } from "../support/tenants.js";

async function setUp(auditBytes?: number) {
  const auditLog = join(scratch(), "audit.jsonl");
  const access = accessOf({ a: ROOT_GRANTS, b: [] }, { a: { "token-sha256": hashOf("s3cret") } });
  const rack = await startRack(undefined, { auditLog, auditBytes, access });
  const entries = async () => {
    await rack.server.close();
    return readFileSync(auditLog, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  };
  return {
    ...rack,
    auditLog,
    entries,
    a: await rack.connect({ token: "s3cret" }),
    b: await rack.connect({ token: "b" }),
  };
}

test("writes, changes, holds, force and refusals are recorded with who and when, and no secrets", async () => {
  const { a, b, connect, entries, auditLog } = await setUp();
  await a.readSensors();
  await a.device("cpld").readByte(0);
  await a.device("cpld").writeByte(0x10, 0x5a);
  await a.device("riser-mux").sendByte(1, { force: true });
  await a.eeprom("riser0-fru").write(8, [0xde, 0xad]);
  await a.addDevice("i2c1/0/0x21", { part: "lm75" });
  await a.dpio("host-reset").write("low");
  const hold = await a.lock("i2c2", { purpose: 'a"\n\x1b[2J\u009b' });
  await hold.setCleanup([hold.device("cpld").steps.writeByte(0x10, 0)]);
  await hold.abandon();
  await b
    .device("cpld")
    .readByte(0)
    .catch(() => {});
  await connect({ token: "wr0ng" }).catch(() => {});

  const log = await entries();
  expect(log).toMatchObject([
    { event: "write", tenant: "a", path: "i2c2/0/0x30", writes: ["w2@0x30:105a"], result: "ok" },
    { event: "force", path: "i2c1/0/0x72", writes: ["w1@0x72:01"] },
    { event: "write", writes: ["w3@0x50:08…"] },
    { event: "call", method: "AddDevice", path: "i2c1/0/0x21", result: "ok" },
    { event: "call", method: "WriteDpio", dpio: "host-reset", output: "low" },
    { event: "hold", grantId: hold.grantId, purpose: 'a"\n\x1b[2J\u009b' },
    { event: "write", tenant: "a", writes: ["w2@0x30:1000"] },
    { event: "hold-end", ending: "half-closed", cleanupFailed: false },
    { event: "refusal", tenant: "b", reason: "PERMISSION_DENIED" },
    { event: "refusal", tenant: "", reason: "UNAUTHENTICATED" },
  ]);
  for (const entry of log)
    expect(entry).toMatchObject({
      time: expect.stringMatching(/^20.*Z$/),
      peer: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
    });
  const text = readFileSync(auditLog, "utf8");
  for (const secret of ["s3cret", "wr0ng", hold.token, ":08dead", "\x1b", "\u009b"]) expect(text).not.toContain(secret);
});

test("a command is recorded although a read of another device follows, and so is a wait that blocked a bus", async () => {
  const { a, entries } = await setUp();
  await a.device("riser0").transferMessages([{ write: [3] }, { read: 1, address: 0x50 }]);
  const hold = await a.lock("i2c2");
  await expect(a.lock(["i2c1", "i2c2"], { waitMs: 20 })).rejects.toMatchObject({ reason: "LOCK_BUSY" });
  await hold.release();
  expect(await entries()).toMatchObject([
    { event: "write", writes: ["w1@0x48:03"] },
    { event: "hold" },
    { event: "partial-hold", tenant: "a", controllers: ["i2c1"] },
    { event: "hold-end" },
  ]);
});

test("it is bounded in size, and keeps the newest", async () => {
  const { a, entries, auditLog } = await setUp(32_768);
  for (let value = 0; value < 1000; value++) await a.device("cpld").writeWord(0x10, value);
  const log = await entries();
  expect(log.length).toBeGreaterThan(0);
  const files = readdirSync(dirname(auditLog));
  expect(files).toEqual(["audit.jsonl", "audit.jsonl.1"]);
  expect(files.reduce((sum, name) => sum + statSync(join(dirname(auditLog), name)).size, 0)).toBeLessThanOrEqual(
    32_768,
  );
  expect(log.findLast(({ event }) => event === "write").writes).toEqual(["w3@0x30:10e703"]);
});

test("a sweep that loses its grant is not a refusal for each device that it had left", async () => {
  const auditLog = join(scratch(), "audit.jsonl");
  const access = scratchFile("access.json", accessOf({ a: ROOT_GRANTS }));
  const rack = await startRack(undefined, { auditLog, access });
  const [client, wire] = [await rack.connect({ token: "a" }), pauseWire(rack)];
  const blocker = client.device("riser0-fru").readByte(0);
  await wire.reached;
  const calls = Promise.allSettled([blocker, client.readSensors("i2c1")]);
  await until(() => rack.server.board.tree.controllers.get("i2c1").lock.queueLength > 0);
  writeFileSync(access, JSON.stringify(accessOf({ a: [] })));
  await rack.server.reload();
  wire.resume();
  expect(await calls).toMatchObject(Array(2).fill({ reason: { reason: "PERMISSION_DENIED" } }));
  await rack.server.close();
  // One for each operation, and one for their stream.
  expect(readFileSync(auditLog, "utf8").match(/refusal/g).length).toBeLessThanOrEqual(3);
});

test("a flood of refusals is counted, and does not push the rest out", async () => {
  const { a, b, entries } = await setUp(32_768);
  await a.device("cpld").writeByte(0x10, 1);
  await Promise.allSettled(Array.from({ length: 1000 }, () => b.device("cpld").readByte(0)));
  const log = await entries();
  expect(log[0]).toMatchObject({ event: "write" });
  expect(
    log.reduce((sum, { event, count }) => sum + (event === "more-refusals" ? count : Number(event === "refusal")), 0),
  ).toBe(1000);
});
