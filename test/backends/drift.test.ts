import { expect, onTestFinished, test, vi } from "vitest";
import { busway } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

/** Each reading's values at steps of 3.5 s of the clock that the models go by. */
async function histories(client, rounds = 14, check?) {
  const now = performance.now.bind(performance);
  let skippedMs = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + skippedMs);
  onTestFinished(() => clock.mockRestore());
  const values = new Map<string, number[]>();
  for (let round = 0; round < rounds; round++, skippedMs += 3500) {
    const readings = await client.readSensors();
    for (const { label, name, value } of readings)
      values.set(`${label} ${name}`, [...(values.get(`${label} ${name}`) ?? []), value]);
    check?.(readings);
  }
  clock.mockRestore();
  return values;
}

const moving = (values: Map<string, number[]>) =>
  [...values].filter(([, some]) => new Set(some).size > 1).map(([key]) => key);

test("the demo rack is still unless it is asked to drift, and then stays near the same values, with one warning", async () => {
  const hasOneWarning = (readings) =>
    expect(readings.filter(({ state }) => state !== "ok")).toMatchObject([{ alias: "NIC0_ASIC", state: "warning" }]);
  const still = await histories(await (await startRack()).connect(), 3, hasOneWarning);
  expect(moving(still)).toEqual([]);
  const drifting = await histories(await (await startRack(undefined, { drift: true })).connect(), 14, hasOneWarning);
  expect(moving(drifting)).toEqual([...still.keys()].filter((key) => !key.startsWith("nic0-optic")));
  for (const [key, values] of drifting) {
    const [rest] = still.get(key);
    const most = /temp|local|remote/.test(key) ? 2.5 : Math.abs(rest) * 0.08;
    for (const value of values) expect(Math.abs(value - rest), key).toBeLessThanOrEqual(most);
  }
});

test("described parts drift too, but a pinned register and an output that was set do not", async () => {
  const devices = {
    "i2c1/0/0x4c": { part: "tmp464", label: "plain", unused: ["remote1", "remote2", "remote3", "remote4"] },
    "i2c1/0/0x40": { part: "tda38640", label: "rail", sim: { commands: { "0x8d": 40 } } },
    "i2c1/0/0x58": { part: "pmbus", label: "supply" },
  };
  const client = await (await startRack(boardOf(devices), { drift: true })).connect();
  await client.device("supply").writeWord(0x21, 0x0c00);
  const values = await histories(client);
  expect(moving(values)).toEqual(expect.arrayContaining(["plain local", "rail vin", "supply iout0"]));
  expect([new Set(values.get("rail temp1")), new Set(values.get("supply vout0"))]).toEqual([
    new Set([40]),
    new Set([3]),
  ]);
});

test("--drift is refused without the simulator", async () => {
  const refusal = await busway("", "serve --drift --board no-such-board.yaml");
  expect(refusal).toMatchObject({ status: 2, stderr: "busway: --drift needs --simulate\n" });
});
