import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createConnection, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { type ConnectOptions, connect } from "busway";
import { expect, onTestFinished, test } from "vitest";
import { skippingClock } from "../support/clock.js";
import { scratch, scratchFile } from "../support/process.js";
import { startRack } from "../support/rack.js";
import { accessOf, makeAuthority } from "../support/tenants.js";
import { listed, lossOf, queue, reasonOf, SHELF, SLOT0, SLOT1, startShelf } from "./support.js";

/** A link to the server on loopback, which can drop everything for a while, or close as a dead process's does. */
async function unreliableLink(address: string) {
  const [host, port] = address.split(":");
  const pairs = new Set<[near: Socket, far: Socket]>();
  let isCut = false;
  const relay = createServer((near) => {
    if (isCut) return void near.destroy();
    const far = createConnection(Number(port), host);
    pairs.add([near, far]);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("data", (bytes) => isCut || to.write(bytes)).on("error", () => {});
      from.on("close", () => isCut || to.destroy());
    }
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  const closeAll = (close: (socket: Socket) => void = (socket) => socket.destroy()) => {
    for (const socket of [...pairs].flat()) if (!socket.destroyed) close(socket);
    pairs.clear();
  };
  onTestFinished(() => {
    relay.close();
    closeAll();
  });
  return {
    async connect(options: ConnectOptions = {}) {
      const client = await connect(`127.0.0.1:${(relay.address() as AddressInfo).port}`, {
        ...options,
        timeoutMs: 5000,
      });
      onTestFinished(() => client.close());
      return client;
    },
    cut() {
      isCut = true;
    },
    mend() {
      isCut = false;
      closeAll();
    },
    closeAll,
  };
}

const QUICK_KEEPALIVE = { settings: { keepaliveMs: 1200 } };
const untilSilent = (client, silent = [true]) =>
  expect.poll(async () => (await listed(client)).map((one) => one.silent), { timeout: 10_000 }).toEqual(silent);

const ENDINGS = {
  released: ({ reservation }) => reservation.release(),
  "half-closed": ({ reservation }) => reservation.abandon(),
  broken: ({ reservation, other }) => other.breakLock(reservation.grantId),
  disconnected: ({ link }) => link.closeAll(),
};

test.each(Object.entries(ENDINGS))(
  "once %s, it is cleaned up before the next owner, who is told",
  async (ending, end) => {
    const { address, other } = await startShelf();
    const link = await unreliableLink(address);
    const reservation = await (await link.connect()).reserve([SLOT0, "power"], { purpose: "first" });
    const cpld = reservation.device("cpld0");
    await reservation.setCleanup([cpld.steps.writeByte(1, 7), reservation.device("psu").steps.writeByte(1, 8)]);
    for (const name of ["power", "enable0"]) await reservation.dpio(name).write("high");
    const waiting = await queue(other, [SLOT0, "power"]);
    await end({ reservation, other, link });

    const next = await waiting.granted;
    expect(next.previous).toMatchObject(
      [SLOT0, "power"].map((path) => ({ path, ending, cleanupFailed: false, holder: { purpose: "first" } })),
    );
    expect([await next.device("cpld0").readByte(1), await next.device("psu").readByte(1)]).toEqual([7, 8]);
    expect([await next.dpio("power").read(), await next.dpio("enable0").read()]).toEqual(["low", "low"]);
    await reservation.ended;
    expect(await reasonOf(cpld.readByte(1))).toBe("HOLD_LOST");
    expect(reservation.signal.aborted).toBe(ending === "broken" || ending === "disconnected");
  },
);

test("a connection that is reset counts as a death, with no grace", async () => {
  const { address, other } = await startShelf();
  const link = await unreliableLink(address);
  await (await link.connect()).reserve(SLOT0);
  link.cut();
  link.closeAll((socket) => socket.resetAndDestroy());
  expect((await other.reserve(SLOT0, { waitMs: 5000 })).previous).toMatchObject([{ ending: "disconnected" }]);
  link.mend();
});

test("a hold inside it is cleaned up first, and a step that fails is reported and stops no other", async () => {
  const { owner, other, wire } = await startShelf();
  const reservation = await owner.reserve(SLOT1);
  const { steps } = reservation.device("cpld1");
  await reservation.setCleanup([reservation.device(`${SLOT1}/0x33`).steps.sendByte(0), steps.writeByte(1, 2)]);
  const hold = await reservation.lock("i2c1");
  await hold.setCleanup([steps.writeByte(1, 1)]);
  await other.breakLock(reservation.grantId);
  expect(wire().filter((line) => line.startsWith("w@0x30"))).toEqual(["w@0x30:0101", "w@0x30:0102"]);
  expect((await other.reserve("cpld1")).previous).toMatchObject([
    { path: SLOT1, ending: "broken", cleanupFailed: true },
  ]);
});

test("with nothing to clean up, it does not wait for another's hold to end", async () => {
  const { owner, other } = await startShelf();
  const reservation = await owner.reserve(SLOT1);
  const hold = await other.lock("i2c1");
  await reservation.release();
  await hold.device("cpld1").readByte(0);
});

test("a release whose clean-up waits behind another's hold is no loss, and the slot passes on only after it", async () => {
  const { owner, other } = await startShelf();
  const reservation = await owner.reserve(SLOT1);
  await reservation.setCleanup([reservation.device("cpld1").steps.writeByte(1, 7)]);
  const hold = await other.lock("i2c1");
  await reservation.release({ timeoutMs: 200 });
  expect([reservation.signal.aborted, await reasonOf(hold.device("cpld1").readByte(1))]).toEqual([false, "RESERVED"]);
  await hold.release();
  expect(await (await other.reserve(SLOT1)).device("cpld1").readByte(1)).toBe(7);
});

test("it expires, unless it is extended, which the tenant's maximum limits", async () => {
  const access = accessOf(
    { lab: [{ path: "*", allow: ["reserve", "read"] }] },
    { lab: { "max-reservation-ms": 60_000 } },
  );
  const lab = await (await startShelf({ access })).connect({ token: "lab" });
  expect((await lab.serverInfo()).limits.maxReservationMs).toBe(60_000);
  const extended = await lab.reserve(SLOT0, { durationMs: 1000 });
  const first = extended.expires.getTime();
  expect((await extended.extend(59_000)).getTime()).toBe(first + 59_000);
  await expect(extended.extend(1)).rejects.toThrow(/60000 ms.*max-reservation-ms/);
  expect(await listed(lab)).toMatchObject([{ owner: { expires: extended.expires } }]);

  const left = await lab.reserve(SLOT1, { durationMs: 1000 });
  expect(await lossOf(left.signal)).toMatchObject({ reason: "HOLD_LOST", holdEnding: "expired" });
  await extended.device("temp0").readWord(0);
});

test("an owner and a waiter that are cut off keep their places, and reattach", async () => {
  const { address, other } = await startShelf(QUICK_KEEPALIVE);
  const link = await unreliableLink(address);
  const client = await link.connect();
  const reservation = await client.reserve(SLOT0);
  const waiting = await queue(client, SLOT0);
  link.cut();
  await untilSilent(other, [true, true]);
  expect(await reasonOf(other.device("temp0").readWord(0))).toBe("RESERVED");
  link.mend();
  await untilSilent(other, [false, false]);
  await reservation.device("temp0").readWord(0);
  await reservation.release();
  expect((await waiting.granted).previous).toMatchObject([{ ending: "released" }]);
});

test("over TLS too, silence gets its grace and death gets none", async () => {
  const { ca, issue } = makeAuthority();
  const rack = await startRack(SHELF, { ...QUICK_KEEPALIVE, tls: issue("bmc") });
  const [link, other] = [await unreliableLink(rack.address), await rack.connect({ tls: { ca } })];
  await (await link.connect({ tls: { ca } })).reserve(SLOT0);
  link.cut();
  await untilSilent(other);
  link.mend();
  await untilSilent(other, [false]);
  link.closeAll();
  expect((await other.reserve(SLOT0, { waitMs: 5000 })).previous).toMatchObject([{ ending: "disconnected" }]);
});

test("a client that gives up its connection before a slow keepalive does is not taken for dead", async () => {
  const skip = skippingClock();
  const { address, other } = await startShelf({ settings: { keepaliveMs: 600_000 } });
  const link = await unreliableLink(address);
  const reservation = await (await link.connect()).reserve(SLOT0);
  link.cut();
  await other.locks();
  skip(10_000);
  link.closeAll();
  await untilSilent(other);
  link.mend();
  await reservation.device("temp0").readWord(0);
});

test("one that stays silent loses it after the grace time, and hears of that when it is back", async () => {
  const { address, other } = await startShelf(QUICK_KEEPALIVE);
  const link = await unreliableLink(address);
  const { signal } = await (await link.connect()).reserve(SLOT0, { graceMs: 200 });
  link.cut();
  expect((await other.reserve(SLOT0)).previous).toMatchObject([{ ending: "disconnected" }]);
  link.mend();
  expect(await lossOf(signal)).toMatchObject({ reason: "HOLD_LOST", holdEnding: "disconnected" });
});

const RESERVE = [{ path: "*", allow: ["reserve"] }];

test.each([
  ["its right", accessOf({ lab: [], next: RESERVE })],
  ["some of its time", accessOf({ lab: RESERVE, next: RESERVE }, { lab: { "max-reservation-ms": 1000 } })],
])("a reload that takes away %s ends it, even in its grace time", async (_, after) => {
  const access = scratchFile("access.json", accessOf({ lab: RESERVE, next: RESERVE }));
  const rack = await startShelf({ ...QUICK_KEEPALIVE, access });
  const [link, next] = [await unreliableLink(rack.address), await rack.connect({ token: "next" })];
  await (await link.connect({ token: "lab" })).reserve(SLOT0);
  link.cut();
  await untilSilent(next);
  writeFileSync(access, JSON.stringify(after));
  await rack.server.reload();
  expect((await next.reserve(SLOT0, { waitMs: 5000 })).previous).toMatchObject([{ ending: "revoked" }]);
  link.mend();
});

test("shutdown runs the clean-up, and the audit log and the metrics have it all", async () => {
  const auditLog = join(scratch(), "audit.jsonl");
  const { owner, other, server, wire } = await startShelf({ auditLog, metrics: "127.0.0.1:0" });
  await (await owner.reserve(SLOT0)).release();
  await other.readSensors();
  const reservation = await owner.reserve(SLOT1, { purpose: "soak" });
  const expires = await reservation.extend(1000);
  await reservation.setCleanup([reservation.device("cpld1").steps.writeByte(1, 7)]);
  await queue(other, SLOT1);
  await other.readSensors();
  await reasonOf(other.device("cpld1").readByte(0));

  const page = await (await fetch(`http://${server.metricsAddress}/metrics`)).text();
  expect(page.split("\n")).toEqual(
    expect.arrayContaining([
      'busway_reservations_total{ending="released"} 1',
      "busway_reservations_waiting 1",
      `busway_reservation_expiry_timestamp_seconds{path="${SLOT1}",tenant=""} ${expires.getTime() / 1000}`,
    ]),
  );
  const linesOf = (label: string) => page.split("\n").filter((line) => line.includes(`label="${label}"`));
  expect(linesOf("temp0")).toContainEqual(expect.stringMatching(/^busway_sensor_temperature_celsius.* 30$/));
  expect(linesOf("temp1")).toEqual([`busway_device_state{path="${SLOT1}/0x48",label="temp1",state="unknown"} 1`]);

  await server.close();
  expect(await lossOf(reservation.signal)).toMatchObject({ holdEnding: "shutdown" });
  expect(wire()).toContain("w@0x30:0107");
  const entries = readFileSync(auditLog, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(entries.filter(({ event }) => event !== "write")).toMatchObject([
    { event: "reservation", paths: [SLOT0], client: "owner" },
    { event: "reservation-end", ending: "released" },
    { event: "reservation", purpose: "soak", grantId: reservation.grantId },
    { event: "reservation-extend", extendedMs: 1000, expires: expires.toISOString() },
    { event: "refusal", reason: "RESERVED", path: `${SLOT1}/0x30` },
    { event: "reservation-end", ending: "shutdown", cleanupFailed: false },
  ]);
});
