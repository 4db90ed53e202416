/** Watchers, traces and scrapes put no work on the bus's path that grows with their number. */
import { expect, test, vi } from "vitest";
import { Lifetime } from "../../src/common/lifetime.js";
import { Pool, Quota } from "../../src/server/access/quota.js";
import { SharedPage } from "../../src/server/observe/shared-page.js";
import { Audience } from "../../src/server/rpc/watching/audience.js";
import { DEFAULT_SETTINGS } from "../../src/server/settings.js";
import { stopClock, until } from "../support/clock.js";
import { startRack } from "../support/rack.js";

function audienceOf(settings = {}) {
  const quota = new Quota(new Pool({ ...DEFAULT_SETTINGS, ...settings }));
  const source = { publish: (_event: number, _bytes: number) => {}, starts: 0, stops: 0 };
  const audience = new Audience<number>(quota, (publish) => {
    Object.assign(source, { publish, starts: source.starts + 1 });
    return () => source.stops++;
  });
  const join = () => {
    const listener = { events: [] as number[], lost: 0, lifetime: new Lifetime() };
    audience.join((events, lost) => {
      listener.events.push(...events);
      listener.lost += lost;
    }, listener.lifetime);
    return listener;
  };
  return { quota, source, join };
}

test("an event is noted once, and each listener later gets what came after it joined", async () => {
  const { quota, source, join } = audienceOf();
  const [early, leaver] = [join(), join()];
  source.publish(1, 100);
  const late = join();
  source.publish(2, 100);
  leaver.lifetime.end(new Error());
  expect([early.events, quota.used.bytes]).toEqual([[], 200]);
  await until(() => quota.used.bytes === 0);
  expect([early.events, late.events, leaver.events]).toEqual([[1, 2], [2], []]);
  for (const { lifetime } of [early, late]) lifetime.end(new Error());
  expect(source).toMatchObject({ starts: 1, stops: 1 });
});

test("events leave half of a tenant's bytes for its requests, and those that do not fit are counted", async () => {
  const { quota, source, join } = audienceOf({ tenantBytes: 1000 });
  const listener = join();
  for (const event of [1, 2, 3, 4]) source.publish(event, event === 4 ? 1 : 200);
  await until(() => quota.used.bytes === 0);
  expect(listener).toMatchObject({ events: [1, 2], lost: 2 });
});

test("two hundred traces and tree watchers are one listener each, and every one is told", async () => {
  const rack = await startRack();
  const client = await rack.connect();
  const open = async (stream) => (await stream.next()) && stream;
  const traces = await Promise.all(Array.from({ length: 200 }, () => open(client.trace("cpld"))));
  const watchers = await Promise.all(Array.from({ length: 200 }, () => open(client.watchTree("i2c1"))));
  const { events } = rack.server.board.tree;
  expect(events.listenerCount("transfer")).toBe(1);
  expect(events.listenerCount("added")).toBeLessThan(5);

  await client.device("cpld").readByte(7);
  await client.addDevice("i2c1/0/0x33", { part: "thing" });
  for (const { value } of await Promise.all(traces.map((trace) => trace.next())))
    expect(value).toMatchObject({ messages: [{ data: Uint8Array.of(7) }, { read: true }] });
  for (const { value } of await Promise.all(watchers.map((watcher) => watcher.next())))
    expect(value).toMatchObject({ device: { path: "i2c1/0/0x33" } });
});

test("a trace that is not read loses records, and is told exactly how many", async () => {
  const rack = await startRack();
  const client = await rack.connect();
  const trace = (await rack.connect()).trace("fru");
  await trace.next();
  const { steps } = client.device("fru");
  for (let round = 0; round < 40; round++) await client.batch(Array(100).fill(steps.transfer({ read: 200 })));
  const seen = { records: 0, lost: 0 };
  for await (const event of trace) {
    seen[event.kind === "lost" ? "lost" : "records"] += event.count ?? 1;
    if (seen.records + seen.lost >= 4000) break;
  }
  expect([seen.records + seen.lost, seen.lost > 0]).toEqual([4000, true]);
});

test("scrapes that wait together share one page, which takes a twentieth of the time at most", async () => {
  stopClock();
  let written = 0;
  const page = new SharedPage(async () => {
    vi.advanceTimersByTime(10);
    return `page ${++written}`;
  });
  const scrape = () => Promise.all([1, 2, 3].map(async () => String(await page.next())));
  const first = scrape();
  await vi.advanceTimersByTimeAsync(1);
  expect(await first).toEqual(["page 1", "page 1", "page 1"]);
  const second = scrape();
  await vi.advanceTimersByTimeAsync(180);
  expect(written).toBe(1);
  await vi.advanceTimersByTimeAsync(10);
  expect(await second).toEqual(["page 2", "page 2", "page 2"]);
});
