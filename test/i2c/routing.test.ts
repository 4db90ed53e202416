import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { FAULTS } from "../../src/server/backends/sim/chip.js";
import { resolvePort } from "../../src/server/i2c/tree/resolve.js";
import { callerOf, coreOf, pick, portOf, randomTree, readByte, routeOf, SEED } from "../support/core.js";

const isRead = ({ messages }: { messages: readonly unknown[] }) => messages.length === 2;
const bursts = fc.array(fc.array(fc.nat(), { minLength: 1, maxLength: 4 }), { minLength: 8, maxLength: 20 });

test("with no faults, exactly the path is connected, by the fewest writes, closing before opening", async () => {
  const property = fc.asyncProperty(randomTree, bursts, async ({ devices, things }, choices) => {
    const { board, traffic } = await coreOf(devices);
    const read = async (path: string) => {
      expect(await readByte(board, path)).toBe(things.get(path));
      expect(traffic.at(-1)?.connected).toEqual(routeOf(portOf(path)));
      return traffic.splice(0).slice(0, -1);
    };
    // After a visit to every device, every mux that matters is known.
    for (const path of things.keys()) await read(path);
    let before = routeOf(portOf(pick(things.keys(), things.size - 1)));
    for (const choice of choices.flat()) {
      const path = pick(things.keys(), choice);
      const after = routeOf(portOf(path));
      const opened = after.filter((port) => !before.includes(port)).map(portOf);
      const closed = before
        .filter((port) => !after.includes(port))
        .map(portOf)
        .reverse();
      expect((await read(path)).map(({ answered }) => answered.flat())).toEqual(
        [...new Set([...closed, ...opened])].map((mux) => [mux]),
      );
      before = after;
    }
  });
  await fc.assert(property, { ...SEED, numRuns: 150 });
});

/** Each read that was sent reached its own chip alone, once. Each other transfer reached one mux at most. */
function checkTraffic(record, paths, results, muxes) {
  const failedMux = record.some((transfer) => !isRead(transfer) && transfer.failure);

  const sent = paths.filter(
    (_, index) => results[index]?.hop === undefined && results[index]?.reason !== "PORT_QUARANTINED",
  );
  expect(record.filter(isRead)).toHaveLength(sent.length);
  for (const [index, { answered, connected }] of record.filter(isRead).entries()) {
    for (const chips of answered) expect(chips).toEqual([sent[index]]);
    if (!failedMux) expect(connected).toEqual(routeOf(portOf(sent[index] ?? "")));
  }
  for (const { answered } of record.filter((transfer) => !isRead(transfer))) {
    expect(answered.flat().length).toBeLessThanOrEqual(1);
    expect(muxes).toEqual(expect.arrayContaining(answered.flat()));
  }
}

function checkResults(results, truths, seen: Map<string, number>) {
  for (const [index, result] of results.entries()) {
    if (typeof result === "number") expect(result).toBe(truths[index]);
    else if (result?.hop) expect(result.reason).toBeOneOf(["MUX_FAILED", "BUS_TIMEOUT"]);
    const outcome = typeof result === "number" ? "right" : (result?.reason ?? "");
    seen.set(outcome, (seen.get(outcome) ?? 0) + 1);
  }
}

test("under random faults and dead muxes, nothing reaches the wrong chip and no transfer is repeated", async () => {
  const seen = new Map<string, number>();
  const faults = fc.array(fc.oneof({ weight: 5, arbitrary: fc.constant(undefined) }, fc.constantFrom(...FAULTS)), {
    minLength: 100,
    maxLength: 200,
  });
  const deaths = fc.array(fc.option(fc.nat(), { freq: 2 }), { minLength: 20, maxLength: 20 });
  const property = fc.asyncProperty(
    randomTree,
    bursts,
    faults,
    deaths,
    async ({ devices, things, muxes, ports }, rounds, injected, dying) => {
      const { board, simulator, traffic } = await coreOf(devices);
      const upcoming = [...injected];
      simulator.intercept = () => upcoming.shift();
      const setDead = (dead: string | undefined) => {
        for (const mux of muxes) Object.assign(simulator.chip(mux) ?? {}, { fault: mux === dead ? "nack" : undefined });
      };

      for (const [round, burst] of rounds.entries()) {
        const death = dying[round];
        setDead(typeof death === "number" ? pick(muxes, death) : undefined);
        const paths = burst.map((choice) => pick(things.keys(), choice));
        const results = await Promise.all(paths.map((path) => readByte(board, path).catch((refusal) => refusal)));
        const record = traffic.splice(0);
        checkTraffic(record, paths, results, muxes);
        checkResults(
          results,
          paths.map((path) => things.get(path)),
          seen,
        );
      }

      // Once the faults stop, everything works again.
      upcoming.length = 0;
      setDead(undefined);
      for (const port of ports) resolvePort(board.policy, port).quarantine.worked();
      for (const [path, value] of things) expect(await readByte(board, path)).toBe(value);
    },
  );
  await fc.assert(property, { ...SEED, numRuns: 250 });
  for (const outcome of ["right", "MUX_FAILED", "BUS_TIMEOUT", "ADDRESS_NACK", "ARBITRATION_LOST"])
    expect(seen.get(outcome)).toBeGreaterThan(50);
});

test.each([
  ["pca9540", "1", "05", "00"],
  ["pca9542", "0", "04", "00"],
  ["pca9543", "1", "02", "00"],
  ["pca9544", "3", "07", "00"],
  ["pca9545", "3", "08", "00"],
  ["pca9546", "2", "04", "00"],
  ["pca9547", "7", "0f", "00"],
  ["pca9548", "7", "80", "00"],
  ["pca9846", "3", "08", "00"],
  ["pca9848", "6", "40", "00"],
  ["ltc4305", "2", "0340", "0300"],
  ["ltc4306", "1", "0380", "0300"],
  ["ltc4306", "4", "0310", "0300"],
])("a %s selects port %s with %s and closes with %s", async (part, port, select, close) => {
  const behind = `i2c1/0/0x70/${port}/0x48`;
  const devices = {
    "i2c1/0/0x70": part,
    "i2c1/0/0x20": "thing",
    [behind]: { part: "thing", sim: { registers: { 0: 7 } } },
  };
  for (const type of ["i2c", "smbus"]) {
    const { board, wire } = await coreOf(devices, { i2c1: { simulated: { type } } });
    expect(await readByte(board, behind)).toBe(7);
    await readByte(board, "i2c1/0/0x20");
    expect(wire()).toEqual([`w@0x70:${select}`, "w@0x48:00 r@0x48:1", `w@0x70:${close}`, "w@0x20:00 r@0x20:1"]);
  }
});

describe("a mux that does not answer", () => {
  const boardWith = (mux: object) =>
    coreOf({
      "i2c1/0/0x20": { part: "thing", sim: { registers: { 0: 1 } } },
      "i2c1/0/0x70": { part: "pca9548", ...mux },
      "i2c1/0/0x70/0/0x48": "thing",
      "i2c1/0/0x71": "pca9548",
      "i2c1/0/0x71/0/0x48": { part: "thing", sim: { registers: { 0: 2 } } },
      "i2c1/0/0x71/0/0x49": { part: "thing", sim: { registers: { 0: 3 } } },
    });

  test.each(["nack", "timeout"])("(%s) blocks only the addresses that are declared behind it", async (fault) => {
    const { board } = await boardWith({ sim: { control: 1, fault } });
    const refusal = { reason: fault === "nack" ? "MUX_FAILED" : "BUS_TIMEOUT", hop: "i2c1/0/0x70" };
    expect(await readByte(board, "i2c1/0/0x20")).toBe(1);
    expect(await readByte(board, "i2c1/0/0x71/0/0x49")).toBe(3);
    expect(await readByte(board, "i2c1/0/0x71/0/0x48")).toMatchObject({ ...refusal, path: "i2c1/0/0x71/0/0x48" });
    expect(await readByte(board, "i2c1/0/0x70/0/0x48")).toMatchObject({ ...refusal, wireTouched: true });
  });

  test("is absent if it is optional, and is used once it appears", async () => {
    const { board, simulator, wire } = await boardWith({ optional: true, sim: { present: false } });
    expect(await readByte(board, "i2c1/0/0x71/0/0x48")).toBe(2);
    wire();
    expect(await readByte(board, "i2c1/0/0x71/0/0x48")).toBe(2);
    expect(wire()).toEqual(["w@0x48:00 r@0x48:1"]);
    expect(await readByte(board, "i2c1/0/0x70/0/0x48")).toMatchObject({
      reason: "MUX_FAILED",
      message: expect.stringContaining("is absent"),
    });
    Object.assign(simulator.chip("i2c1/0/0x70") ?? {}, { present: true });
    expect(await readByte(board, "i2c1/0/0x70/0/0x48")).toBe(0);
  });
});

test("a mux is closed before it is forgotten", async () => {
  const { board, wire } = await coreOf({ "i2c1/0/0x70": "pca9548" });
  await readByte(board, "i2c1/0/0x70/2/0x48");
  wire();
  await board.removeDevice(callerOf(), board.policy, "i2c1/0/0x70");
  expect(wire()).toEqual(["w@0x70:00"]);
});
