import { expect, test } from "vitest";
import { EVENTS_KEPT } from "../../src/server/devices/event-log.js";
import { until } from "../support/clock.js";
import { busway } from "../support/process.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";
import { follow, LIMITS, startBoard } from "./support.js";

const [INLET, FRU] = ["i2c1/0/0x48", "i2c1/0/0x50"];
const DEVICES = {
  [INLET]: { part: "lm75", label: "inlet", sensors: { temp: { ...LIMITS, alias: "T" } } },
  [FRU]: { part: "at24c02", optional: true },
};

/** A chip that fails after its reading, and before its limits, would give an alarm that cannot be read as well. */
const betweenLooks = (client, change: () => unknown) => client.withLock("i2c1", async () => change());

test("a stream notices each change although no client reads, and reports it once", async () => {
  const { client, heat, chip } = await startBoard(DEVICES);
  const events = await follow(client);
  await heat(INLET, 60);
  expect(await events.reaches("warning")).toMatchObject({
    kind: "sensor",
    label: "inlet",
    sensor: "temp",
    alias: "T",
    previous: "ok",
    reading: { value: 60 },
    message: "T (temp) is 60 °C, above its high-warning limit of 50 °C",
  });
  await heat(INLET, 90);
  await events.seen(({ kind }) => kind === "alarm");
  chip(FRU).present = false;
  await events.reaches("absent");
  await betweenLooks(client, () => (chip(INLET).present = false));
  await events.reaches("missing");
  await heat(INLET, 25);
  chip(INLET).present = true;
  await events.reaches("ok");
  await client.removeDevice(FRU);
  await events.reaches("removed");
  expect(events.lines()).toEqual([
    `sensor ${INLET} warning`,
    `sensor ${INLET} critical`,
    `alarm ${INLET} warning`,
    `device ${FRU} absent`,
    `device ${INLET} missing`,
    `device ${INLET} present`,
    `sensor ${INLET} ok`,
    `alarm ${INLET} ok`,
    `device ${FRU} removed`,
  ]);
});

test("the server reads nothing while nobody listens, but logs what a client's own read shows", async () => {
  const { client, heat, wire, server } = await startBoard(DEVICES);
  await heat(INLET, 60);
  await client.tree();
  expect([wire(), server.board.events.count]).toEqual([[], 0]);
  await client.readSensors();
  await heat(INLET, 25);
  await client.readSensors();
  const events = await follow(client);
  expect(events.all.map(({ kind, state }) => state ?? kind)).toEqual(["warning", "ok", "started"]);

  events.stop();
  const isQuiet = async () => {
    wire();
    await new Promise((resolve) => setTimeout(resolve, 100));
    return wire().length === 0;
  };
  await until(isQuiet);
});

test("a quarantine is an event, and so is its end", async () => {
  const behind = "i2c1/0/0x70/2/0x48";
  const { client, chip } = await startBoard({ "i2c1/0/0x70": "pca9548", [behind]: "lm75" });
  const events = await follow(client, behind);
  await betweenLooks(client, () => (chip(behind).fault = "timeout"));
  await events.reaches("quarantined");
  chip(behind).fault = undefined;
  await client.retryPort("i2c1/0/0x70/2");
  await events.reaches("present");
  expect(events.lines()).toEqual([
    `device ${behind} unknown`,
    "port i2c1/0/0x70/2 quarantined",
    "port i2c1/0/0x70/2 ok",
    `device ${behind} present`,
  ]);
});

test("a hold is no event, and a stream outlives the device that it names", async () => {
  const { client, server } = await startBoard(DEVICES);
  const events = await follow(client, "inlet");
  let wasKeptOut = false;
  server.board.onSample = ({ failure }) => (wasKeptOut ||= failure?.reason === "LOCK_BUSY");
  await client.withLock("i2c1", () => until(() => wasKeptOut), { idleMs: 60_000 });
  await client.removeDevice("inlet");
  await client.addDevice(INLET, { part: "lm75", sensors: { temp: { "high-warning": 20 } } });
  await events.reaches("warning");
  expect(events.lines()).toEqual([`device ${INLET} removed`, `device ${INLET} added`, `sensor ${INLET} warning`]);
});

test("a reader goes on from an id or a time, and is told what it has missed", async () => {
  const { client, server } = await startBoard(DEVICES);
  const add = (count: number, time: number) => {
    for (let n = 0; n < count; n++) server.board.events.add({ kind: "device", path: FRU, state: "added", time });
  };
  const from = async (since) => {
    const events = await follow(client, "", { since });
    events.stop();
    return events;
  };
  const at = (ms: number) => server.board.events.startedAt + ms;
  add(2, at(1000));
  const [first, , started] = (await from(undefined)).all;
  expect((await from(first.id)).lines()).toHaveLength(1);
  expect((await from(started.id)).lines()).toEqual([]);
  add(1, at(2000));
  expect((await from(new Date(at(1500)))).lines()).toHaveLength(1);
  // That was in an earlier run of the server, if there was one.
  expect((await from(new Date(at(-1)))).all[0]).toEqual({ kind: "lost" });
  add(EVENTS_KEPT + 4, at(3000));
  const late = (await from(started.id)).lines();
  expect([late[0], late.length]).toEqual(["lost 5", 1 + EVENTS_KEPT]);
  expect((await from(new Date(at(1500)))).all[0]).toEqual({ kind: "lost" });

  const restarted = await startBoard(DEVICES);
  expect((await follow(restarted.client, "", { since: started.id })).all[0]).toEqual({ kind: "lost" });
  for (const since of ["yesterday", `${started.id}99999`, 7, new Date(Number.NaN)])
    await expect(from(since)).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
});

test("a tenant gets only the events of what it may read, and its stream looks at nothing else", async () => {
  const access = accessOf({ root: ROOT_GRANTS, some: [{ path: FRU, allow: ["read"] }] });
  const { client, connect, heat, chip, wire } = await startBoard(DEVICES, { access });
  await heat(INLET, 60);
  await client.health();
  wire();
  const some = await connect({ token: "some" });
  const events = await follow(some);
  chip(FRU).present = false;
  await events.reaches("absent");
  expect(events.lines()).toEqual([`device ${FRU} absent`]);
  expect(wire().filter((line) => line.includes("0x48"))).toEqual([]);
  await expect(follow(some, INLET)).rejects.toMatchObject({ reason: "PERMISSION_DENIED" });
});

test("the command merges several servers' events, and one that is down spoils no other", async () => {
  const [hot, down] = [await startBoard(DEVICES), await startBoard({})];
  await hot.heat(INLET, 60);
  await down.server.close();
  const { status, stdout, stderr } = await busway(`${hot.address},${down.address}`, "events --no-follow --since 1m");
  expect(status).toBe(1);
  const [missed, ...lines] = stdout.split(/^/m);
  expect(missed).toBe(`${hot.address}  … earlier events missed\n`);
  expect(lines.join("")).toMatch(
    new RegExp(`^${hot.address}  \\S+Z  warning +${INLET} \\(inlet\\)  T \\(temp\\) is 60 °C.*\n$`),
  );
  expect(stderr).toContain(`${down.address}: `);
  expect((await busway(hot.address, "events --since soon")).status).toBe(2);
});
