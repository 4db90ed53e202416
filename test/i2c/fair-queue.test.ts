import fc from "fast-check";
import { expect, test } from "vitest";
import { FairQueue } from "../../src/server/i2c/lock/fair-queue.js";
import { SEED } from "../support/core.js";

/** A tenant that keeps `depth` turns of `ms` asked for, and asks again `thinkMs` after each has ended. */
interface Habit {
  ms: number;
  depth?: number;
  thinkMs?: number;
  fromMs?: number;
}

/** Serves the tenants on a made-up clock. Gives each one's time, and its longest wait. */
function serve(habits: Record<string, Habit>, untilMs: number) {
  const queue = new FairQueue<{ tenant: string; ms: number; at: number }>(({ ms }) => ms < 0.2);
  let coming = Object.entries(habits).flatMap(([tenant, { ms, depth = 1, fromMs = 0 }]) =>
    Array.from({ length: depth }, () => ({ tenant, ms, at: fromMs })),
  );
  const seen = Object.fromEntries(Object.keys(habits).map((tenant) => [tenant, { usedMs: 0, longestWaitMs: 0 }]));
  const arrive = (now: number) => {
    for (const turn of coming) if (turn.at <= now) queue.add(turn.tenant, turn, turn.at);
    coming = coming.filter(({ at }) => at > now);
  };
  for (let now = 0; now < untilMs; ) {
    arrive(now);
    const turn = queue.next(now);
    if (!turn) {
      now += 0.1;
      continue;
    }
    const { tenant, ms, at } = turn;
    queue.take(tenant, turn);
    seen[tenant] = { usedMs: seen[tenant].usedMs + ms, longestWaitMs: Math.max(seen[tenant].longestWaitMs, now - at) };
    now += ms;
    arrive(now);
    queue.finish(tenant, turn, ms, now);
    coming.push({ tenant, ms, at: now + (habits[tenant].thinkMs ?? 0) });
  }
  return seen;
}

test("tenants with short turns alternate, and each one's own stay in order of arrival", () => {
  const queue = new FairQueue<string>(() => true);
  for (const item of ["a1", "a2", "a3", "b1", "c1", "b2"]) queue.add(item[0], item, 0);
  const promised = queue.inOrder();
  const served: string[] = [];
  for (let item = queue.next(0); item; item = queue.next(0)) {
    queue.take(item[0], item);
    queue.finish(item[0], item, 0.1, 0);
    served.push(item);
  }
  expect(served).toEqual(["a1", "b1", "c1", "a2", "b2", "a3"]);
  expect(promised).toEqual(served);
});

test("busy tenants get equal time, however long their turns and however many they ask for", () => {
  const habit = fc.record({ ms: fc.constantFrom(0.5, 3, 8, 100, 500), depth: fc.integer({ min: 2, max: 30 }) });
  const property = fc.property(fc.array(habit, { minLength: 2, maxLength: 4 }), (habits) => {
    const seen = Object.values(serve({ ...habits }, 10_000));
    for (const { usedMs } of seen) expect(Math.abs(usedMs - 10_000 / habits.length)).toBeLessThan(600);
  });
  fc.assert(property, { ...SEED, numRuns: 25 });
});

test("a client that asks for one thing at a time does not pay a whole batch for each", () => {
  const { hog, polite } = serve({ hog: { ms: 500, depth: 8 }, polite: { ms: 1, thinkMs: 0.2 } }, 20_000);
  expect(polite.usedMs).toBeGreaterThan(8000);
  expect(hog.usedMs).toBeGreaterThan(9000);
});

test("a tenant cannot keep the wire idle for more than its share by pausing", () => {
  const { busy } = serve({ busy: { ms: 5, depth: 8 }, dawdler: { ms: 0.1, thinkMs: 9 } }, 20_000);
  expect(busy.usedMs).toBeGreaterThan(9500);
});

test("time away earns no credit", () => {
  const { early } = serve({ early: { ms: 5, depth: 2 }, late: { ms: 5, depth: 2, fromMs: 10_000 } }, 12_000);
  expect(early.longestWaitMs).toBeLessThan(70);
});

test("after a long hold its tenant waits three seconds at most, and a single read hardly at all", () => {
  const waitAfterHold = (ms: number) => {
    const queue = new FairQueue<{ tenant: string; ms: number }>((turn) => turn.ms < 0.2);
    const hold = { tenant: "holder", ms: 60_000 };
    queue.add("holder", hold, 0);
    queue.take("holder", hold);
    for (let count = 0; count < 2000; count++) queue.add("other", { tenant: "other", ms: 5 }, 1);
    queue.finish("holder", hold, hold.ms, hold.ms);
    queue.add("holder", { tenant: "holder", ms }, hold.ms);
    let now = hold.ms;
    for (let turn = queue.next(now); turn?.tenant === "other"; turn = queue.next(now)) {
      queue.take("other", turn);
      now += turn.ms;
      queue.finish("other", turn, turn.ms, now);
    }
    return now - hold.ms;
  };
  expect(waitAfterHold(5)).toBe(2950);
  expect(waitAfterHold(0.1)).toBe(5);
});
