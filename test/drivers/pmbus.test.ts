import { describe, expect, test } from "vitest";
import { deviceOf, READINGS, REGULATOR, stopNow } from "./pmbus-device.js";

const near = (value: number, digits = 1) => expect.closeTo(value, digits);

describe("a generic part", () => {
  test.each([
    ["a NACK", {}, false, "i2c"],
    ["all ones", { "all-ones": true }, false, "i2c"],
    ["zero", { "answers-zero": true }, false, "i2c"],
    ["a NACK, with PEC", {}, true, "i2c"],
    ["all ones, with PEC", { "all-ones": true }, true, "i2c"],
    ["zero, with PEC", { "answers-zero": true }, true, "i2c"],
    ["a NACK, on an SMBus controller", {}, true, "smbus"],
  ])("leaves out what it declines with %s", async (_, manner, pec, type) => {
    const sim = { ...REGULATOR.sim, ...manner };
    const device = await deviceOf({ ...REGULATOR, pec, sim }, { i2c1: { simulated: { type } } });
    expect(await device.read()).toEqual(READINGS);
    expect(await device.read()).toEqual(READINGS);
    expect(await device.control("info")).toMatchObject({
      revision: "01",
      serial: "000123",
      "pmbus-revision": "1.2",
      "left-out": ["iin", "pin", "temp2", "temp3", "fan1", "fan2", "fan3", "fan4", "pout0", "pout1"],
    });
  });

  test("sets and checks each page, and asks only for what it has", async () => {
    stopNow();
    const device = await deviceOf(REGULATOR);
    await device.read();
    expect(device.wire().filter((line) => line.startsWith("w:03"))).toEqual([]);
    await device.read();
    expect(device.wire()).toEqual([
      ...["w:00 r:1", "w:0000", "w:00 r:1", "w:20 r:1", "w:88 r:2", "w:8d r:2", "w:8b r:2", "w:8c r:2", "w:79 r:2"],
      ...["w:0001", "w:00 r:1", "w:20 r:1", "w:8b r:2", "w:8c r:2", "w:79 r:2"],
    ]);
  });

  test.each([false, true])("is sent no PAGE once it is known to have none (all ones: %s)", async (allOnes) => {
    stopNow();
    const device = await deviceOf({ part: "pmbus", sim: { vout: [3], iout: [6], fans: [4800], "all-ones": allOnes } });
    const expected = { vin: 12, iin: near(1.67), pin: 20, temp1: 40, fan1: 4800, vout0: 3, iout0: 6, pout0: 18 };
    expect(await device.read()).toEqual(expected);
    device.wire();
    await device.read();
    expect(device.wire().filter((line) => line.startsWith("w:00"))).toEqual([]);
  });

  test("goes back to page 0 if it is declared with one page but has more", async () => {
    const device = await deviceOf({ part: "pmbus" });
    Object.assign(device.chip, { model: (await deviceOf(REGULATOR)).chip.model });
    await device.use((io) => io.writeByte(0, 1));
    expect(await device.read()).toEqual({ vin: 12, temp1: -5, vout0: 1, iout0: 10.5 });
  });

  test("gives an error, not another rail's values, for a page that does not take", async () => {
    const device = await deviceOf({ part: "pmbus", pages: 3 });
    Object.assign(device.chip, { model: (await deviceOf(REGULATOR)).chip.model });
    expect(await device.read()).toEqual({ ...READINGS, vout2: "DEVICE_FAULT" });
  });

  test("leaves out a fan that is not fitted", async () => {
    const device = await deviceOf({ part: "pmbus", sim: { fans: [0, 3000], commands: { "0x3a": 0x08 } } });
    expect((await device.measure()).filter(({ kind }) => kind === "fan")).toEqual([
      { name: "fan2", kind: "fan", value: 3000 },
    ]);
  });

  test("reads VOUT_MODE in each sweep, page by page", async () => {
    const device = await deviceOf(REGULATOR);
    await device.read();
    await device.use((io) => io.writeByte(0x20, 0x15));
    expect(await device.read()).toEqual({ ...READINGS, vout1: 1.25 });
  });

  test.each([
    ["VID", { commands: { "0x20": 0x21 } }, 12],
    ["DIRECT", { commands: { "0x20": 0x40 } }, "UNSUPPORTED"],
    ["IEEE half precision", { commands: { "0x20": 0x60 } }, "UNSUPPORTED"],
    ["no VOUT_MODE", { lacks: [0x20] }, 12],
  ])("does not guess at %s", async (_, sim, vin) => {
    expect(await (await deviceOf({ part: "pmbus", sim })).read()).toMatchObject({ vin, vout0: "UNSUPPORTED" });
  });

  test("converts DIRECT with the declared coefficients", async () => {
    const coefficients = { vout: { m: 1, b: 0, R: 3 }, temperature: { m: 42, b: 31_880, R: -1 } };
    const sim = { commands: { "0x8b": 1200, "0x8d": 3293 } };
    const device = await deviceOf({ part: "pmbus", coefficients, linear11: true, sim });
    expect(await device.read()).toMatchObject({ vin: 12, vout0: 1.2, temp1: 25 });
  });

  test("takes 0xffff for -0.5 only while no CML fault casts doubt on it", async () => {
    const device = await deviceOf({ part: "pmbus", sim: { commands: { "0x8d": 0xffff, "0x7e": 0x02 } } });
    expect(await device.read()).toMatchObject({ temp1: "DEVICE_FAULT" });
    await device.control("clear-faults");
    expect(await device.read()).toMatchObject({ temp1: -0.5 });
  });

  test("takes fans 3 and 4 from FAN_CONFIG_3_4, and not from fan 1's speed command", async () => {
    const sim = { fans: [1000, 2000, 3000, 4000], commands: { "0x3b": 0x0080, "0x3d": 0x08 } };
    const names = Object.keys(await (await deviceOf({ part: "pmbus", sim })).read());
    expect(names.filter((name) => name.startsWith("fan"))).toEqual(["fan1", "fan2", "fan4"]);
  });

  test.each([
    [0x00, "1.0"],
    [0x33, "1.3"],
    [0x44, "1.3.1"],
    [0x55, "1.4"],
    [0x99, "unknown (0x99)"],
  ])("with a PMBUS_REVISION of %i is of revision %s", async (byte, revision) => {
    const device = await deviceOf({ part: "pmbus", sim: { commands: { "0x98": byte } } });
    expect(await device.control("info")).toMatchObject({ "pmbus-revision": revision });
  });

  test("escapes control characters in its strings", async () => {
    const device = await deviceOf({ part: "pmbus", sim: { commands: { "0x9a": 0x1b01 } } });
    expect(await device.control("info")).toMatchObject({ model: "\\u001b" });
  });
});

test.each(["pmbus", "adm1272", "max34451", "isl69260"])("an absent %s is one error, soon", async (part) => {
  const device = await deviceOf({ part, sim: { present: false } });
  await expect(device.read()).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
  expect(device.wire().length).toBeLessThanOrEqual(8);
});

test.each(["adm1272", "max34451", "isl69260"])("%s is told from other parts, and read with no fault", async (part) => {
  const device = await deviceOf({ part, pec: true });
  expect(await device.identify()).toMatchObject({ matches: true });
  await device.read();
  expect(Object.values((await device.control("status")) ?? {}).flat()).not.toContain("cml");
  const other = await deviceOf({ part, sim: { commands: { "0x9a": 0x5801, "0xad": 0x5801 } } });
  expect(await other.identify()).toMatchObject({ matches: false });
});

describe("the controls", () => {
  test("status follows STATUS_WORD to the details, and clear-faults clears one page", async () => {
    const device = await deviceOf({ ...REGULATOR, sim: { commands: { "0x7a": 0x80, "0x7d": 0x41 } } });
    expect(await device.control("clear-faults", { page: 0 })).toEqual({ "page0-word": "0x0000", "page0-flags": [] });
    expect(await device.control("status")).toEqual({
      "page0-word": "0x0000",
      "page0-flags": [],
      "page1-word": "0x8004",
      "page1-flags": ["vout", "temperature"],
      "page1-vout": ["ov-fault"],
      "page1-temperature": ["ot-warn", "bit0"],
    });
  });

  test("set-limit writes in the page's format and reads back", async () => {
    const device = await deviceOf(REGULATOR);
    const result = await device.control("set-limit", { limit: "vout-uv-warn", value: 2.25, page: 1 });
    expect(result).toEqual({ limit: "vout-uv-warn", page: 1, value: 2.25, previous: 0 });
    expect(device.wire().filter((line) => line !== "w:79 r:2")).toEqual([
      ...["w:00 r:1", "w:0001", "w:00 r:1", "w:20 r:1", "w:43 r:2", "w:430009", "w:43 r:2"],
    ]);
  });

  test.each([
    ["vout-ov-warn", 64, {}, "INVALID_ARGUMENT"],
    ["vin-uv-warn", -1, {}, "INVALID_ARGUMENT"],
    ["pin-op-warn", 100, {}, "UNSUPPORTED"],
    ["pin-op-warn", 100, { "all-ones": true }, "WRITE_FAILED"],
    ["vout-ov-warn", 1, { commands: { "0x20": 0x96 } }, "UNSUPPORTED"],
    ["ot-warn", 90, { commands: { "0x10": 0x80 } }, "WRITE_FAILED"],
  ])("set-limit of %s to %d with %j is %s", async (limit, value, sim, reason) => {
    const device = await deviceOf({ part: "pmbus", sim });
    await expect(device.control("set-limit", { limit, value })).rejects.toMatchObject({ reason });
  });

  test("set-limit puts the old limit back if the part takes another value", async () => {
    const device = await deviceOf({ part: "pmbus" });
    const { write } = device.chip.model;
    device.chip.model.write = (byte) => write(byte === 90 ? 9 : byte);
    const setting = device.control("set-limit", { limit: "ot-warn", value: 90 });
    await expect(setting).rejects.toMatchObject({ reason: "WRITE_FAILED" });
    expect(await device.use((io) => io.readWord(0x51))).toBe(0x03ff);
  });
});

describe("the adm1272", () => {
  const sim = { vin: 48, vout: [47.5], iout: [20], temperatures: [-10] };
  const declaration = { part: "adm1272", "shunt-ohms": 0.0005, sim };

  test.each([0x3f1e, 0x3f1f, 0x3f3e, 0x3f3f])("follows the ranges in a PMON_CONFIG of %i", async (config) => {
    const device = await deviceOf({ ...declaration, sim: { ...sim, commands: { "0xd4": config } } });
    const expected = { vin: near(48), vout0: near(47.5), iout0: near(20), pin: near(960, -1), temp1: near(-10, 0) };
    expect(await device.read()).toEqual(expected);
  });

  test("reports only what it samples, and is never sent PAGE", async () => {
    const device = await deviceOf(declaration);
    expect(Object.keys(await device.read())).toEqual(["vin", "pin", "iout0"]);
    expect(device.wire()).toEqual(["w:d4 r:2", "w:d3 r:1", "w:88 r:2", "w:97 r:2", "w:8c r:2"]);
    await device.control("start-sampling", { temperature: "on" });
    expect(device.wire()).toEqual(["w:d4 r:2", "w:d300", "w:d43f3f", "w:d301", "w:d4 r:2"]);
    expect(Object.keys(await device.read())).toEqual(["vin", "pin", "temp1", "vout0", "iout0"]);
  });

  test("names the key that current and power need", async () => {
    const error = expect.objectContaining({ message: expect.stringContaining("shunt-ohms") });
    expect(await (await deviceOf({ part: "adm1272", sim })).measure()).toMatchObject([
      { name: "vin", value: near(48) },
      { name: "pin", error },
      { name: "iout0", error },
    ]);
  });

  test.each([
    ["stale", { commands: { "0xd3": 0 } }],
    ["clipped", { vin: 120 }],
  ])("does not report a %s value", async (_, state) => {
    expect(await (await deviceOf({ ...declaration, sim: state })).read()).toMatchObject({ vin: "DEVICE_FAULT" });
  });

  test("keeps limits within 12 bits", async () => {
    const device = await deviceOf(declaration);
    expect(await device.control("set-limit", { limit: "iout-oc-warn", value: 40 })).toMatchObject({ value: near(40) });
    const setting = device.control("set-limit", { limit: "iout-oc-warn", value: 70 });
    await expect(setting).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
  });
});

describe("the max34451", () => {
  test.each([
    [0x3236, "w:46f401"],
    [0x0012, "w:4af401"],
    [0x0014, "w:4a7d00"],
  ])("of revision %i has its own scale and limit commands", async (revision, write) => {
    const sim = { vout: [12, 1.2], iout: [4.2], temperatures: [-12.5, 0], commands: { "0x9b": revision } };
    const device = await deviceOf({ part: "max34451", sim });
    expect(await device.read()).toEqual({ vout0: 12, vout1: 1.2, iout2: 4.2, temp1: -12.5, temp2: 0 });
    await device.control("set-limit", { limit: "iout-oc-warn", value: 5, page: 2 });
    expect(device.wire()).toContain(write);
    const setting = device.control("set-limit", { limit: "iout-oc-warn", value: 5, page: 0 });
    await expect(setting).rejects.toMatchObject({ reason: "UNSUPPORTED" });
  });

  test("reports a faulty temperature sensor as an error", async () => {
    const device = await deviceOf({ part: "max34451", sim: { commands: { "0x8d": 0x7fff } } });
    expect(await device.read()).toMatchObject({ vout0: 12, temp1: "DEVICE_FAULT" });
  });
});

test("the isl69260 gives its input voltage and own temperature once, and the rest by rail", async () => {
  const sim = { vin: 12.5, vout: [0.9, 1.8], iout: [100, 25], temperatures: [61, 45, -1, 58, -7] };
  expect(await (await deviceOf({ part: "isl69260", sim })).read()).toEqual({
    ...{ vin: 12.5, temp1: 61, temp2: 45, temp3: -1, temp4: 58, temp5: -7 },
    ...{ iin0: 8, pin0: 100, vout0: 0.9, iout0: 100, pout0: 90 },
    ...{ iin1: 4, pin1: 50, vout1: 1.8, iout1: 25, pout1: 45 },
  });
});
