import { expect, test } from "vitest";
import { seeded } from "../support/random.js";
import { accessOf } from "../support/tenants.js";
import { listed, MUX, queue, reasonOf, SLOT0, SLOT1, SLOT2, startShelf } from "./support.js";

test("any takes the first that is free, and waiters move up in order", async () => {
  const { owner, other } = await startShelf();
  const slots = ["rack/0", "rack/1"];
  const [first, second] = [await owner.reserve(slots, { any: true }), await owner.reserve(slots, { any: true })];
  expect([first.paths, second.paths]).toEqual([[SLOT0], [SLOT1]]);
  const [third, fourth] = [await queue(other, slots, { any: true }), await queue(other, slots, { any: true })];
  expect((await listed(other)).map(({ position }) => position)).toEqual([0, 0, 1, 2]);
  await second.release();
  expect((await third.granted).slot).toBe(SLOT1);
  await first.release();
  expect((await fourth.granted).slot).toBe(SLOT0);
  expect([third.positions, fourth.positions]).toEqual([[1], [2, 1]]);
});

test("any prefers one that nobody is at work on", async () => {
  const { owner, other } = await startShelf();
  await other.lock("i2c1");
  expect((await owner.reserve([SLOT0, "psu-mux/1"], { any: true })).slot).toBe("i2c2/0/0x44/1");
});

test("a wide request is not starved by narrow ones, and holds up nobody who wants other things", async () => {
  const { owner, other } = await startShelf();
  const narrow = await owner.reserve("deep");
  const wide = await queue(other, MUX);
  const late = await queue(owner, SLOT1);
  await owner.reserve("trunk", { waitMs: 0 });
  await narrow.release();
  const whole = await wide.granted;
  expect(late.isGranted).toBe(false);
  await whole.release();
  await late.granted;
});

test("tenants take turns", async () => {
  const grants = [{ path: "*", allow: ["reserve"] }];
  const rack = await startShelf({ access: accessOf({ a: grants, b: grants }) });
  const clients = { a: await rack.connect({ token: "a" }), b: await rack.connect({ token: "b" }) };
  const first = await clients.a.reserve(SLOT0);
  const order: string[] = [];
  const turns: Promise<void>[] = [];
  for (const name of ["a1", "a2", "a3", "b1", "b2"]) {
    const { granted } = await queue(clients[name[0]], SLOT0);
    turns.push(granted.then((reservation) => order.push(name) && reservation.release()));
  }
  await first.release();
  await Promise.all(turns);
  expect(order).toEqual(["a1", "b1", "a2", "b2", "a3"]);
});

test("random overlapping requests are all served, and never two at once", async () => {
  const { owner } = await startShelf();
  const random = seeded(13);
  const things = {
    i2c1: "abcdl",
    [MUX]: "abc",
    [SLOT0]: "ab",
    deep: "a",
    enable0: "b",
    [SLOT1]: "c",
    panel: "l",
    led: "l",
    power: "p",
  };
  const names = Object.keys(things);
  const taken = new Map<string, number>();
  const job = async (id: number) => {
    const wanted = Array.from({ length: 1 + random(3) }, () => names[random(names.length)]);
    const reservation = await owner.reserve(wanted);
    const cells = new Set(wanted.flatMap((name) => [...things[name]]));
    expect([...cells].filter((cell) => taken.has(cell))).toEqual([]);
    for (const cell of cells) taken.set(cell, id);
    await owner.locks();
    for (const cell of cells) taken.delete(cell);
    await reservation.release();
  };
  await Promise.all(Array.from({ length: 60 }, (_, id) => job(id)));
  expect(await listed(owner)).toEqual([]);
});

test("a wait that runs out names the owner, and one that is given up leaves the line", async () => {
  const { owner, other } = await startShelf();
  const { expires } = await owner.reserve("temp0", { purpose: "soak" });
  for (const waitMs of [0, 20]) {
    await expect(other.reserve(SLOT0, { waitMs })).rejects.toMatchObject({
      reason: "RESERVED",
      holder: { client: "owner", purpose: "soak", expires },
    });
  }
  const abort = new AbortController();
  const wide = await queue(other, SLOT0, { signal: abort.signal });
  const behind = await queue(other, "cpld0");
  abort.abort();
  expect(await reasonOf(wide.granted)).toBe("CANCELLED");
  await behind.granted;
});

test("it waits for another's hold, which works on meanwhile, and for that hold's clean-up", async () => {
  const { owner, other } = await startShelf();
  const hold = await other.lock("i2c1");
  await hold.setCleanup([hold.device("cpld0").steps.writeByte(1, 7)]);
  expect(await reasonOf(owner.reserve(SLOT0, { waitMs: 0 }))).toBe("LOCK_BUSY");
  const waiting = await queue(owner, SLOT0);
  const queuedBehind = reasonOf(other.device("cpld0").writeByte(1, 9));
  await hold.eeprom("rom0").write(0, [1, 2, 3]);
  expect(waiting.isGranted).toBe(false);
  await hold.abandon();
  expect(await (await waiting.granted).device("cpld0").readByte(1)).toBe(7);
  expect(await queuedBehind).toBe("RESERVED");
});

test("it waits for an EEPROM write that has begun, and lets no new one begin", async () => {
  const { owner, other } = await startShelf();
  const data = Uint8Array.from({ length: 256 }, (_, index) => index);
  let writing: Promise<void> | undefined;
  await new Promise((onProgress) => {
    writing = other.eeprom("rom0").write(0, data, { onProgress });
  });
  const next = reasonOf(other.eeprom("rom0").write(0, [9]));
  const reservation = await owner.reserve(SLOT0);
  await writing;
  expect(await next).toBe("RESERVED");
  expect(await reservation.eeprom("rom0").read()).toEqual(data);
});

test("it waits for a poll, but no longer than for a hold", async () => {
  for (const maxHoldMs of [60_000, 50]) {
    const { owner, other, server } = await startShelf({ settings: { maxHoldMs } });
    const polling = reasonOf(other.device("cpld0").registers().poll(1, 1, 1, { limitMs: 20_000 }));
    await expect.poll(() => server.board.tree.fence.errands.length).toBe(1);
    const waiting = await queue(owner, SLOT0);
    if (maxHoldMs > 50) await other.device("cpld0").writeByte(1, 1);
    await waiting.granted;
    expect(await polling).toBe(maxHoldMs > 50 ? "ok" : "RESERVED");
  }
});

test("it waits for a DPIO's exclusive owner, and for a pulse", async () => {
  const { owner, other, server } = await startShelf();
  const open = await other.dpio("power").open({ exclusive: true });
  const waiting = await queue(owner, "power");
  await open.write("high");
  expect(waiting.isGranted).toBe(false);
  await open.close();
  await (await waiting.granted).release();

  const dpio = server.board.gpio.dpios.get("power");
  const pulse = other.dpio("power").pulse("high", 300);
  await expect.poll(() => dpio.isPulsing, { interval: 1 }).toBe(true);
  await owner.reserve("power");
  expect(dpio.isPulsing).toBe(false);
  await pulse;
});

test("bad requests are refused with the cause, and leave nothing behind", async () => {
  const { owner, other, server, connect } = await startShelf({ settings: { tenantReservations: 2 } });
  await owner.addDevice("i2c2/0/0x31", { part: "widget", label: "power" });
  const reservation = await owner.reserve(["dpio:power", SLOT2]);
  expect([reservation.paths, reservation.slot]).toEqual([["power", SLOT2], SLOT2]);
  const inHold = await owner.lock("i2c2");
  const refusals: [() => Promise<unknown>, RegExp][] = [
    [() => owner.reserve([]), /at least one/],
    [() => owner.reserve("power"), /names both .*dpio:power/],
    [() => owner.reserve(`${SLOT0}/0x33`), /no device is declared/],
    [() => owner.reserve(Array(33).fill(SLOT0)), /paths in a reservation is 32/],
    [() => owner.reserve(SLOT0, { purpose: "x".repeat(201) }), /200 characters/],
    [() => owner.reserve(SLOT0, { durationMs: 4 * 3_600_000 + 1 }), /max-reservation-ms/],
    [() => owner.reserve(SLOT0, { durationMs: 0 }), /durationMs must be/],
    [() => reservation.reserve(SLOT0), /inside another/],
    [async () => (await connect({ hold: inHold.token })).reserve(SLOT0), /inside a hold/],
    [() => reservation.setCleanup(Array(1000).fill(owner.device("cpld0").steps.writeByte(0, 0))), /cleanup-wire-ms/],
  ];
  for (const [attempt, message] of refusals) await expect(attempt()).rejects.toThrow(message);
  await queue(other, SLOT2);
  await expect(other.reserve(SLOT0)).rejects.toThrow(/tenant-reservations/);

  await reservation.setCleanup([owner.device("cpld0").steps.writeByte(0, 0)]);
  await other.close();
  await owner.close();
  await expect.poll(() => server.tenants.anyone.tenant.quota.used).toMatchObject({ reservations: 0, bytes: 0 });
  expect(server.board.tree.fence.keeper).toBeUndefined();
});

test("what was removed during the wait is not granted", async () => {
  const { owner, other } = await startShelf();
  const reservation = await owner.reserve(SLOT1);
  const waiting = await queue(other, "temp1");
  await reservation.removeDevice("temp1");
  await reservation.release();
  expect(await reasonOf(waiting.granted)).toBe("NOT_FOUND");
});
