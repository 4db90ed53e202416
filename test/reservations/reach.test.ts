import type { Client } from "busway";
import { expect, test } from "vitest";
import { boardOf } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";
import { listed, MUX, reasonOf, SLOT0, SLOT1, SLOT2, startShelf } from "./support.js";

type Attempt = [what: string, reserved: string, attempt: (client: Client) => Promise<unknown>];

const REFUSED: Attempt[] = [
  ["a read that was made, and so remembered, before", SLOT0, (c) => c.device("temp0").readWord(0)],
  ["a write", SLOT0, (c) => c.device("cpld0").writeByte(1, 2)],
  ["a device behind a mux in the slot", SLOT0, (c) => c.device("deep").readWord(0)],
  ["an address where nothing is declared", SLOT0, (c) => c.device(`${SLOT0}/0x33`).readByte(0)],
  ["a trunk device by way of the slot", SLOT0, (c) => c.device(`${SLOT0}/0x4a`).readWord(0)],
  ["a reserved trunk device by way of a slot", "trunk", (c) => c.device(`${SLOT1}/0x4a`).readWord(0)],
  [
    "a later message of a transfer",
    "trunk",
    (c) => c.device("temp1").transferMessages([{ read: 1 }, { address: 0x4a, read: 1 }]),
  ],
  [
    "a later step of a batch",
    SLOT0,
    (c) => c.batch([c.device("temp1").steps.readWord(0), c.device("temp0").steps.readWord(0)]),
  ],
  ["a general call", "deep", (c) => c.device(`${SLOT1}/0x00`, { allowReserved: true }).sendByte(6)],
  ["a forced write to the mux above", SLOT0, (c) => c.device(MUX, { force: true }).sendByte(1)],
  ["a mass write to the mux above", "psu", (c) => c.device("i2c2/0/0x5d").writeByte(3, 0x80)],
  ["a neighbour's page switch", "dimm0", (c) => c.eeprom("dimm1").read()],
  ["a shared address", "dimm0", (c) => c.device(`${SLOT2}/0x37`).sendByte(0)],
  ["an update of a register", SLOT0, (c) => c.device("cpld0").registers().update(1, 1, 1)],
  ["a poll", SLOT0, (c) => c.device("cpld0").registers().poll(1, 0, 0, { limitMs: 0 })],
  ["a scan", SLOT0, (c) => c.scan(SLOT0)],
  ["an EEPROM write", SLOT0, (c) => c.eeprom("rom0").write(0, [1])],
  ["an expander's pin", SLOT0, (c) => c.pin("pins0/3").get()],
  ["a DPIO on an expander in the slot", SLOT0, (c) => c.dpio("enable0").write("high")],
  [
    "opening that DPIO",
    SLOT0,
    (c) =>
      c
        .dpio("enable0")
        .open({ exclusive: true })
        .then((open) => open.close()),
  ],
  ["a DPIO", "power", (c) => c.dpio("power").write("high")],
  ["a pulse", "power", (c) => c.dpio("power").pulse("high", 1)],
  ["a forced write to a DPIO's expander", "led", (c) => c.device("panel", { force: true }).writeByte(2, 0xff)],
  [
    "adding a device",
    SLOT0,
    (c) => c.addDevice(`${SLOT0}/0x33`, { part: "widget" }).then(({ path }) => c.removeDevice(path)),
  ],
  ["retrying the port", SLOT0, (c) => c.retryPort(SLOT0)],
  ["a property of a reserved controller", "i2c2", (c) => c.setProperty("i2c2", "speed", 100_000)],
];

test.each(REFUSED)("%s is refused at once with nothing sent, and only for others", async (_, reserved, attempt) => {
  const { owner, other, wire } = await startShelf();
  const before = await reasonOf(attempt(other));
  expect(["ok", "ADDRESS_NACK"]).toContain(before);
  const reservation = await owner.reserve(reserved);
  expect(await reasonOf(attempt(reservation))).toBe(before);
  // With the controllers held, a refusal that waited for them would never come.
  await reservation.lock(["i2c1", "i2c2"]);
  wire();
  wire("i2c2");
  for (const client of [other, owner])
    await expect(attempt(client)).rejects.toMatchObject({ reason: "RESERVED", wireTouched: false });
  expect([...wire(), ...wire("i2c2")]).toEqual([]);
  await reservation.release();
  expect(await reasonOf(attempt(other))).toBe(before);
});

test("others cannot take away what is reserved, nor borrow its pins", async () => {
  const { owner, other } = await startShelf();
  await other.addDevice("i2c2/0/0x70", { part: "pca9546" });
  await owner.reserve([SLOT0, "power", "i2c2/0/0x70/1"]);
  const attempts = [
    other.removeDevice("temp0"),
    other.removeDevice("i2c2/0/0x70"),
    other.undefineDpio("power"),
    other.defineDpio("pins0/5", "mine", { write: true }),
    other.addDevice("i2c2/0/0x71", { part: "pca9546", reset: "pins0/6" }),
  ];
  expect(await Promise.all(attempts.map(reasonOf))).toEqual(attempts.map(() => "RESERVED"));
});

test("the rest of the wire stays shared, for holders too", async () => {
  const { owner, other } = await startShelf();
  await owner.reserve([SLOT0, "led", "trunk"]);
  await other.device("cpld1").writeByte(1, 2);
  await other.dpio("button").write("high");
  expect(await other.device(MUX).receiveByte()).toBeTypeOf("number");
  const scanned = await other.scan(SLOT1);
  expect([scanned[0x48].result, scanned[0x4a].result]).toEqual(["found", "skipped"]);
  await other.withLock("i2c1", async (hold) => {
    expect(await hold.device("cpld1").readByte(1)).toBe(2);
    expect(await reasonOf(hold.device("cpld0").readByte(1))).toBe("RESERVED");
    expect(await reasonOf(hold.setCleanup([hold.device("cpld0").steps.writeByte(1, 0)]))).toBe("RESERVED");
  });
});

test("a mux whose pins are on a reserved expander still works for others", async () => {
  const board = boardOf({
    "i2c1/0/0x21": { part: "pca9555", label: "panel" },
    "i2c1/0/nic": { part: "gpio-mux", select: ["panel/0"], enable: "panel/1" },
    "i2c1/0/nic/1/0x48": { part: "lm75", label: "nic1", sim: { celsius: 50 } },
  });
  const { owner, other } = await startShelf({}, board);
  await owner.reserve("panel");
  expect(await other.readSensors("nic1")).toMatchObject([{ value: 50 }]);
});

test("sweeps, checks and watchers report a device as reserved, while its owner's read it", async () => {
  const { owner, other } = await startShelf();
  const outcomes = (readings) => Object.fromEntries(readings.map((one) => [one.label, one.error?.reason ?? one.value]));
  const outside = other.watchSensors(MUX, { intervalMs: 10 });
  await outside.next();
  const reservation = await owner.reserve(SLOT0);
  const inside = reservation.watchSensors(MUX, { intervalMs: 10 });
  await expect.poll(async () => outcomes((await outside.next()).value).temp0, { interval: 1 }).toBe("RESERVED");
  for (let round = 0; round < 5; round++) {
    expect(outcomes((await inside.next()).value)).toMatchObject({ temp0: 30, temp1: 31 });
    expect(outcomes((await outside.next()).value)).toMatchObject({ temp0: "RESERVED", deep: "RESERVED", temp1: 31 });
  }
  expect(outcomes(await other.readSensors(MUX))).toMatchObject({ temp0: "RESERVED", temp1: 31 });
  expect(await other.check("temp0")).toMatchObject([{ result: "reserved" }]);
});

test("the owner's watcher of an expander's pin is not blinded by one from outside", async () => {
  const { owner, other } = await startShelf();
  const outside = other.dpio("enable0").watch();
  await outside.next();
  const reservation = await owner.reserve(SLOT0);
  const inside = reservation.dpio("enable0").watch();
  await inside.next();
  await reservation.dpio("enable0").write("high");
  expect((await inside.next()).value).toMatchObject({ kind: "edge", level: "high" });
  expect((await outside.next()).value).toMatchObject({ kind: "gap" });
});

test("allowSensors lets drivers' reads through, and nothing else", async () => {
  const { owner, other } = await startShelf();
  await owner.reserve(SLOT0, { allowSensors: true });
  expect(await other.readSensors("temp0")).toMatchObject([{ value: 30 }]);
  const attempts = [other.device("temp0").readWord(0), other.scan(SLOT0), other.eeprom("rom0").write(0, [1])];
  expect(await Promise.all(attempts.map(reasonOf))).toEqual(["RESERVED", "RESERVED", "RESERVED"]);
});

test("a tenant that shares the slot learns who, why and until when; one that does not, only until when", async () => {
  const slot = (path: string, ...more: string[]) => [{ path, allow: ["read", "write", ...more] }];
  const access = accessOf({
    lab: slot("psu", "reserve"),
    sharer: slot("psu", "reserve"),
    stranger: [{ path: "i2c2/0/0x5d", allow: ["write"] }],
    boss: slot("i2c2", "admin"),
  });
  const rack = await startShelf({ access });
  const [lab, sharer, stranger, boss] = await Promise.all(
    Object.keys(access.tenants).map((token) => rack.connect({ token, name: `${token}-pc` })),
  );
  const { expires, grantId, token } = await lab.reserve("psu", { purpose: "flashing" });
  const refusal = (client: Client, path: string) =>
    client
      .device(path)
      .writeByte(3, 0)
      .catch((error) => error);

  const shared = await refusal(sharer, "psu");
  expect(shared.message).toBe(
    `i2c2/0/0x44/1/0x30 is reserved by tenant "lab" for "flashing" until ${expires.toISOString()}`,
  );
  expect(shared.holder).toMatchObject({
    tenant: "lab",
    purpose: "flashing",
    expires,
    client: "",
    peer: "",
    grantId: "",
  });
  expect(await listed(sharer)).toMatchObject([{ owner: shared.holder }]);

  const distant = await refusal(stranger, "i2c2/0/0x5d");
  expect(distant).toMatchObject({ reason: "RESERVED", holder: { expires } });
  expect(JSON.stringify(distant)).not.toMatch(/lab|flashing|0x30/);
  expect(await listed(stranger)).toEqual([]);

  expect((await refusal(boss, "psu")).holder).toMatchObject({ client: "lab-pc", grantId });
  await expect(rack.connect({ token: "sharer", reservation: token })).rejects.toMatchObject({ reason: "HOLD_LOST" });
  expect(await reasonOf(sharer.breakLock(grantId))).toBe("PERMISSION_DENIED");
  expect(await boss.breakLock(grantId)).toMatchObject({ tenant: "lab" });
});

test("it takes the right reserve on all that is named, which no other right implies", async () => {
  const access = accessOf({
    old: [{ path: "*", allow: ["read", "write", "lock", "configure", "admin"] }],
    lab: [
      { path: SLOT0, allow: ["reserve"] },
      { dpio: "power", allow: ["read", "write"] },
    ],
  });
  const rack = await startShelf({ access });
  const [old, lab] = [await rack.connect({ token: "old" }), await rack.connect({ token: "lab" })];
  const attempts = [
    old.reserve(SLOT0),
    lab.reserve(MUX),
    lab.reserve([SLOT0, SLOT1], { any: true }),
    lab.reserve("power"),
  ];
  expect(await Promise.all(attempts.map(reasonOf))).toEqual(attempts.map(() => "PERMISSION_DENIED"));
  const reservation = await lab.reserve(SLOT0);
  expect(await reasonOf(reservation.device("temp0").readWord(0))).toBe("PERMISSION_DENIED");
});
