/** How long what is known of a mux is relied on. The clock stands still unless a test moves it. */
import { describe, expect, test, vi } from "vitest";
import { stopClock } from "../support/clock.js";
import { boardOf, startRack } from "../support/rack.js";

const thing = (value: number) => ({ part: "thing", sim: { registers: { 0: value } } });
const DEVICES = {
  "i2c1/0/0x70": "pca9548",
  "i2c1/0/0x70/0/0x40": { ...thing(10), label: "near" },
  "i2c1/0/0x70/0/0x48": { part: "lm75", label: "temp", sim: { celsius: 21 } },
  "i2c1/0/0x70/0/0x50": { part: "at24c02", label: "rom", sim: { "write-ms": 0 } },
  "i2c1/0/0x70/1/0x40": { ...thing(11), label: "far" },
  "i2c1/0/0x71": "pca9548",
  "i2c1/0/0x71/2/0x40": { ...thing(22), label: "other" },
  "i2c1/0/0x30": { ...thing(1), label: "trunk" },
};
const ROUTE = ["w@0x71:00", "w@0x70:01"];
const READ = "w@0x40:00 r@0x40:1";

/** The route to `near` has just been set, and the record of the traffic is empty. */
async function setUp(controller: object = { "trust-ms": 100 }, devices: object = {}) {
  stopClock();
  const rack = await startRack(boardOf({ ...DEVICES, ...devices }, { i2c1: { simulated: {}, ...controller } }));
  const client = await rack.connect();
  const near = client.device("near");
  await near.readByte(0);
  rack.wire();
  /** As another process would. */
  const move = (path: string, control: number) => {
    const { model } = rack.chip(path);
    model.write(control);
    model.stop();
  };
  /** Lets time pass, and waits for whatever the server begins meanwhile. */
  const pass = async (ms: number) => {
    await vi.advanceTimersByTimeAsync(ms);
    while (!rack.server.board.tree.controllers.get("i2c1")?.lock.isFree) await new Promise(setImmediate);
  };
  return { ...rack, client, near, move, pass };
}

describe("what is known of a mux", () => {
  test("is relied on until trust-ms is over, and reads do not renew it", async () => {
    const { near, wire, move, pass } = await setUp();
    await pass(99);
    await near.readByte(0);
    expect(wire()).toEqual([READ]);
    move("i2c1/0/0x70", 0x02);
    move("i2c1/0/0x71", 0x04);
    await pass(1);
    expect(await near.readByte(0)).toBe(10);
    expect(wire()).toEqual([...ROUTE, READ]);
  });

  test("is shown as unknown once it has expired", async () => {
    const { client, pass } = await setUp();
    const states = async () => (await client.tree()).devices.flatMap(({ mux }) => mux?.state ?? []);
    expect(await states()).toEqual(["open", "closed"]);
    await pass(100);
    expect(await states()).toEqual(["unknown", "unknown"]);
  });

  test("lasts for one transaction with a trust-ms of 0", async () => {
    const { client, near, wire } = await setUp({ "trust-ms": 0 });
    await Promise.all([near.readByte(0), near.readByte(0)]);
    expect(wire()).toEqual([...ROUTE, READ, ...ROUTE, READ]);
    await client.batch([near.steps.readByte(0), near.steps.readByte(0)]);
    expect(wire()).toEqual([...ROUTE, READ, READ]);
  });

  test("does not outlast a grant", async () => {
    const { client, wire, move } = await setUp();
    move("i2c1/0/0x70", 0x02);
    const read = () => client.withLock("i2c1", (hold) => hold.device("near").readByte(0));
    expect([await read(), await read()]).toEqual([10, 10]);
    expect(wire()).toEqual([...ROUTE, READ, ...ROUTE, READ]);
  });

  test.each([
    ["a register", (near) => near.writeByte(1, 2), "w@0x40:0102"],
    ["a bare command", (near) => near.sendByte(3), "w@0x40:03"],
    ["a write that reads too", (near) => near.transfer({ write: [1, 2], read: 1 }), "w@0x40:0102 r@0x40:1"],
  ])("is never relied on for %s", async (_, change, traffic) => {
    const { near, wire } = await setUp();
    await change(near);
    expect(wire()).toEqual([...ROUTE, traffic]);
  });

  test("is not relied on for the read of a read-modify-write", async () => {
    const { client, near, move } = await setUp();
    move("i2c1/0/0x70", 0x02);
    await client.device("near").registers().update(0, 0x80, 0x80);
    expect(await near.readByte(0)).toBe(0x80 | 10);
  });

  test("is not relied on for any page of an EEPROM write", async () => {
    const { client, simulator, move, wire } = await setUp(undefined, {
      "i2c1/0/0x70/1/0x50": { part: "at24c02", label: "identity", "read-only": true, sim: { "write-ms": 0 } },
    });
    // Straight after each page, another process moves the mux to a port that has an EEPROM at the same address.
    let wasPage = false;
    simulator().intercept = ([first]) => {
      if (wasPage) move("i2c1/0/0x70", 0x02);
      wasPage = first?.kind === "write" && first.data.length > 1;
      return undefined;
    };
    const data = Uint8Array.from({ length: 24 }, (_, index) => index);
    const outcome = await client
      .eeprom("rom")
      .write(0, data)
      .catch((error) => error.reason);
    simulator().intercept = undefined;
    const traffic = wire();
    const pages = traffic.flatMap((line, index) => (/^w@0x50:\w{4,}$/.test(line) ? [index] : []));
    expect(pages.length).toBeGreaterThan(0);
    for (const index of pages) expect(traffic.slice(index - 2, index)).toEqual(ROUTE);
    expect(await client.eeprom("identity").read(0, 24)).toEqual(new Uint8Array(24).fill(0xff));
    if (typeof outcome !== "string") expect(await client.eeprom("rom").read(0, 24)).toEqual(data);
  });

  test("is not doubted at all on a simulated controller with no trust-ms", async () => {
    const { client, near, wire, pass, server } = await setUp({});
    await pass(5000);
    await near.writeByte(1, 2);
    await client.withLock("i2c1", (hold) => hold.device("near").readByte(0));
    await server.close();
    expect(wire()).toEqual(["w@0x40:0102", READ]);
  });
});

describe("after a mux has lost power", () => {
  test("a client's transfer fails once, is not repeated, and the next one works", async () => {
    const { near, chip, wire } = await setUp();
    chip("i2c1/0/0x70").model.reset?.();
    await expect(near.readByte(0)).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
    expect(await near.readByte(0)).toBe(10);
    expect(wire()).toEqual([`${READ} ADDRESS_NACK`, "w@0x70:01", READ]);
  });

  test.each([
    ["a sweep", async (client) => (await client.readSensors("temp"))[0].value, 21],
    ["an EEPROM read", async (client) => [...(await client.eeprom("rom").read(0, 1))], [0xff]],
    ["a check", async (client) => (await client.check("temp")).map(({ error }) => error), [undefined]],
  ])("%s succeeds on its second try", async (_, read, wanted) => {
    const { client, chip } = await setUp();
    chip("i2c1/0/0x70").model.reset?.();
    expect(await read(client)).toEqual(wanted);
  });

  test("a driver gets one more try, and no more", async () => {
    const { client, chip, wire } = await setUp();
    chip("i2c1/0/0x70/0/0x48").present = false;
    expect(await client.readSensors("temp")).toMatchObject([{ error: { reason: "ADDRESS_NACK" } }]);
    const failed = "w@0x48:00 r@0x48:2 ADDRESS_NACK";
    expect(wire()).toEqual([failed, "w@0x70:01", failed]);
  });

  test("a scan's silences cost no mux writes", async () => {
    const { client, wire } = await setUp();
    await client.scan("i2c1/0/0x70/0");
    expect(wire().filter((line) => /^w@0x7[01]:\w\w$/.test(line)).length).toBeLessThan(6);
  });
});

describe("an optional mux", () => {
  const OPTIONAL = { "i2c1/0/0x71": { part: "pca9548", optional: true } };

  test("that was absent, and comes back open, is closed once trust-ms is over", async () => {
    const { near, chip, move, pass } = await setUp(undefined, OPTIONAL);
    chip("i2c1/0/0x71").present = false;
    await pass(100);
    expect(await near.readByte(0)).toBe(10);
    chip("i2c1/0/0x71").present = true;
    move("i2c1/0/0x71", 0x04);
    await pass(100);
    expect(await near.readByte(0)).toBe(10);
  });

  test("that somebody else opened, and that then fell silent, gets neither a read nor a write meant for another", async () => {
    const { near, chip, move, pass, simulator } = await setUp(undefined, OPTIONAL);
    move("i2c1/0/0x71", 0x04);
    chip("i2c1/0/0x71").fault = "nack";
    const failure = { reason: "MUX_FAILED", hop: "i2c1/0/0x71" };
    await expect(near.writeByte(1, 2)).rejects.toMatchObject(failure);
    await pass(100);
    await expect(near.readByte(0)).rejects.toMatchObject(failure);
    const messages = simulator().traffic?.flatMap((transfer) => transfer.messages);
    expect(messages?.filter(({ address, data }) => address === 0x40 && data?.length !== 0)).toEqual([]);
  });

  test("that is absent costs traffic once for each trust-ms, beside another that is absent too", async () => {
    const second = { "i2c1/0/0x74": { part: "pca9543", optional: true }, "i2c1/0/0x74/0/0x40": thing(40) };
    const { near, chip, wire, pass } = await setUp(undefined, { ...OPTIONAL, ...second });
    for (const mux of ["0x71", "0x74"]) chip(`i2c1/0/${mux}`).present = false;
    await pass(100);
    expect(await near.readByte(0)).toBe(10);
    wire();
    await near.readByte(0);
    expect(wire()).toEqual([READ]);
  });

  test("that falls silent while open is not taken for absent until what is behind it has gone too", async () => {
    const { client, near, chip } = await setUp(undefined, OPTIONAL);
    await client.device("other").readByte(0);
    chip("i2c1/0/0x71").fault = "nack";
    await expect(near.readByte(0)).rejects.toMatchObject({ reason: "MUX_FAILED", hop: "i2c1/0/0x71" });
    expect(await client.device("trunk").readByte(0)).toBe(1);
    chip("i2c1/0/0x71").present = false;
    expect(await near.readByte(0)).toBe(10);
  });
});

describe("an idle controller", () => {
  test("has its muxes closed a second after the last traffic, once", async () => {
    const { near, wire, pass } = await setUp();
    await pass(900);
    await near.readByte(0);
    wire();
    await pass(999);
    expect(wire()).toEqual([]);
    await pass(1);
    expect(wire()).toEqual(["w@0x70:00"]);
    await pass(5000);
    expect(wire()).toEqual([]);
  });

  test("is not one that is held", async () => {
    const { client, wire, pass } = await setUp();
    const hold = await client.lock("i2c1");
    await vi.advanceTimersByTimeAsync(1500);
    expect(wire()).toEqual([]);
    await hold.release();
    await pass(1000);
    expect(wire()).toEqual(["w@0x70:00"]);
  });

  test.each([
    ["close", ["w@0x70:00"]],
    ["keep", []],
    [5, ["w@0x70:20"]],
  ])("treats a mux with idle: %s so, and the same at shutdown", async (idle, traffic) => {
    const { near, wire, pass, server } = await setUp(undefined, { "i2c1/0/0x70": { part: "pca9548", idle } });
    await pass(1000);
    expect(wire()).toEqual(traffic);
    expect(await near.readByte(0)).toBe(10);
    wire();
    await server.close();
    expect(wire()).toEqual(traffic);
  });

  test("has nested muxes closed deepest first", async () => {
    const inner = { "i2c1/0/0x70/3/0x74": "pca9543", "i2c1/0/0x70/3/0x74/1/0x40": thing(31) };
    const { client, wire, pass } = await setUp(undefined, inner);
    await client.device("i2c1/0/0x70/3/0x74/1/0x40").readByte(0);
    wire();
    await pass(1000);
    expect(wire()).toEqual(["w@0x71:00", "w@0x70:08", "w@0x74:00", "w@0x70:00"]);
  });

  test("cannot be told to park on a port that the mux lacks", async () => {
    await expect(startRack(boardOf({ "i2c1/0/0x70": { part: "pca9543", idle: 2 } }))).rejects.toThrow(
      /idle must be close, keep or one of its ports \(0, 1\), not 2/,
    );
  });
});
