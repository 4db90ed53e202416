import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import type { Hold } from "../../src/server/i2c/transaction/hold.js";
import { callerOf, coreOf, pick, readByte, SEED } from "../support/core.js";

const NAMES = ["i2c1", "i2c2", "i2c3"];
const CONTROLLERS = Object.fromEntries(NAMES.map((name) => [name, { simulated: {} }]));
const TERMS = { purpose: "", idleMs: 60_000, maxHoldMs: 60_000, cleanupWireMs: 250 };

test("one lock is granted to one waiter at a time, in order, and never to one that left", async () => {
  const moves = fc.array(fc.record({ move: fc.constantFrom("join", "join", "leave", "release"), who: fc.nat() }), {
    minLength: 20,
    maxLength: 80,
  });
  const property = fc.asyncProperty(moves, async (list) => {
    const { board } = await coreOf({});
    const { lock } = pick(board.tree.controllers.values(), 0);
    const line: ReturnType<typeof callerOf>[] = [];
    const granted: string[] = [];
    const expected: string[] = [];
    let release: (() => void) | undefined;
    let held = false;
    for (const [index, { move, who }] of [...list, ...list.map(() => ({ move: "release", who: 0 }))].entries()) {
      if (move === "join") {
        const caller = callerOf(String(index));
        line.push(caller);
        lock.acquire(caller, { grantId: "", purpose: "" }).then(
          (given) => {
            release = () => given.release();
            granted.push(caller.identity.client);
          },
          () => {},
        );
      } else if (move === "leave")
        line.splice(who % (line.length || 1), 1)[0]?.lifetime.end(new BuswayError("CANCELLED", ""));
      else {
        release?.();
        held = false;
      }
      if (!held && line.length > 0) {
        expected.push(line.shift()?.identity.client ?? "");
        held = true;
      }
      await Promise.resolve();
      expect(granted).toEqual(expected);
      expect(lock.waiters.map(({ client }) => client)).toEqual(line.map(({ identity }) => identity.client));
    }
    expect(lock.isFree).toBe(true);
  });
  await fc.assert(property, { ...SEED, numRuns: 100 });
});

test("holds on several controllers, ended at random, never overlap on a wire and never deadlock", async () => {
  let completed = 0;
  const client = fc.record({
    names: fc.shuffledSubarray(NAMES, { minLength: 1 }),
    tenant: fc.constantFrom("a", "b"),
    held: fc.boolean(),
    startAt: fc.nat(10),
    endAt: fc.option(fc.nat(25), { freq: 2 }),
  });
  const property = fc.asyncProperty(fc.array(client, { minLength: 5, maxLength: 20 }), async (clients) => {
    // Each client reads an address of its own, so the wire shows whose each transfer is.
    const { board } = await coreOf({}, CONTROLLERS);
    const holders = new Map<string, number>();
    const wires = new Map(NAMES.map((name) => [name, [] as number[]]));
    const intruders: string[] = [];
    for (const [name, simulator] of board.simulation?.controllers ?? []) {
      simulator.intercept = ([message]) => {
        const id = (message?.address ?? 0) - 0x10;
        wires.get(name)?.push(id);
        if ((holders.get(name) ?? id) !== id) intruders.push(`${id} on ${name}`);
        return undefined;
      };
    }
    const ticks = async (count: number) => {
      for (let tick = 0; tick < count; tick++) await setImmediate();
    };
    const enter = (hold: Hold | undefined, names: string[], id: number) => {
      if (!hold || hold.lifetime.ended) return;
      for (const name of names) {
        if (holders.has(name)) intruders.push(`${id} granted ${name}`);
        holders.set(name, id);
      }
    };
    const leave = (names: string[], id: number) => {
      for (const name of names) if (holders.get(name) === id) holders.delete(name);
    };
    const cutShort = (caller, hold) =>
      hold ? hold.end("broken") : caller.lifetime.end(new BuswayError("CANCELLED", ""));
    const work = async ({ names, tenant, held, startAt, endAt }: (typeof clients)[number], id: number) => {
      await ticks(startAt);
      const caller = callerOf(String(id), { tenant });
      const controllers = names.flatMap((name) => board.tree.controllers.get(name) ?? []);
      const hold: Hold | undefined = held ? board.holds.open(caller, { ...TERMS, controllers }) : undefined;
      hold?.lifetime.onEnd(() => leave(names, id));
      if (endAt !== null) void ticks(endAt).then(() => cutShort(caller, hold));
      try {
        await hold?.acquire(() => {});
        enter(hold, names, id);
        await Promise.all(
          [...names, ...names, ...names].map((name) => readByte(board, `${name}/0/${0x10 + id}`, { ...caller, hold })),
        );
        completed++;
      } catch (error) {
        expect(endAt).not.toBeNull();
        expect(error).toMatchObject({ reason: held ? "HOLD_LOST" : "CANCELLED" });
      }
      await hold?.end("released");
    };
    await Promise.all(clients.map(work));
    await ticks(3);

    expect(intruders).toEqual([]);
    for (const ids of wires.values()) {
      const runs = ids.filter((id, index) => id !== ids[index - 1] && clients[id]?.held);
      expect(runs).toEqual([...new Set(runs)]);
    }
    expect(board.holds.all).toEqual([]);
    for (const { lock } of board.tree.controllers.values()) expect(lock.isFree).toBe(true);
  });
  await fc.assert(property, { ...SEED, numRuns: 150 });
  expect(completed).toBeGreaterThan(500);
});

test("a controller that is held does not make another wait", async () => {
  const { board } = await coreOf({ "i2c2/0/0x20": "thing" }, CONTROLLERS);
  await board.tree.controllers.get("i2c1")?.lock.acquire(callerOf(), { grantId: "", purpose: "" });
  expect(await readByte(board, "i2c2/0/0x20")).toBe(0);
});
