/** The built-in parts as a whole, and what Linux's answers do not show of them. */
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Client } from "busway";
import { describe, expect, test } from "vitest";
import { abbreviated } from "../../src/cli/commands/parts.js";
import type { Problem } from "../../src/common/schema.js";
import { parsePart } from "../../src/server/board/own-parts.js";
import { Catalogue, DRIVERS } from "../../src/server/drivers/table.js";
import { imported, node, soc } from "../import/trees.js";
import { busway, ROOT, scratch } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { valuesOf } from "./readings.js";

const PATH = "i2c1/0/0x48";
const ALL = new Catalogue().all;
const DESCRIBED = ALL.flatMap(({ driver, part }) => {
  const description = driver.description?.(part);
  return description?.sensors ? { part, description } : [];
});

async function rackWith(declaration: object | string) {
  const rack = await startRack(boardOf({ [PATH]: declaration }));
  const client = await rack.connect();
  return { ...rack, client, read: () => valuesOf(client, PATH) };
}

test("no two drivers have one part, and the docs name every part", () => {
  const docs = ["catalogue", "pmbus"].map((page) => readFileSync(join(ROOT, `docs/${page}.md`), "utf8")).join(" ");
  const words = new Set(docs.split(/[\s,`|()]+/));
  expect(ALL).toHaveLength(DRIVERS.flatMap(({ parts }) => parts).length);
  const ours = ALL.filter(({ driver }) => driver.name !== "pmbus");
  expect(ours.map(({ part }) => part).filter((part) => !words.has(part))).toEqual([]);
});

test("every built-in description is one that a user could have written", () => {
  const problems: Problem[] = [];
  for (const { part, description } of DESCRIBED) parsePart(part, JSON.parse(JSON.stringify(description)), problems);
  expect(DESCRIBED.length).toBeGreaterThan(40);
  expect(problems).toEqual([]);
});

test("every described part reads its own model with no error and no write, and passes its check", async () => {
  const devices = DESCRIBED.map(({ part, description }, index) => [
    `i2c1/0/${0x08 + index}`,
    { part, sim: { sensors: {} }, ...(description.settings?.["shunt-ohms"] && { "shunt-ohms": 0.01 }) },
  ]);
  const rack = await startRack(boardOf(Object.fromEntries(devices)));
  const client = await rack.connect();
  const readings = await client.readSensors();
  const usual = { temperature: 25, voltage: 1, current: 1, power: 1, fan: 3000 };
  const isWrong = ({ kind, value = 0 }: (typeof readings)[number]) => Math.abs(value / usual[kind] - 1) > 0.01;
  expect(new Set(readings.map(({ path }) => path)).size).toBe(DESCRIBED.length);
  expect(readings.filter(isWrong)).toEqual([]);
  expect(rack.wire().filter((transfer) => !/^w@\w+:\w\w r@\w+:\d$/.test(transfer))).toEqual([]);
  expect((await client.check()).map(({ result }) => result)).toEqual(
    DESCRIBED.map(({ description }) => (description.id ? "verified" : "present")),
  );
});

describe("a chip that is not set up names the control that sets it up", () => {
  // biome-ignore format: a table
  test.each([
    ["adc128d818", {}, { 0: 0x08 }, "in0", "start"],
    ["adc128d818", { mode: 1 }, { 11: 0x00 }, "in0", "start"],
    ["adc128d818", { "vref-volts": 3.3 }, { 11: 0x00 }, "in0", "start"],
    ["ina238", {}, { 1: [0x7b, 0x68] }, "voltage", "start"],
    ["isl28022", {}, { 0: [0x39, 0x9f] }, "voltage", "start"],
    ["mcp9600", {}, { 6: 0x01 }, "hot", "start"],
    ["nct7802", {}, { 33: 0x00 }, "vcc", "start"],
    ["max31790", {}, { 4: 0x00 }, "fan3", "enable-fan3"],
  ])("%s %j", async (part, keys, registers, name, control) => {
    const { client, read } = await rackWith({ part, ...keys, sim: { registers } });
    expect((await read())[name]).toContain(`its control "${control}"`);
    await client.runControl(PATH, control);
    expect((await read())[name]).toBeGreaterThan(0);
  });
});

// biome-ignore format: a table
test.each([
  ["isl28022", { "shunt-ohms": 0.01 }, { 1: [0xf0, 0x60], 2: [0xbb, 0x82] }, { voltage: 48, current: -4, power: -192 }],
  // At the lowest gain, the sign is bit 12.
  ["isl28022", { "shunt-ohms": 0.01 }, { 0: [0x61, 0x9f], 1: [0x1f, 0x9c] }, { current: -0.1 }],
  ["mcp9600", {}, { 0: [0x3e, 0x81], 2: [0xfe, 0x70] }, { hot: 1000.0625, cold: -25 }],
  ["mcp9600", {}, { 4: 0x10 }, { hot: expect.stringMatching(/open/), cold: 25 }],
  ["ina238", {}, {}, { voltage: 1, current: expect.stringMatching(/shunt-ohms$/) }],
  ["adc128d818", {}, { 11: 0x01 }, { in0: expect.stringMatching(/vref-volts$/), temp: 25 }],
  ["ads7830", { "external-vref": true }, {}, { in0: expect.stringMatching(/vref-volts$/) }],
  ["max31790", { pulses: 4 }, { 24: [0x29, 0x00] }, { fan1: expect.closeTo(1498.5, 1) }],
])("%s %j with %j reads %j", async (part, keys, registers, expected) => {
  expect(await (await rackWith({ part, ...keys, sim: { registers } })).read()).toMatchObject(expected);
});

test("a max31790 takes a duty cycle, except on an output that would ignore it", async () => {
  const { client, wire } = await rackWith({
    part: "max31790",
    sim: { registers: { 3: [0x88, 0x09], 48: [0xff, 0x80] } },
  });
  expect(await client.runControl(PATH, "set-pwm", { output: 6, percent: 50 })).toEqual({ pwm6: 50.1 });
  expect(wire()).toContain("w@0x48:4a8000");
  await expect(client.runControl(PATH, "set-pwm", { output: 2, percent: 50 })).rejects.toThrow(/hold a speed/);
  expect(await client.runControl(PATH, "pwm")).toEqual({ pwm1: 100, pwm2: 0, pwm4: 0, pwm5: 0, pwm6: 0 });
});

test("a rheostat is unlocked only to be set", async () => {
  const { client, wire } = await rackWith("adi,ad5274-020");
  expect(await client.runControl(PATH, "wiper")).toEqual({ position: 128, ohms: 10_000 });
  expect(wire()).toEqual(["w@0x48:0800", "r@0x48:2"]);
  expect(await client.runControl(PATH, "set-wiper", { position: 255 })).toMatchObject({ position: 255 });
  expect(wire().slice(0, 2)).toEqual(["w@0x48:1c02", "w@0x48:07fc"]);
});

test.each([
  ["pca9536", "P3", ["01", "03f7"]],
  ["tca6424", "P2_7", ["06", "0e7f"]],
  ["pca9698", "P4_0", ["0c", "1cfe"]],
  ["pca9551", "P5", ["06", "0651"]],
])("a %s drives %s low", async (part, pin, [level, last]) => {
  const { client, wire } = await rackWith({ part, label: "pins" });
  await client.pin(`pins/${pin}`).set({ output: "low" });
  const writes = wire().filter((transfer) => !transfer.includes(" "));
  expect([writes[0]?.slice(7, 9), writes.at(-1)?.slice(7)]).toEqual([level, last]);
});

test.each([
  ["max7357", 7, "80"],
  ["pca9847", 7, "0f"],
  ["pca9849", 3, "07"],
])("a %s selects port %i with 0x%s", async (part, port, byte) => {
  const rack = await startRack(boardOf({ "i2c1/0/0x70": part, [`i2c1/0/0x70/${port}/0x48`]: "lm75" }));
  expect(await valuesOf(await rack.connect(), "i2c1")).toEqual({ temp: 25 });
  expect(rack.wire()).toContain(`w@0x70:${byte}`);
});

describe("an NVMe drive", () => {
  // biome-ignore format: a table
  test.each([
    [{ celsius: 126 }, 126],
    [{ celsius: -59 }, -59],
    [{ celsius: 130 }, expect.stringMatching(/^DEVICE_FAULT.*127/)],
    [{ celsius: -70 }, expect.stringMatching(/^DEVICE_FAULT.*-60/)],
    [{ celsius: null }, expect.stringMatching(/^NOT_READY/)],
    [{ flags: 0xff }, expect.stringMatching(/^NOT_READY/)],
    [{ flags: 0x9f }, expect.stringMatching(/has failed/)],
  ])("with %j reads %s", async (sim, temp) => {
    expect(await (await rackWith({ part: "nvme", pec: true, sim })).read()).toEqual({ temp });
  });

  test("gives its warnings and its identity", async () => {
    const { client } = await rackWith({ part: "nvme", sim: { warnings: 0xf5, serial: "S123" } });
    expect(await client.runControl(PATH, "status")).toMatchObject({ warnings: ["temperature", "read-only"] });
    expect(await client.runControl(PATH, "info")).toEqual({ vendor: "0x1b36", serial: "S123" });
  });

  test("is not mistaken for a chip that gives a short block", async () => {
    const { read } = await rackWith({ part: "nvme", sim: { registers: { 0: [3, 0xbf, 0xff, 30] } } });
    expect(await read()).toEqual({ temp: expect.stringMatching(/gave 3 bytes/) });
  });
});

describe("a board from before a part had its driver", () => {
  test.each([
    [{ "i2c1/0/0x50": "sfp", "i2c1/0/0x51": "at24c02" }, "i2c1/0/0x50", /0x51.* is taken/],
    [{ "i2c1/0/0x50": "atmel,24c2048", "i2c1/0/0x53": "lm75" }, "i2c1/0/0x50", /0x53.* is taken/],
    [{ "i2c1/0/0x51": "at24c2048" }, "i2c1/0/0x51", /multiple of 4/],
    [{ "i2c1/0/0x50": "at30tse004a", "i2c1/0/0x36": "widget" }, "i2c1/0/0x50", /0x36/],
  ])("loads with %j, and its driver says why it cannot work", async (devices, path, why) => {
    const rack = await startRack(boardOf(devices));
    const client = await rack.connect();
    expect((await client.tree()).devices).toHaveLength(Object.keys(devices).length);
    expect(rack.logs).toEqual([expect.stringMatching(why)]);
    await expect(client.eeprom(path).read(0, 1)).rejects.toThrow(why);
    expect(rack.wire()).toEqual([]);
  });

  test("keeps what was added at an address that the driver would claim, which it claims once that is gone", async () => {
    const stateDirectory = join(scratch(), "state");
    mkdirSync(stateDirectory);
    const restart = async (part: string, work: (client: Client) => Promise<unknown>) => {
      const rack = await startRack(boardOf({ "i2c1/0/0x50": part }), { stateDirectory });
      await work(await rack.connect());
      await rack.server.close();
    };
    await restart("sfp-raw", (client) => client.addDevice("i2c1/0/0x51", { part: "lm75" }));
    await restart("sfp", (client) => client.removeDevice("i2c1/0/0x51"));
    await restart("sfp", (client) =>
      expect(client.addDevice("i2c1/0/0x51", { part: "lm75" })).rejects.toThrow(/taken/),
    );
  });

  test("keeps its simulated registers, its fallback's keys, and its unique pin names", async () => {
    const devices = {
      "i2c1/0/0x20": "pca9554",
      "i2c1/0/0x21": { part: "pca9536", sim: { registers: { 0: 0x5a } } },
      "i2c1/0/0x22": "pca9552",
      "i2c1/0/0x23": "pca9551",
      "i2c1/0/0x40": { part: "ina238", compatible: ["ina238", "pmbus"], pages: 1 },
      "i2c1/0/0x41": { part: "max31725", compatible: ["max31725", "lm75"], sim: { celsius: 30 } },
    };
    const dpios = { a: { pin: "IO3", read: true }, b: { pin: "LED3", read: true } };
    const client = await (await startRack(boardOf(devices, undefined, { dpios }))).connect();
    expect(await client.device("i2c1/0/0x21").readByte(0)).toBe(0x5a);
    expect((await client.tree("i2c1/0/0x40")).devices).toMatchObject([{ driver: "pmbus" }]);
    expect(await valuesOf(client, "i2c1/0/0x41")).toEqual({ temp: 30 });
  });
});

test("import carries over an ADC's reference and mode, and never guesses a reference", async () => {
  const supply = (name: string, least: number, most: number) =>
    `${name}: ${name} { regulator-min-microvolt = <${least}>; regulator-max-microvolt = <${most}>; };`;
  const { devices, warnings } = await imported(
    soc(
      [
        node("a", "ti,adc128d818", 0x1d, "ti,mode = /bits/ 8 <1>; vref-supply = <&fixed>;"),
        node("b", "ti,ads7830", 0x48, "ti,differential-input; vref-supply = <&loose>;"),
        node("c", "renesas,isl28022", 0x40, "shunt-resistor-micro-ohms = <2000>;"),
        node("d", "ti,tmp464", 0x49, 'channel@4 { reg = <4>; status = "disabled"; };'),
      ].join(""),
      supply("fixed", 3_300_000, 3_300_000) + supply("loose", 1_000_000, 3_300_000),
    ),
  );
  expect(Object.values(devices)).toEqual([
    { part: "ti,adc128d818", mode: 1, "vref-volts": 3.3 },
    { part: "ti,ads7830", differential: true, "external-vref": true },
    { part: "renesas,isl28022", "shunt-ohms": 0.002 },
    { part: "ti,tmp464", unused: ["remote4"] },
  ]);
  expect(warnings).toEqual([expect.stringMatching(/b@48.*add vref-volts/)]);
});

describe("the command line", () => {
  test("lists the parts, shows one, and suggests a name", async () => {
    const { address } = await rackWith("lm75");
    const [all, one, none] = await Promise.all(
      ["parts", "parts ti,ADS7830 --json", "parts ina283"].map((command) => busway(address, command)),
    );
    expect(all?.stdout.trimEnd().split("\n")).toHaveLength(1 + ALL.length);
    expect(all?.stdout).toMatch(/^ina238 .* voltage, current, power, temp +shunt-ohms, unused$/m);
    expect(all?.stdout).toMatch(/^max7357 +Mux, 8 ports /m);
    expect(JSON.parse(one?.stdout ?? "")[0].keys).toContainEqual(
      expect.objectContaining({ name: "differential", default: "false", required: false }),
    );
    expect(none).toMatchObject({ status: 1, stderr: expect.stringMatching(/did you mean "ina2\d\d".*NOT_FOUND/) });
    expect(abbreviated(["a", "in0", "in1", "in2", "in4", "b1", "b2"])).toBe("a, in0-2, in4, b1, b2");
  });

  test("says on standard error how many devices `sensors` passed over", async () => {
    const devices = { [PATH]: "lm75", "i2c1/0/0x50": "at24c02", "i2c1/0/0x10": "widget", "i2c1/0/0x11": "widget" };
    const { address } = await startRack(boardOf(devices));
    const { status, stdout, stderr } = await busway(address, "sensors --json");
    expect([status, JSON.parse(stdout).length]).toEqual([0, 1]);
    expect(stderr).toBe("busway: passed over 2 devices for want of a driver: widget\n");
    expect((await busway(address, `sensors ${PATH}`)).stderr).toBe("");
  });
});
