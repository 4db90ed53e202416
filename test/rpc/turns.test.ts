/** `max-hold-ms` bounds every way of keeping others waiting. */
import { expect, test, vi } from "vitest";
import { skippingClock } from "../support/clock.js";
import { startRack } from "../support/rack.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";
import { deferred } from "./support.js";

const named = (key: string) => ({ reason: "LIMIT_EXCEEDED", message: expect.stringContaining(key) });

async function setUp(maxHoldMs: number) {
  const access = accessOf({ a: ROOT_GRANTS, b: ROOT_GRANTS }, { a: { "max-hold-ms": maxHoldMs } });
  const rack = await startRack(undefined, { access });
  const lock = (name: string) => rack.server.board.tree.controllers.get(name)?.lock;
  return { ...rack, lock, a: await rack.connect({ token: "a" }), b: await rack.connect({ token: "b" }) };
}

test("a transfer, a batch or a run of registers that would take longer is refused, and names the key", async () => {
  const { a, wire } = await setUp(20);
  const fru = a.device("fru");
  const tooLong = [
    () => fru.transfer({ read: 4096 }),
    () => a.batch(Array(400).fill(fru.steps.readByte(0))),
    () => a.device("riser0").registers({ increments: false }).readRun(0, 256),
  ];
  for (const attempt of tooLong) await expect(attempt()).rejects.toMatchObject(named("max-hold-ms"));
  expect(wire()).toEqual([]);
  // The server's own work comes in pieces that fit.
  expect(await a.eeprom("fru").read(0, 4096)).toHaveLength(4096);
  expect((await a.readSensors("i2c1")).filter(({ error }) => error)).toEqual([]);
});

test.each([
  ["is cut short while another tenant waits", true],
  ["goes on while nobody does", false],
])("a batch whose device stretches the clock %s", async (_, isAwaited) => {
  const skip = skippingClock();
  const { a, b, simulator, lock } = await setUp(1000);
  const begun = deferred();
  const mayGoOn = deferred<undefined>();
  simulator().intercept = () => {
    begun.resolve();
    skip(10);
    return mayGoOn.promise;
  };
  const batch = a.batch(Array(500).fill(a.device("riser0").steps.readByte(0))).catch((error) => error);
  await begun.promise;
  const read = isAwaited && b.device("riser0").readByte(0);
  await vi.waitUntil(() => lock("i2c1")?.queueLength === Number(isAwaited));
  mayGoOn.resolve(undefined);
  if (!isAwaited) return expect(await batch).toHaveLength(500);
  expect(await batch).toMatchObject({ ...named("max-hold-ms"), wireTouched: true });
  // A second's worth, and the two lists that the backend had by then.
  expect((await batch).failedStep).toBeLessThan(200);
  expect(await read).toBe(34);
});

test("time spent with one controller, waiting for the next, comes off the hold", async () => {
  const skip = skippingClock();
  const { a, b, lock, server } = await setUp(30_000);
  const blocker = await b.lock("i2c2", { idleMs: 60_000 });
  const granting = a.lock(["i2c1", "i2c2"], { waitMs: 60_000 });
  await vi.waitUntil(() => lock("i2c2")?.queueLength);
  skip(20_000);
  await blocker.release();
  const { grantId } = await granting;
  expect(server.board.holds.byId(grantId)?.maxHoldMs).toBeLessThanOrEqual(10_000);
});

test("a clean-up has a small bound of its own, whatever the hold's", async () => {
  const { b } = await setUp(1000);
  const hold = await b.lock("i2c1");
  const reads = (count: number) => Array(count).fill(hold.device("fru").steps.transfer({ read: 2048 }));
  await hold.setCleanup(reads(1));
  await expect(hold.setCleanup(reads(8))).rejects.toMatchObject(named("--limit cleanup-wire-ms=N"));
});

test("a clean-up whose device stretches the clock is left undone at twice that bound", async () => {
  const skip = skippingClock();
  const { a, b, simulator, wire } = await setUp(1000);
  const hold = await b.lock("i2c1");
  await hold.device("riser0").readByte(0);
  await hold.setCleanup(Array(100).fill(hold.device("riser0").steps.readByte(0)));
  wire();
  simulator().intercept = () => void skip(200);
  await hold.abandon();
  expect((await a.lock("i2c1")).previous).toMatchObject([{ cleanupFailed: true }]);
  expect(wire().length).toBeOneOf([1, 2, 3]);
});

test("a tenant cannot declare a delay that would make putting back a change keep the bus", async () => {
  const { a } = await setUp(1000);
  const add = (delayMs: number) => a.addDevice("i2c1/0/0x27", { part: "pca9555", "delay-ms": delayMs });
  await expect(add(26)).rejects.toMatchObject(named("--limit cleanup-wire-ms=N"));
  expect(await add(25)).toMatchObject({ path: "i2c1/0/0x27" });
});
