import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { visitingOrder } from "../../src/server/devices/order.js";
import { resolveDevice } from "../../src/server/i2c/tree/resolve.js";
import { coreOf, pick, portOf, randomTree, readByte, routeOf, SEED } from "../support/core.js";
import { busway, startCli } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const lm75 = (celsius: number, more = {}) => ({ part: "lm75", sim: { celsius, ...more } });

test.each(["i2c", "smbus"])("each family's driver reads its model, on an %s controller", async (type) => {
  const parts = "lm75 lm75b tmp112 lm76 lm77 jc42 ts5111 spd5118 tmp401 tmp432 tmp421 tmp423".split(" ");
  const declare = (part: string) => ({
    part,
    sim: { celsius: -12.5, ...(part.startsWith("tmp4") && { extended: true }) },
  });
  const devices = Object.fromEntries(parts.map((part, index) => [`i2c1/0/${0x20 + index}`, declare(part)]));
  const rack = await startRack(
    boardOf(
      { ...devices, "i2c1/0/0x40": { part: "ina226", "shunt-ohms": 0.001, sim: { volts: 12, amps: 5 } } },
      { i2c1: { simulated: { type } } },
    ),
  );
  const readings = await (await rack.connect()).readSensors();
  expect(readings.map(({ value, unit }) => `${value} ${unit}`)).toEqual([
    ...Array(19).fill("-12.5 °C"),
    "12 V",
    "5 A",
    "60 W",
  ]);
});

test("one dead sensor gives one error, and an optional one that is absent gives none", async () => {
  const rack = await startRack(
    boardOf({
      "i2c1/0/0x48": { ...lm75(20), label: "inlet" },
      "i2c1/0/0x49": { ...lm75(0, { present: false }), optional: true },
      "i2c1/0/0x4c": { part: "tmp432", sim: { present: false } },
      "i2c1/0/0x4d": lm75(30),
    }),
  );
  expect(await (await rack.connect()).readSensors("i2c1")).toEqual([
    {
      path: "i2c1/0/0x48",
      label: "inlet",
      name: "temp",
      kind: "temperature",
      value: 20,
      state: "ok",
      unit: "°C",
      time: expect.any(Date),
    },
    expect.objectContaining({
      path: "i2c1/0/0x4c",
      kind: "temperature",
      error: expect.objectContaining({ reason: "ADDRESS_NACK" }),
    }),
    expect.objectContaining({ path: "i2c1/0/0x4d", value: 30 }),
  ]);
  expect(await busway(rack.address, "sensors")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/inlet +temp +20 °C/),
    stderr: expect.stringContaining("1 sensor failed"),
  });
});

test("a sweep gives up on a stuck bus, and still reads the other controllers", async () => {
  const many = Object.fromEntries(
    Array.from({ length: 20 }, (_, index) => [`i2c1/0/${0x20 + index}`, lm75(1, { fault: "shorted" })]),
  );
  const rack = await startRack(
    boardOf({ ...many, "i2c2/0/0x48": lm75(7) }, { i2c1: { simulated: {} }, i2c2: { simulated: {} } }),
  );
  const readings = await (await rack.connect()).readSensors();
  expect(readings.map(({ value, error }) => error?.reason ?? value)).toEqual([...Array(20).fill("BUS_TIMEOUT"), 7]);
  expect(rack.wire().length).toBeLessThanOrEqual(5);
});

test("no other order of a sweep needs fewer mux writes", async () => {
  const writes = (from: string, to: string) => {
    const [a, b] = [routeOf(from), routeOf(to)];
    return new Set([...a.filter((port) => !b.includes(port)), ...b.filter((port) => !a.includes(port))].map(portOf))
      .size;
  };
  const fewest = (from: string, ports: string[]): number =>
    ports.length === 0
      ? 0
      : Math.min(
          ...ports.map(
            (port) =>
              writes(from, port) +
              fewest(
                port,
                ports.filter((other) => other !== port),
              ),
          ),
        );
  const property = fc.asyncProperty(
    randomTree,
    fc.array(fc.nat(), { minLength: 3, maxLength: 6 }),
    fc.nat(),
    async ({ devices, things }, choices, last) => {
      const { board } = await coreOf(devices);
      const start = pick(things.keys(), last);
      await readByte(board, start);
      const wanted = [...new Set(choices.map((choice) => resolveDevice(board.policy, pick(things.keys(), choice))))];
      const ports = visitingOrder(pick(board.tree.controllers.values(), 0), wanted).map(({ port }) => port.path);
      expect(ports).toHaveLength(wanted.length);
      expect(ports.reduce((sum, port, index) => sum + writes(ports[index - 1] ?? portOf(start), port), 0)).toBe(
        fewest(portOf(start), [...new Set(ports)]),
      );
    },
  );
  await fc.assert(property, { ...SEED, numRuns: 600 });
});

test("a driver finds its page afresh every time, and works inside the caller's hold", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x50": { part: "spd5118", sim: { celsius: 40 } } }));
  await (await rack.connect()).withLock("i2c1", async (hold) => {
    await hold.device("i2c1/0/0x50").writeByte(0x0b, 5);
    rack.wire();
    expect(await hold.readSensors()).toMatchObject([{ value: 40 }]);
    expect(rack.wire()).toContain("w@0x50:0b00");
  });
});

describe("the sensor stream", () => {
  test("is one poll for all subscribers", async () => {
    const rack = await startRack(boardOf({ "i2c1/0/0x48": lm75(20) }));
    const watch = async () => {
      let rounds = 0;
      for await (const round of (await rack.connect()).watchSensors("i2c1", { intervalMs: 100 })) {
        expect(round).toMatchObject([{ value: 20 }]);
        if (++rounds === 10) break;
      }
    };
    const began = performance.now();
    await Promise.all(Array.from({ length: 8 }, watch));
    // One read for each tick, and one for each subscriber's arrival.
    expect(rack.wire().length).toBeLessThanOrEqual((performance.now() - began) / 100 + 1 + 8);
  });

  test("gives a slow subscriber the latest round, not a backlog", async () => {
    const rack = await startRack(boardOf({ "i2c1/0/0x48": lm75(20) }));
    const rounds = (await rack.connect()).watchSensors("", { intervalMs: 10 });
    await rounds.next();
    const polls = (count: number) =>
      vi.waitUntil(() => (rack.simulator().traffic?.length ?? 0) >= count, { timeout: 20_000 });
    await polls(20);
    rack.chip("i2c1/0/0x48").present = false;
    rack.wire();
    await polls(10);
    expect((await rounds.next()).value).toMatchObject([{ error: { reason: "ADDRESS_NACK" } }]);
    await rounds.return();
  });

  test("queues behind a hold, and says who has it", async () => {
    const rack = await startRack(boardOf({ "i2c1/0/0x48": lm75(20) }));
    const client = await rack.connect();
    await client.lock("i2c1", { purpose: "flashing" });
    for await (const [reading] of client.watchSensors("", { intervalMs: 100 })) {
      if (!reading) continue;
      expect(reading.error).toMatchObject({ reason: "LOCK_BUSY", holder: { purpose: "flashing" } });
      break;
    }
    expect(rack.wire()).toEqual([]);
  });

  test("is a table with a history in the CLI", async () => {
    const rack = await startRack(boardOf({ "i2c1/0/0x48": lm75(20) }));
    const watcher = startCli(["sensors", "--watch", "--interval", "20ms", "--server", rack.address]);
    await watcher.printed(/20 °C +▄▄▄/);
    watcher.child.kill("SIGINT");
    expect((await watcher.exited).status).toBe(0);
  });
});

test("controls are listed, checked and run", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x48": { part: "lm75", label: "t" } }));
  const client = await rack.connect();
  expect((await client.controls("t")).map(({ name, writes }) => [name, writes])).toEqual([
    ["limits", false],
    ["set-limit", true],
  ]);
  await expect(client.runControl("t", "clear-faults")).rejects.toMatchObject({ reason: "UNSUPPORTED" });
  for (const values of [
    { limit: "high" },
    { limit: "hi", value: 1 },
    { limit: "high", value: 200 },
    { limit: "high", value: "" },
    { limit: "high", value: 1, x: 1 },
  ]) {
    await expect(client.runControl("t", "set-limit", values)).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
  }
  expect(rack.wire()).toEqual([]);
  expect((await busway(rack.address, "device control t set-limit limit=high value=-10.5")).stdout).toBe(
    "high: -10.5\n",
  );
  expect(rack.wire()).toContain("w@0x48:03f580");
  expect(await client.runControl("t", "limits")).toEqual({ hysteresis: 75, high: -10.5 });
});

test("check tells verified, present, absent and failed apart, and fails only for what is required", async () => {
  const rack = await startRack(
    boardOf({
      "i2c1/0/0x48": "lm75",
      "i2c1/0/0x49": { ...lm75(0, { present: false }), optional: true },
      "i2c1/0/0x4c": "tmp431",
      "i2c1/0/0x4d": "tmp421",
      "i2c1/0/0x70": { part: "pca9548", optional: true, sim: { present: false } },
      "i2c1/0/0x70/0/0x50": "at24c02",
    }),
  );
  const client = await rack.connect();
  const results = async () => (await client.check()).map(({ result, required }) => `${result}${required ? "" : "?"}`);
  expect(await results()).toEqual(["present", "absent?", "verified", "verified", "absent?", "absent?"]);
  expect((await busway(rack.address, "check")).status).toBe(0);
  rack.chip("i2c1/0/0x48").present = false;
  expect((await busway(rack.address, "check")).status).toBe(1);
  await client.addDevice("i2c1/0/0x4e", { part: "tmp432" });
  Object.assign(rack.chip("i2c1/0/0x4e").model, { read: () => 0x55 });
  expect(await client.check("i2c1/0/0x4e")).toMatchObject([{ result: "failed", detail: "ID 0x5555, not 0x5532" }]);
});
