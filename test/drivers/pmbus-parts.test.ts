/** PMBus parts that are data. `test/hwmon` compares the built-in ones' conversions with Linux's. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { pmbus } from "../../src/server/drivers/pmbus/driver.js";
import { vid } from "../../src/server/drivers/pmbus/formats.js";
import { imported, node, soc } from "../import/trees.js";
import { coreOf } from "../support/core.js";
import { ROOT } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { deviceOf, skipRests } from "./pmbus-device.js";

const PATH = "i2c1/0/0x60";
const DOCS = readFileSync(join(ROOT, "docs/pmbus-parts.md"), "utf8");
const near = (value: number) => expect.closeTo(value, 1);

async function serve(devices: object, parts?: object) {
  const rack = await startRack(boardOf(devices, undefined, parts && { parts }));
  const client = await rack.connect();
  const read = async () =>
    Object.fromEntries((await client.readSensors()).map(({ name, value, error }) => [name, value ?? error?.message]));
  return { rack, client, read };
}

test("every built-in part is in the docs", () => {
  expect(pmbus.parts.filter((part) => !DOCS.includes(`\`${part}\``))).toEqual([]);
});

test("every built-in description gives its readings and commands, writes only PAGE, and raises no fault", async () => {
  for (const part of pmbus.parts.filter((name) => pmbus.description?.(name))) {
    const shunt = "shunt-ohms" in pmbus.settings(part) && { "shunt-ohms": 0.001 };
    const { rack, client, read } = await serve({
      [PATH]: { part, ...shunt, pec: !part.startsWith("max31785"), "delay-ms": 0 },
    });
    const readings = Object.entries(await read());
    expect(readings.length, part).toBeGreaterThan(1);
    expect(
      readings.filter(([, value]) => typeof value !== "number"),
      part,
    ).toEqual([]);
    const values = await client.pmbus(PATH).readAll();
    expect(
      values.filter(({ error, flags }) => error || flags.includes("cml")),
      part,
    ).toEqual([]);
    expect((await client.check())[0]?.result, part).toBe(pmbus.description?.(part)?.pmbus?.id ? "verified" : "present");
    expect(
      rack.wire().filter((line) => !/ r@0x60:[\d?]+$|^w@0x60:00/.test(line)),
      part,
    ).toEqual([]);
    await rack.server.close();
  }
});

describe("a part that a board describes", () => {
  test("works as the docs show, and is asked for nothing that it does not declare", async () => {
    const { parts, devices } = parse(/```yaml\n(.*?)```/s.exec(DOCS)?.[1] ?? "");
    const { rack, read } = await serve(devices, parts);
    expect(await read()).toEqual({
      ...{ vin: 12, iin: near(0.46), temp1: 40, temp2: 40, temp3: 40 },
      ...{ vout0: 1, iout0: 5, vout1: 1.2, iout1: 5 },
    });
    const asked = new Set(rack.wire().map((line) => line.slice("w@0x60:".length).slice(0, 2)));
    expect([...asked].sort()).toEqual(["00", "88", "89", "8b", "8c", "8d", "8e"]);
  });

  test("follows its cases, faults and absences as the registers change", async () => {
    const bit = (mask: number) => ({ register: 0xd0, mask, value: mask });
    const section = {
      pages: [["vin", "fan1", { read: "temp1", name: "inlet", register: 0xd1 }]],
      formats: { vin: { m: 100, b: 0, R: 0 } },
      cases: [{ when: bit(1), formats: { vin: { m: 200, b: 0, R: 0 } } }],
      absent: [{ when: bit(2), readings: ["fan1"], message: "it is not fitted" }],
      faults: [{ when: bit(4), readings: ["inlet"], message: "its diode is open" }],
    };
    const sim = { sensors: { inlet: -12.5 }, commands: { "0xd0": 2 } };
    const { client, read } = await serve({ [PATH]: { part: "x", sim } }, { x: { pmbus: section } });
    expect(await read()).toEqual({ vin: 12, inlet: -12.5 });
    await client.device(PATH).writeByte(0xd0, 5);
    expect(await read()).toEqual({ vin: 6, fan1: 6000, inlet: expect.stringContaining("its diode is open") });
    await client.device(PATH).writeByte(0xd0, 2);
    expect(await read()).toMatchObject({ fan1: expect.stringContaining("it is not fitted") });
  });

  test.each([
    [{ pages: ["vin"] }, "pages: 0: expected a page"],
    [{ pages: [["voutt"]] }, 'did you mean "vout"'],
    [{ pages: [[]] }, "no page has a reading"],
    [{ pages: [["temp1", "temp1"]] }, "has temp1 already"],
    [{ pages: [["vin", { read: "iin", name: "vin" }]] }, "another reading is named vin"],
    [{ pages: [["vout"]], commands: ["VOUT_COMMAND"], moved: { OT_WARN_LIMIT: 0x21 } }, "code of VOUT_COMMAND"],
    [{ pages: [["vin"]], moved: { OT_WARN_LIMIT: 0xd0, OT_FAULT_LIMIT: 0xd0 } }, "code of OT_FAULT_LIMIT"],
    [{ pages: [["vin"]], moved: { OT_WARN_LIMIT: 0x88 } }, "code of the reading vin"],
    [{ pages: [["vin"]], moved: { OT_WARN_LIMIT: 0x00 } }, "code of PAGE"],
    [{ pages: [["vmon"]] }, "vmon has no standard command"],
    [{ pages: [[{ read: "vin", register: 0x15 }]] }, "could carry it out"],
    [{ pages: [["vin"]], formats: { vin: "vr12" } }, "formats: vin: expected"],
    [{ pages: [["vin"]], formats: { vin: { m: 0, b: 0, R: 0 } } }, "m cannot be 0"],
    [{ pages: [["vin"]], commands: ["OPERATON"] }, 'did you mean "OPERATION"'],
    [
      { pages: [["vin"]], absent: [{ when: { register: 1, value: 0 }, readings: ["fan1"], message: "" }] },
      'no reading "fan1"',
    ],
    [{ pages: [["vin"]], faults: [{ when: { register: 1, mask: 1, value: 2 }, message: "" }] }, "outside the mask"],
    [{ pages: [["vin"]], faults: [{ when: { setting: "mode", value: 2 }, message: "" }] }, 'no setting "mode"'],
  ])("is refused with %j", async (section, message) => {
    await expect(coreOf({}, undefined, { parts: { x: { pmbus: section } } })).rejects.toThrow(message);
  });
});

test.each([
  ["vr11", 0x02, 1.6],
  ["vr11", 0xb2, 0.5],
  ["vr12", 0xff, 1.52],
  ["vr13", 0x01, 0.5],
  ["imvp9", 0x65, 1.2],
  ["amd625mv", 0xd8, 0.2],
] as const)("in the %s table, %i is %d V", (table, code, volts) => {
  expect([vid(table).decode(code), vid(table).encode(volts), vid(table).encode(5)]).toEqual([volts, code, undefined]);
});

describe("a chip that is not set up names its control, which sets it up", () => {
  test.each([
    ["adm1278", { "0xd4": 0x0714 }, "temp1", "start-sampling", { temperature: "on" }],
    ["adm1281", { "0xd3": 0 }, "vin", "start-sampling", {}],
    ["adm1293", { "0xd4": 0x0710 }, "vin", "start-sampling", { volts: "21" }],
    ["mp2971", { "0xc7": 0x0101 }, "vout1", "report-millivolts", {}],
  ])("%s with %j", async (part, commands, name, control, values) => {
    skipRests();
    const device = await deviceOf({ part, sim: { commands: { ...commands, "0x88": 0x100 } } });
    const reading = async () => (await device.measure()).find((one) => one.name === name);
    expect(await reading()).toMatchObject({ error: { message: expect.stringContaining(control) } });
    await device.control(control, values);
    expect(await reading()).toMatchObject({ value: expect.any(Number) });
  });
});

test("the mp2971 is never left on its page of configuration, and its POWER_GOOD bit is put right", async () => {
  skipRests();
  const device = await deviceOf({ part: "mp2971" });
  expect(await device.control("status", { page: 0 })).toEqual({ "page0-word": "0x0800", "page0-flags": [] });
  device.refuse(0x1d);
  await expect(device.read()).rejects.toThrow();
  expect(await device.use((io) => io.readByte(0))).toBe(0);
});

test.each([
  [0x00, undefined, 10],
  [0x00, 46, 19.6],
  [0x10, 25, 10],
  [0x04, 46, 10],
  [0x14, 25, 19.6],
])("an lm25066 with a DEVICE_SETUP of %i and a pin for %s mV reads %d A", async (setup, millivolts, amps) => {
  const sim = { commands: { "0xd9": setup, "0xd1": 1314 } };
  const device = await deviceOf({ part: "lm25066", "shunt-ohms": 0.001, "current-limit-mv": millivolts, sim });
  expect(await device.read()).toMatchObject({ iin: near(amps) });
});

test("a cffps follows the supply that is fitted", async () => {
  const device = await deviceOf({ part: "cffps" });
  expect(await device.read()).toMatchObject({ vout1: 1 });
  await device.swapFor({ part: "cffps1", sim: { commands: { "0xbd": 0xde51 } } });
  expect(await device.read()).toMatchObject({ vin: 12, vout0: 1, vout1: "DEVICE_FAULT" });
});

describe("a part that Linux 6.12 cannot judge", () => {
  const words = { "0x88": 0x00c0, "0x89": 0x00a0, "0x8b": 0x00bf, "0x8d": 0x00a1, "0x97": 0x001e };
  test.each([
    ["mp5926", { ...words, "0xcf": 0, "0xc6": 0 }, { vin: 12, iin: 10, vout0: 11.9375, temp1: 40.25, pin: 120 }],
    ["mp5926", { ...words, "0xcf": 0, "0xc6": 0x40 }, { iin: 40 }],
    ["mp5926", { "0xcf": 0x1000, "0xc6": 0x40, "0x89": 0xf828, "0x8b": 0xe0c0 }, { iin: 20, vout0: 12 }],
    ["crps185", { "0x20": 0x17, "0x8b": 0x1800, "0x88": 0xf9cc, "0x8e": 0x07fb }, { vout0: 12, vin: 230, temp2: -5 }],
    ["adm1266", { "0x20": 0x15, "0x8b": 0x1a00 }, { vout0: 3.25, vout16: 3.25 }],
  ])("%s converts %j", async (part, commands, expected) => {
    expect(await (await deviceOf({ part, sim: { commands } })).read()).toMatchObject(expected);
  });

  test("ina233 needs no calibration", async () => {
    const registers = { "0x88": [0x80, 0x25], "0xd1": [0x30, 0xf8] };
    const { read } = await serve({ [PATH]: { part: "ina233", "shunt-ohms": 0.002, sim: { registers } } });
    expect(await read()).toEqual({ voltage: 12, current: -2.5, power: -30 });
  });
});

test("a board that named a part before it had a driver still loads, and only the reading asks for the shunt", async () => {
  const old = { "i2c1/0/0x11": { part: "lm25066", sim: { registers: { 0: 1 } } } };
  await coreOf({ ...old, "i2c1/0/0x12": { part: "x", compatible: ["ibm,cffps", "pmbus"], pages: 2 } });
  const { read } = await serve({ [PATH]: "adi,adm1278" });
  expect(await read()).toMatchObject({ vin: near(12), iout0: expect.stringContaining("shunt-ohms") });
});

test("an import gives a part its sense resistor, and says when the tree has none", async () => {
  const { devices, warnings } = await imported(
    soc(
      node("a", "ti,lm25066", 0x40, "shunt-resistor-micro-ohms = <675>;") +
        node("b", "lltc,ltc4287", 0x41) +
        node("c", "ti,ina233", 0x42, "shunt-resistor = <2000>;") +
        node("d", "infineon,xdp710", 0x43),
    ),
  );
  expect(Object.values(devices)).toEqual([
    { part: "ti,lm25066", "shunt-ohms": 0.000675 },
    { part: "lltc,ltc4287" },
    { part: "ti,ina233", "shunt-ohms": 0.002 },
    { part: "infineon,xdp710" },
  ]);
  expect(warnings).toEqual([expect.stringMatching(/b@41: .*shunt-ohms/)]);
});
