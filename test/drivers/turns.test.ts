/** How long a driver keeps others waiting, for the controller or for an EEPROM. */
import { describe, expect, test, vi } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import { Lifetime } from "../../src/common/lifetime.js";
import { findControl, runControl } from "../../src/server/devices/control.js";
import { toMessages } from "../../src/server/i2c/protocol/smbus.js";
import { resolveDevice } from "../../src/server/i2c/tree/resolve.js";
import { cyclesOf, cyclesPerMs } from "../../src/server/i2c/wire/admit.js";
import { callerOf, coreOf, readByte } from "../support/core.js";
import { stopNow } from "./pmbus-device.js";

const PATH = "i2c1/0/0x50";
const OTHER = "i2c1/0/0x48";
const ignore = (): void => {};

async function boardWith(declaration: object, type = "i2c") {
  const core = await coreOf({ [PATH]: declaration, [OTHER]: "lm75" }, { i2c1: { simulated: { type } } });
  return { ...core, device: resolveDevice(core.board.policy, PATH) };
}

test.each([
  ["at24c1024", "i2c"],
  ["at24c1024", "smbus"],
  ["at24c16", "smbus"],
  ["spd5118", "i2c"],
])("no turn of a %s on an %s controller is longer than its caller's limit", async (part, type) => {
  const { board, simulator, device } = await boardWith({ part, sim: { "write-ms": 0 } }, type);
  const { controller } = device.port;
  // Time passes only as the wire would take it.
  stopNow();
  const turnsMs: number[] = [];
  board.tree.events.on("waited", () => turnsMs.push(0));
  const run = simulator.run.bind(simulator);
  simulator.run = (steps) => {
    for (const { transfer } of steps) {
      const ms = cyclesOf(transfer.kind === "i2c" ? transfer.messages : toMessages(transfer)) / cyclesPerMs(controller);
      turnsMs.push((turnsMs.pop() ?? 0) + ms);
      vi.advanceTimersByTime(ms);
    }
    return run(steps);
  };

  const caller = callerOf("brief", { maxTurnMs: 12 });
  const data = Uint8Array.from({ length: 1024 }, (_, index) => index * 7 + (index >> 8));
  await board.eeproms.write(caller, device, 0, data, ignore);
  expect(await board.eeproms.read(caller, device, 0, data.length, ignore)).toEqual(data);
  expect(Math.max(...turnsMs)).toBeGreaterThan(3);
  expect(Math.max(...turnsMs)).toBeLessThanOrEqual(12);
});

describe("one who waits for an EEPROM", () => {
  /** A write that has begun, and stays on the wire until it is let go. */
  async function busyEeprom() {
    const { board, simulator, device } = await boardWith({ part: "at24c02", sim: { "write-ms": 0 } });
    let letGo = ignore;
    const stalled = new Promise<undefined>((resolve) => (letGo = () => resolve(undefined)));
    simulator.intercept = () => stalled;
    const writing = board.eeproms.write(callerOf("writer"), device, 0, new Uint8Array(16).fill(7), ignore);
    const read = (terms = {}) => board.eeproms.read(callerOf("reader", terms), device, 0, 16, ignore);
    return { read, letGo, writing };
  }

  test("is freed as soon as it is cancelled, and the next still gets its turn", async () => {
    const { read, letGo, writing } = await busyEeprom();
    const lifetime = new Lifetime();
    const [cancelled, patient] = [read({ lifetime }), read()];
    lifetime.end(new BuswayError("CANCELLED", "the caller left"));
    await expect(cancelled).rejects.toMatchObject({ reason: "CANCELLED" });
    letGo();
    await writing;
    expect(await patient).toEqual(new Uint8Array(16).fill(7));
  });

  test("is told who has it when its wait runs out", async () => {
    const { read, letGo, writing } = await busyEeprom();
    await expect(read({ waitUntil: performance.now() + 5 })).rejects.toMatchObject({
      reason: "LOCK_BUSY",
      holder: { client: "writer" },
    });
    letGo();
    await writing;
  });
});

test("a PMBus part's rests count against the time that others may be kept waiting", async () => {
  const { board, device } = await boardWith({ part: "pmbus", pages: 32 });
  const caller = callerOf("slow", { tenant: "a", maxTurnMs: 20 });
  const clearing = runControl(caller, device, findControl(device, "clear-faults"), []);
  const waiting = readByte(board, OTHER, callerOf("other", { tenant: "b" }));
  await expect(clearing).rejects.toMatchObject({ reason: "LIMIT_EXCEEDED" });
  expect(await waiting).toBe(25);
});

test("an adm1272 is left sampling although the caller leaves while it is being set up", async () => {
  const { simulator, device, wire } = await boardWith({ part: "adm1272" });
  const lifetime = new Lifetime();
  simulator.intercept = ([first]) => {
    if (first?.kind === "write" && first.data.length > 1) lifetime.end(new BuswayError("CANCELLED", "the caller left"));
    return undefined;
  };
  const starting = runControl(callerOf("brief", { lifetime }), device, findControl(device, "start-sampling"), []);
  await expect(starting).rejects.toMatchObject({ reason: "CANCELLED" });
  expect(wire().slice(-2)).toEqual(["w@0x50:d300", "w@0x50:d301"]);
});
