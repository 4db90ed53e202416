/** Parts that a board describes for itself. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { toAddress } from "../../src/common/address.js";
import { describedDriver } from "../../src/server/drivers/described/driver.js";
import { SEED } from "../support/core.js";
import { busway, ROOT, scratch, scratchFile, serve } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { valuesOf } from "./readings.js";

const PATH = "i2c1/0/0x48";
const TEMP = { kind: "temperature", register: 0 };

async function rackWith(part: object, keys: object = {}, controller: object = {}) {
  const devices = { [PATH]: { part: "acme", ...keys } };
  const rack = await startRack(boardOf(devices, { i2c1: { simulated: controller } }, { parts: { acme: part } }));
  const client = await rack.connect();
  return { ...rack, client, read: () => valuesOf(client, PATH) };
}

const guide = readFileSync(join(ROOT, "docs/parts.md"), "utf8");
const examples = [...guide.matchAll(/```yaml\n(.*?)```\n\n```console\n(.*?)```/gs)].map(
  ([, yaml = "", session = ""]) => ({
    yaml,
    session,
  }),
);

test("the guide's first chip takes ten lines, and its examples fit the published schema", () => {
  const schema = JSON.parse(readFileSync(join(ROOT, "schemas/board.schema.json"), "utf8"));
  const validate = new Ajv({ strict: false }).compile(schema);
  expect(examples[0]?.yaml.trimEnd().split("\n")).toHaveLength(10);
  expect(examples.map(({ yaml }) => validate(parse(yaml)))).toEqual([true, true]);
  expect(validate(boardOf({}, undefined, { parts: { acme: { sensors: { temp: { ...TEMP, scael: 2 } } } } }))).toBe(
    false,
  );
  expect(validate(boardOf({ [PATH]: { part: "lm75", optinal: true } }))).toBe(false);
});

test.each([0, 1])("example %i of the guide prints what the guide shows", async (index) => {
  const { yaml = "", session = "" } = examples[index] ?? {};
  const [, start = "", ...steps] = session.split(/^\$ busway /m);
  const args = start.replace(/^serve | &\n$/g, "").split(" ");
  const server = await serve(args.map((word) => (word === "board.yaml" ? scratchFile(word, yaml) : word)));
  expect(steps).not.toEqual([]);
  for (const step of steps) {
    const [command = "", ...lines] = step.split("\n");
    expect(await busway(server.address, command)).toEqual({ status: 0, stdout: lines.join("\n"), stderr: "" });
  }
});

describe("a conversion", () => {
  const decode = (sensor: object, bytes: readonly number[], settings = {}) => {
    const part = { settings: { k: {} }, sensors: { one: { ...TEMP, ...sensor } } };
    const { sensors } = describedDriver("test", { acme: () => part as never }).bind("acme", toAddress(0x48), settings);
    if (!sensors || !("transfers" in sensors)) throw new Error("it has no list of transfers");
    const replies = sensors.transfers.length > 1 ? bytes.map((byte) => Uint8Array.of(byte)) : [Uint8Array.from(bytes)];
    const [one] = sensors.decode(replies);
    return one && "value" in one ? one.value : one?.error.message;
  };
  const none = expect.stringMatching(/no reading/);

  // biome-ignore format: a table
  test.each([
    [{ offset: -64 }, [0x59], 25],
    [{ bytes: 2, order: "little", scale: 0.00125 }, [0x84, 0x25], 12.005],
    [{ bytes: 3, bits: [23, 4], signed: true }, [0xff, 0xff, 0xe7], -2],
    [{ bytes: 4 }, [0xff, 0xff, 0xff, 0xff], 0xffff_ffff],
    [{ bytes: 4, signed: true }, [0x80, 0, 0, 0], -0x8000_0000],
    [{ register: [1, 0x10], bits: [15, 5], signed: true, scale: 0.125 }, [0xe6, 0xe0], -25.125],
    [{ register: [0x77, 0x25], order: "little", bits: [[15, 8], [3, 2]] }, [0xfb, 0x01], 6],
    [{ signed: true, "no-reading": 0x80 }, [0x80], none],
    [{ signed: true, "no-reading": [5, -128] }, [0x80], none],
    [{ signed: true, "no-reading": 0x80 }, [0x81], -127],
    [{ valid: [1, 254] }, [0xff], expect.stringMatching(/beyond its range/)],
    [{ valid: [1, 254] }, [0xfe], 254],
    [{ bytes: 2, tachometer: 5_400_000, stopped: 0xffff }, [0x07, 0x08], 3000],
    [{ bytes: 2, tachometer: 5_400_000, stopped: 0xffff }, [0xff, 0xff], 0],
    [{ bytes: 2, tachometer: 5_400_000 }, [0, 0], none],
    [{ bits: [7, 1], cases: [{ when: { mask: 1, value: 1 }, scale: 4 }] }, [0x0b], 20],
    [{ bits: [7, 1], cases: [{ when: { mask: 1, value: 1 }, scale: 4 }] }, [0x0a], 5],
    [{ "divide-by": "k" }, [1], expect.stringMatching(/declare it with k$/)],
    [{ cases: [{ when: { setting: "k", value: 2 }, scale: 2 }] }, [1], expect.stringMatching(/declare it with k$/)],
    [{ cases: [{ when: { setting: "k", given: true }, "multiply-by": "k" }] }, [3], 3],
  ])("%j of %j is %s", (sensor, bytes, expected) => {
    expect(decode(sensor, bytes)).toEqual(expected);
  });

  test("uses the device's settings, and never divides by zero", () => {
    expect(decode({ "multiply-by": ["k", "k"], offset: 1 }, [2], { k: 3 })).toBe(19);
    expect(decode({ cases: [{ when: { setting: "k", not: [1, 2] }, scale: 2 }] }, [2], { k: 3 })).toBe(4);
    expect(decode({ "divide-by": "k" }, [2], { k: 0 })).toMatch(/k, which is 0/);
  });

  test("agrees with bigint arithmetic for any field", () => {
    const fields = fc.uint8Array({ minLength: 1, maxLength: 4 }).chain((bytes) => {
      const bit = fc.nat(8 * bytes.length - 1);
      return fc.tuple(fc.constant([...bytes]), bit, bit, fc.boolean(), fc.constantFrom("big", "little"));
    });
    fc.assert(
      fc.property(fields, ([bytes, a, b, signed, order]) => {
        const [high, low] = [Math.max(a, b), Math.min(a, b)];
        const whole = BigInt(`0x${Buffer.from(order === "big" ? bytes : bytes.toReversed()).toString("hex")}`);
        const field = (signed ? BigInt.asIntN : BigInt.asUintN)(high - low + 1, whole >> BigInt(low));
        expect(decode({ bytes: bytes.length, order, bits: [high, low], signed }, bytes)).toBe(Number(field));
      }),
      SEED,
    );
  });
});

describe("a described chip", () => {
  const RANGED = {
    id: { register: 0xfe, value: [0x55, 0x56] },
    faults: [{ when: { register: 3, mask: 0x01, value: 0 }, message: "it sleeps", control: "wake" }],
    sensors: {
      a: { ...TEMP, register: 2, cases: [{ when: { register: 3, mask: 0x04, not: 0 }, offset: -64 }] },
      b: { ...TEMP, register: 1, "no-reading": 0xff },
      c: { ...TEMP, register: 4, "only-when": { register: 3, mask: 0x80, not: 0 } },
    },
    controls: { wake: { writes: [{ register: 3, "written-at": 9, mask: 0x01, value: 0x01 }] } },
  };

  test.each(["i2c", "smbus"])("is read with no write, each register once, on an %s controller", async (type) => {
    const { read, wire } = await rackWith(RANGED, { sim: { sensors: { a: 30, b: null } } }, { type });
    expect(await read()).toEqual({ a: 30, b: expect.stringMatching(/^DEVICE_FAULT.*0xff/) });
    expect(wire()).toEqual(["03", "01", "02", "04"].map((register) => `w@0x48:${register} r@0x48:1`));
  });

  test("follows a change of range or mode", async () => {
    const { client, read } = await rackWith(RANGED, { unused: ["b"], sim: { sensors: { a: 30 } } });
    await client.device(PATH).writeByte(9, 0x85);
    expect(await client.device(PATH).readByte(2)).toBe(94);
    expect(await read()).toEqual({ a: 30, c: 25 });
  });

  test("that is not set up names its control, which changes only its own bits", async () => {
    const { client, read, wire } = await rackWith(RANGED, { unused: ["b"], sim: { registers: { 3: 0x04, 2: 100 } } });
    expect(await read()).toEqual({ a: expect.stringMatching(/it sleeps; its control "wake" sets it up$/) });
    wire();
    await client.runControl(PATH, "wake");
    expect(wire()).toEqual(["w@0x48:03 r@0x48:1", "w@0x48:0905"]);
    expect(await read()).toEqual({ a: 36 });
  });

  test("fails its check if its ID is another's", async () => {
    const { client } = await rackWith(RANGED, { sim: { registers: { 254: 0x57 } } });
    expect(await client.check()).toMatchObject([{ result: "failed", detail: "ID 0x57, not 0x55 or 0x56" }]);
  });

  test("can have a PEC, or registers that two bytes pick", async () => {
    const withPec = await rackWith(RANGED, { pec: true });
    expect(await withPec.read()).toEqual({ a: 25, b: 25 });
    expect(withPec.wire()[0]).toBe("w@0x48:03 r@0x48:2");
    const wide = await rackWith({ "register-bytes": 2, sensors: { a: { ...TEMP, register: 0x1234, bytes: 3 } } });
    expect(await wide.read()).toEqual({ a: 25 });
    expect(wide.wire()).toEqual(["w@0x48:1234 r@0x48:3"]);
  });

  test("gives its delay to a device that declares none", async () => {
    const delayOf = async (keys: object) => {
      const { server } = await rackWith({ "delay-ms": 3 }, keys);
      return server.board.baseline.devices.get(PATH)?.spec.delayMs;
    };
    expect([await delayOf({}), await delayOf({ "delay-ms": 1 })]).toEqual([3, 1]);
  });

  test("cannot move a terminal's cursor with its text", async () => {
    const faults = [{ when: { mask: 1, value: 1 }, message: "bad\x1b[2J\nnews" }];
    const { read } = await rackWith({ sensors: { a: { ...TEMP, faults } } }, { sim: { registers: { 0: 1 } } });
    expect(await read()).toEqual({ a: "DEVICE_FAULT: bad\\u001b[2J news" });
  });
});

describe("a board's own part", () => {
  const scaled = (scale: number) => ({ sensors: { own: { ...TEMP, scale } } });
  const sim = { registers: { 0: 1 } };

  test("comes before the folder's, and both before a built-in one", async () => {
    const partsDirectory = scratch();
    writeFileSync(join(partsDirectory, "a.json"), JSON.stringify({ parts: { ina238: scaled(2), lm75: scaled(3) } }));
    writeFileSync(join(partsDirectory, "notes.txt"), "not a part");
    const devices = {
      [PATH]: { part: "ti,INA238", sim },
      "i2c1/0/0x49": { part: "lm75", compatible: ["tmp75"], sim },
    };
    const rack = await startRack(boardOf(devices, undefined, { parts: { LM75: scaled(5) } }), { partsDirectory });
    const client = await rack.connect();
    expect((await client.readSensors()).map(({ value }) => value)).toEqual([2, 5]);
    expect(await client.parts("lm75")).toMatchObject([{ own: true, readings: [{ name: "own" }] }]);
    const next = await (await startRack(boardOf({ [PATH]: "lm75" }))).connect();
    expect(await valuesOf(next, PATH)).toEqual({ temp: 25 });
  });

  test("can be added at run time, and is there after a restart", async () => {
    const acme = { settings: { k: { default: 1 } }, sensors: { own: { ...TEMP, "multiply-by": "k" } } };
    const [board, options] = [boardOf({}, undefined, { parts: { acme } }), { stateDirectory: scratch() }];
    const first = await startRack(board, options);
    await (await first.connect()).addDevice(PATH, { part: "acme", k: 7, sim });
    await first.server.close();
    expect(await valuesOf(await (await startRack(board, options)).connect(), PATH)).toEqual({ own: 7 });
  });

  test("in a folder is refused with its file and line", async () => {
    const partsDirectory = scratch();
    const start = () => startRack(boardOf({}), { partsDirectory });
    expect((await start()).logs).toEqual([expect.stringMatching(/has no .yaml/)]);
    writeFileSync(join(partsDirectory, "a.yaml"), "parts:\n  acme: {}\n");
    writeFileSync(join(partsDirectory, "b.yml"), "version: 1\nparts:\n  ACME: {}\n");
    await expect(start()).rejects.toThrow(/b\.yml:3: parts: ACME: it is already described in "a.yaml"/);
    writeFileSync(join(partsDirectory, "b.yml"), "other: {}\n");
    await expect(start()).rejects.toThrow(/b\.yml:1: other: unknown key.*\n.*parts: this key is required/);
    await expect(startRack(boardOf({}), { partsDirectory: join(partsDirectory, "x") })).rejects.toThrow(/cannot read/);
  });

  const sensor = (keys: string) => `sensors: { t: { kind: temperature, register: 0, ${keys} } }`;
  // biome-ignore format: a table
  test.each([
    [sensor("scael: 2"), /scael: unknown key; did you mean "scale"/],
    [sensor("scale: 1/16"), /scale: expected a number/],
    [sensor("scale: 0"), /a scale cannot be 0/],
    [sensor("bits: [15, 4]"), /no bit 15 in 1 byte; .*"bytes"/],
    [sensor("bits: [0, 7]"), /the high bit comes first: \[7, 0\]/],
    [sensor("bits: 7"), /expected a range of bits/],
    [sensor("bits: [[7, 4], [4, 0]]"), /overlap/],
    [sensor("bytes: 2, bits: [15, 4], no-reading: 0x8000"), /12 bits holds 0 to 4095, and never 32768/],
    [sensor("divide-by: shunt"), /no numeric setting "shunt"/],
    [sensor("product: [t]"), /no earlier sensor "t"/],
    [sensor("cases: [{ when: { mask: 4, value: 1 } }]"), /0x01 has bits outside the mask/],
    [sensor("cases: [{ when: { mask: 4 } }]"), /needs one of "value"/],
    [sensor("faults: [{ when: { value: 1 }, message: x, control: go }]"), /no control "go"/],
    ["sensors: { t: { kind: temp, register: 0 } }", /kind: expected one of temperature/],
    ["sensors: { t: { kind: fan } }", /needs a "register"/],
    ["sensors: { t: { kind: fan, register: 0x100 } }", /register-bytes: 2/],
    ["sensors: { __proto__: { kind: fan, register: 1 } }", /is not a name/],
    ["faults: [{ when: { value: 1 }, message: x }]", /needs a "register" or a "setting"/],
    ["id: { register: 1, value: 0x117 }", /does not fit in 1 byte/],
    ["settings: { label: {} }", /every device has this key/],
    ["settings: { k: { default: 3, choices: [1, 2] } }", /default: expected one of 1, 2/],
    ["controls: { go: { writes: [{ register: 1, value: 1, when: { register: 2, value: 1 } }] } }", /only on settings/],
  ])("with %s is refused at its line", async (line, message) => {
    const text = `version: 1\ncontrollers: { i2c1: { linux: 1 } }\nparts:\n  acme:\n    ${line}\ndevices:\n  ${PATH}: { part: acme, k: 1 }\n`;
    const refusal = await startRack(scratchFile("board.yaml", text)).catch((error: Error) => error.message);
    const lines = String(refusal).split("\n").slice(1);
    expect(lines.join("\n")).toMatch(message);
    expect(lines.filter((one) => !one.includes("board.yaml:5: parts: acme: "))).toEqual([]);
  });

  test("is refused if its aliases stand for too much", async () => {
    const conditions = Array(8).fill({ value: Array(64).fill(1) });
    const one = { ...TEMP, cases: Array(32).fill({ when: conditions }) };
    await expect(rackWith({ sensors: { a: one, b: one } })).rejects.toThrow(/the limit on the values in one part/);
  });
});
