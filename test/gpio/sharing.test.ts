/** What DPIOs may cost the other users of their bus. */
import { expect, test, vi } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import { Lifetime } from "../../src/common/lifetime.js";
import { EdgeLog } from "../../src/server/gpio/edges.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const EXPANDER = "i2c1/0/0x20";
const NAMES = ["d0", "d1", "d2", "d3"];
const until = (condition: () => unknown) => vi.waitUntil(condition, { timeout: 20_000, interval: 2 });

async function setUp(expander: object) {
  const dpios = Object.fromEntries(NAMES.map((name, pin) => [name, { pin: `x/${pin}`, read: true, write: true }]));
  const board = boardOf({ [EXPANDER]: { part: "pca9554", label: "x", ...expander } }, undefined, {
    gpio: { soc: { simulated: {} } },
    dpios,
  });
  const access = accessOf({ a: ROOT_GRANTS, b: ROOT_GRANTS }, { a: { "max-hold-ms": 30_000 } });
  const rack = await startRack(board, { access });
  return {
    ...rack,
    a: await rack.connect({ token: "a" }),
    b: await rack.connect({ token: "b" }),
    lock: rack.server.board.tree.controllers.get("i2c1")?.lock,
    pullLow: () => rack.chip(EXPANDER).model.external?.fill(false),
  };
}

test("one read of an expander serves every watcher of every pin, of every tenant", async () => {
  const { a, b, server, wire, pullLow } = await setUp({ interrupt: "soc/0" });
  const interrupt = server.board.simulation?.pins.get("soc");
  interrupt?.drive(0, "high");
  const watchers = [a, b, a, b].flatMap((client) => NAMES.map((name) => client.dpio(name).watch()));
  await Promise.all(watchers.map((watcher) => watcher.next()));
  const edges = Promise.all(watchers.map(async (watcher) => (await watcher.next()).value));
  wire();
  const since = performance.now();
  pullLow();
  interrupt?.drive(0, "low");
  expect(await edges).toMatchObject(watchers.map(() => ({ kind: "edge", level: "low" })));
  // A poll reads the inputs and the polarity. Besides the interrupt's, there is one each second.
  const polls = 1 + Math.ceil((performance.now() - since) / 1000);
  expect(wire().length).toBeLessThanOrEqual(2 * polls);
});

test("a watcher inside a hold sees edges, and the poll that waits outside goes with its last watcher", async () => {
  const { a, b, lock, pullLow } = await setUp({ "poll-ms": 5 });
  const abort = new AbortController();
  const outside = [0, 1].map(() => b.dpio("d0").watch({ signal: abort.signal }));
  await Promise.all(outside.map((watcher) => watcher.next()));
  const hold = await a.lock("i2c1");
  const inside = hold.dpio("d1").watch();
  await inside.next();
  pullLow();
  expect((await inside.next()).value).toMatchObject({ kind: "edge", level: "low" });
  await until(() => lock?.queueLength);
  expect(lock?.queueLength).toBe(1);
  abort.abort();
  await until(() => lock?.queueLength === 0);
});

test("a listing takes one place in a held bus's queue, however many DPIOs are on it", async () => {
  const { a, b, lock } = await setUp({});
  const hold = await a.lock("i2c1");
  const listing = b.dpios();
  expect(await until(() => lock?.queueLength)).toBe(1);
  await hold.release();
  expect((await listing).map(({ name }) => name)).toEqual(NAMES);
});

test("a pulse, with its expander's delays, must fit in the tenant's max-hold-ms", async () => {
  const { a, wire } = await setUp({ "delay-ms": 1000 });
  for (const durationMs of [30_001, 20_000]) {
    await expect(a.dpio("d0").pulse("low", durationMs)).rejects.toMatchObject({
      reason: "LIMIT_EXCEEDED",
      message: expect.stringContaining("max-hold-ms"),
    });
  }
  expect(wire()).toEqual([]);
});

test("edges that a tenant has no room for become a gap, and the room is given back", async () => {
  let room = 3;
  const lifetime = new Lifetime();
  const log = new EdgeLog("low", 0, lifetime, {
    take: () => room > 0 && room-- > 0,
    give: (events) => (room += events),
  });
  for (let count = 0; count < 10; count++) log.edge({ level: count % 2 ? "low" : "high", timeMs: 0, lost: 0 });
  expect((await log.take()).slice(3)).toMatchObject([
    { kind: "edge", sequence: 3 },
    { kind: "gap", lost: 7 },
  ]);
  expect(room).toBe(0);
  lifetime.end(new BuswayError("CANCELLED", "gone"));
  expect(room).toBe(3);
});
