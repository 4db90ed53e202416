import { join } from "node:path";
import { expect, test } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import { serverCaller } from "../../src/server/i2c/lock/caller.js";
import { skippingClock, until } from "../support/clock.js";
import { ROOT, start } from "../support/process.js";
import { LIMITS, startBoard } from "./support.js";

const INLET = 'path="i2c1/0/0x48",label="",sensor="temp",alias="T"';
const DEVICES = {
  "i2c1/0/0x48": { part: "lm75", sim: { celsius: 60 }, sensors: { temp: { ...LIMITS, alias: "T" } } },
  "i2c1/0/0x58": { part: "pmbus", sim: { commands: { "0x7d": 0x80 } } },
  "i2c1/0/0x59": { part: "pmbus", optional: true },
};

async function startScraped(options = {}) {
  const board = await startBoard(DEVICES, { metrics: "127.0.0.1:0", ...options });
  board.chip("i2c1/0/0x59").present = false;
  const scrape = async () => (await (await fetch(`http://${board.server.metricsAddress}/metrics`)).text()).split("\n");
  return { ...board, scrape };
}

test("the metrics have presence, states, limits and alarms, and a plain sweep does not end an alarm", async () => {
  const { client, scrape } = await startScraped();
  await client.health();
  await client.readSensors();
  const lines = await scrape();
  expect(lines).toEqual(
    expect.arrayContaining([
      `busway_sensor_temperature_celsius{${INLET}} 60`,
      `busway_sensor_state{${INLET},state="warning"} 1`,
      `busway_sensor_limit{${INLET},limit="low-critical"} 0`,
      'busway_device_present{path="i2c1/0/0x58",label=""} 1',
      'busway_device_state{path="i2c1/0/0x58",label="",state="critical"} 1',
      'busway_device_alarm{path="i2c1/0/0x58",label="",alarm="page0-temperature-ot-fault",state="critical"} 1',
      'busway_device_present{path="i2c1/0/0x59",label=""} 0',
      'busway_device_state{path="i2c1/0/0x59",label="",state="absent"} 1',
    ]),
  );
  const promtool = start("promtool", ["check", "metrics"]);
  promtool.child.stdin.end(lines.join("\n"));
  expect(await promtool.exited).toEqual({ status: 0, stdout: "", stderr: "" });
});

test("a chip that has not been asked for its alarms lately is not called ok", async () => {
  const skip = skippingClock();
  const { client, scrape } = await startScraped();
  const unknown = 'busway_device_state{path="i2c1/0/0x58",label="",state="unknown"} 1';
  await client.readSensors();
  expect(await scrape()).toContain(unknown);
  await client.health();
  expect(await scrape()).not.toContain(unknown);
  skip(61_000);
  await client.readSensors();
  expect(await scrape()).toContain(unknown);
});

const STALE = [
  `busway_sensor_up{${INLET}} 0`,
  `busway_sensor_stale{${INLET}} 1`,
  `busway_sensor_state{${INLET},state="unknown"} 1`,
];
const hasValue = (lines: string[]) => lines.includes(`busway_sensor_temperature_celsius{${INLET}} 60`);

test("a value is withdrawn while a hold keeps the poll out, and is back after it", async () => {
  const { client, scrape } = await startScraped({ pollSensorsMs: 20 });
  await until(async () => hasValue(await scrape()));
  const hold = await client.lock("i2c1", { idleMs: 60_000 });
  await until(async () => !hasValue(await scrape()));
  expect(await scrape()).toEqual(expect.arrayContaining(STALE));
  await hold.release();
  await until(async () => hasValue(await scrape()));
});

test("a reader that gives up does not withdraw the values that others have read", async () => {
  const skip = skippingClock();
  const { client, scrape, server } = await startScraped();
  await client.readSensors();
  const { board } = server;
  const device = board.baseline.devices.get("i2c1/0/0x48");
  const caller = serverCaller("a reader");
  caller.lifetime.end(new BuswayError("CANCELLED", "it left"));
  const samples = await board.sensorFeed.read(caller, device.port.controller, [device]);
  expect(samples).toMatchObject([{ failure: { reason: "CANCELLED" } }]);
  skip(3000);
  expect(hasValue(await scrape())).toBe(true);
});

test("a value that nobody has read for a minute is withdrawn", async () => {
  const skip = skippingClock();
  const { client, scrape } = await startScraped();
  await client.readSensors();
  expect(hasValue(await scrape())).toBe(true);
  skip(61_000);
  const lines = await scrape();
  expect(hasValue(lines)).toBe(false);
  expect(lines).toEqual(expect.arrayContaining(STALE));
});

test("the shipped alerts pass their cases", async () => {
  const { exited } = start("promtool", ["test", "rules", join(ROOT, "monitoring/alerts.test.yaml")]);
  expect(await exited).toMatchObject({ status: 0, stdout: expect.stringContaining("SUCCESS") });
});
