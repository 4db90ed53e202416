import { expect, test } from "vitest";
import { readingsOf } from "../../src/server/drivers/about.js";
import { DRIVERS } from "../../src/server/drivers/table.js";
import { skippingClock } from "../support/clock.js";
import { busway } from "../support/process.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";
import { LIMITS, startBoard } from "./support.js";

const limited = (celsius: number, more = {}) => ({
  part: "lm75",
  sim: { celsius },
  sensors: { temp: LIMITS },
  ...more,
});
const PSU = "i2c1/0/0x58";

const TROUBLED = {
  "i2c1/0/0x48": limited(55),
  "i2c1/0/0x49": limited(25),
  "i2c1/0/0x4a": limited(75),
  "i2c1/0/0x4c": { part: "tmp421", sim: { remote: [null] } },
  "i2c1/0/0x50": "at24c02",
  "i2c1/0/0x51": { part: "at24c02", optional: true },
};

test("health lists only what is wrong, worst first, and gives every device's state", async () => {
  const { chip, problems, states } = await startBoard(TROUBLED);
  for (const path of ["i2c1/0/0x50", "i2c1/0/0x51"]) chip(path).present = false;
  expect(await problems()).toEqual([
    "critical limit i2c1/0/0x4a: temp is 75 °C, above its high-critical limit of 70 °C",
    "critical missing i2c1/0/0x50: it does not answer",
    "warning limit i2c1/0/0x48: temp is 55 °C, above its high-warning limit of 50 °C",
    "unknown unreadable i2c1/0/0x4c: remote1 cannot be read: its diode is not connected",
  ]);
  expect(await states()).toEqual(["warning", "ok", "critical", "unknown", "missing", "absent"]);
});

test("the command exits 1 unless all is well, on each of several servers", async () => {
  const [bad, good] = [await startBoard(TROUBLED), await startBoard({ "i2c1/0/0x48": limited(25) })];
  expect(await busway(good.address, "health")).toEqual({
    status: 0,
    stdout: "No problems in 1 device: 1 ok.\n",
    stderr: "",
  });
  const { status, stdout, stderr } = await busway(`${bad.address},${good.address}`, "health --json");
  expect([status, stderr]).toEqual([1, `busway: ${bad.address}: 3 problems: 1 critical, 1 warning, 1 unknown\n`]);
  expect(JSON.parse(stdout)).toMatchObject([
    { result: { state: "critical" } },
    { result: { state: "ok", problems: [] } },
  ]);
});

test("no built-in part's model has an alarm, or a reading that its list of names lacks", async () => {
  const parts = DRIVERS.flatMap((driver) =>
    driver.parts.map((part) => ({ part, names: readingsOf({ driver, part }) })),
  );
  const byPath = new Map(
    parts.filter(({ names }) => names.length > 0).map((one, n) => [`bus${n >> 4}/${n & 15}/0x50`, one]),
  );
  const devices = Object.fromEntries([...byPath].map(([path, { part }]) => [path, part]));
  const controllers = Object.fromEntries(
    [...byPath.keys()].map((path) => [path.split("/")[0], { simulated: { ports: 16 } }]),
  );
  const { client } = await startBoard(devices, { controllers });
  const health = await client.health();
  expect(health.devices).toHaveLength(byPath.size);
  expect(health.problems.filter(({ alarm, reading }) => alarm || !reading)).toEqual([]);
  const isListed = ({ path, name }) => byPath.get(path).names.some((one) => one.name === name);
  expect((await client.readSensors()).filter((reading) => !isListed(reading))).toEqual([]);
});

// Each writes a limit where the data sheet has it. The sensor reads 25 °C, and a module 35 °C.
test.each([
  ["lm75", [0x03, 0x14, 0x80], "warning temp-high", "above its own warning limit of 20.5 °C"],
  ["tmp112", [0x03, 0x14, 0x10], "warning temp-high", "20.0625 °C"],
  ["lm77", [0x03, 0x01, 0x40], "critical temp-high", "20 °C"],
  ["lm76", [0x04, 0x0f, 0x00], "warning temp-low", "below its own warning limit of 30 °C"],
  ["jc42", [0x04, 0x01, 0x40], "critical temp-high", "20 °C"],
  ["ts5111", [0x22, 0xe0, 0x01], "critical temp-low", "30 °C"],
  ["spd5118", [0x1c, 0x40, 0x01], "warning temp-high", "20 °C"],
  ["tmp431", [0x0d, 0x14], "warning remote1-high", "20 °C"],
  ["emc1404", [0x30, 0x14], "critical remote3-high", "20 °C"],
  ["tmp468", [0x7a, 0x0a, 0x00], "warning remote8-high", "20 °C"],
])("a %s is judged by the limit that it keeps", async (part, write, alarm, words) => {
  const { client } = await startBoard({ "i2c1/0/0x50": part });
  await client.device("i2c1/0/0x50").transfer({ write });
  const { problems } = await client.health();
  expect(problems.map((one) => `${one.state} ${one.alarm}`)).toEqual([alarm]);
  expect(problems[0].message).toContain(words);
});

test.each([
  ["sfp", 256 + 4],
  ["qsfp", 128 * 4 + 4],
  ["cmis", 128 * 3 + 4],
])("a %s is judged by its own thresholds, and left on its page", async (part, highWarning) => {
  const { client, problems } = await startBoard({ "i2c1/0/0x50": part });
  await client.eeprom("i2c1/0/0x50").write(highWarning, [0x1e, 0x00]);
  expect(await problems()).toEqual([
    "warning alarm i2c1/0/0x50: temp: the chip reads 35 °C, above its own warning limit of 30 °C",
  ]);
  const module = client.device("i2c1/0/0x50");
  expect(await module.readByte(127)).toBe(0);
  if (part === "sfp") return;
  for (const page of [1, 2]) {
    await module.writeByte(127, page);
    expect(await problems()).toHaveLength(1);
    expect(await module.readByte(127)).toBe(page);
  }
});

test("an LM75's pointer is left on its temperature", async () => {
  const { client } = await startBoard({ "i2c1/0/0x48": "lm75" });
  await client.health();
  expect([...(await client.device("i2c1/0/0x48").transfer({ read: 1 }))]).toEqual([25]);
});

test("an NVMe drive's SMART warnings are problems", async () => {
  const { problems } = await startBoard({ "i2c1/0/0x6a": { part: "nvme", sim: { warnings: 0xf6 } } });
  expect(await problems()).toEqual([
    "critical alarm i2c1/0/0x6a: SMART warning: read-only",
    "warning alarm i2c1/0/0x6a: SMART warning: spare-capacity",
  ]);
});

test.each([
  ["NACKs", {}],
  ["answers with all ones", { "all-ones": true }],
  ["has no STATUS_WORD", { lacks: [0x79] }],
  ["has no STATUS_BYTE", { lacks: [0x78] }],
])("a supply that %s has its status decoded, and is left as it was", async (_, quirks) => {
  const sim = { commands: { "0x7d": 0xc0 }, ...quirks };
  const { client, problems } = await startBoard({ [PSU]: { part: "pmbus", sim } });
  for (let look = 0; look < 2; look++) {
    expect(await problems()).toEqual([
      `critical alarm ${PSU}: PMBus status: temperature ot-fault`,
      `warning alarm ${PSU}: PMBus status: temperature ot-warn`,
    ]);
    expect([await client.device(PSU).readByte(0x7d), await client.device(PSU).readByte(0x7e)]).toEqual([0xc0, 0]);
  }
});

test("health keeps an invalid-command fault, which a sweep would clear, and writes nothing", async () => {
  const { client, problems, wire } = await startBoard({
    [PSU]: { part: "pmbus", sim: { commands: { "0x7e": 0x80 } } },
  });
  expect(await problems()).toEqual([`warning alarm ${PSU}: PMBus status: cml invalid-command`]);
  expect(wire().filter((line) => !line.includes(" r@"))).toEqual([]);
  expect(await client.device(PSU).readByte(0x7e)).toBe(0x80);
});

test("a supply with only STATUS_BYTE keeps an invalid-command fault through its first look", async () => {
  const { client, problems } = await startBoard({
    [PSU]: { part: "pmbus", sim: { lacks: [0x79], commands: { "0x7e": 0x80 } } },
  });
  for (let look = 0; look < 2; look++)
    expect(await problems()).toEqual([`warning alarm ${PSU}: PMBus status: cml invalid-command`]);
  expect(await client.device(PSU).readByte(0x7e)).toBe(0x80);
});

test.each([[{ part: "pmbus", pages: 3 }], [{ part: "isl69260" }], [{ part: "max34451" }]])(
  "%j is put back on its page",
  async (declaration) => {
    const { client, problems } = await startBoard({ [PSU]: declaration });
    for (const page of [0, 1]) {
      await client.device(PSU).writeByte(0x00, page);
      expect(await problems()).toEqual([]);
      expect(await client.device(PSU).readByte(0x00)).toBe(page);
    }
  },
);

test("a supply that was left on the page that means all of them is put back there", async () => {
  const registers = { "0x00": [0xff], "0x20": [0x17], "0x78": [0], "0x79": [0, 0], "0x8b": [0x00, 0x18] };
  const { client } = await startBoard({ [PSU]: { part: "pmbus", pages: 2, sim: { registers } } });
  await client.health();
  expect(await client.device(PSU).readByte(0x00)).toBe(0xff);
  await client.readSensors();
  expect(await client.device(PSU).readByte(0x00)).toBe(1);
});

test.each([0, 1])("the fault that a client raises on page %i outlasts health, but not a sweep", async (page) => {
  const skip = skippingClock();
  const { client, problems } = await startBoard({ [PSU]: { part: "pmbus", pages: 2 } });
  expect(await problems()).toEqual([]);
  await client.device(PSU).writeByte(0x00, page);
  await expect(client.device(PSU).readWord(0xd0)).rejects.toThrow();
  // The second look comes when the part is due to be asked again for all that it lacks.
  for (const laterMs of [0, 6000]) {
    skip(laterMs);
    expect(await problems()).toEqual([`warning alarm ${PSU}: PMBus status of page ${page}: cml invalid-command`]);
    expect(await client.device(PSU).readByte(0x7e)).toBe(0x80);
  }
  await client.readSensors();
  expect(await problems()).toEqual([]);
});

test("a summary bit with no register behind it is still a problem", async () => {
  const { problems } = await startBoard({
    [PSU]: { part: "pmbus", sim: { commands: { "0x7d": 0x80 }, lacks: [0x7d] } },
  });
  expect(await problems()).toEqual([`warning alarm ${PSU}: PMBus status: temperature`]);
});

test("what is held, reserved or behind a dead mux is unknown, and a holder sees inside its hold", async () => {
  const devices = {
    "i2c1/0/0x48": "lm75",
    "i2c1/0/0x50": "at24c02",
    "i2c1/0/0x70": "pca9548",
    "i2c1/0/0x70/0/0x49": "lm75",
  };
  const { client, chip, states } = await startBoard(devices);
  await client.withLock(
    "i2c1",
    async (hold) => {
      expect(await states()).toEqual(["unknown", "unknown", "unknown", "unknown"]);
      expect((await hold.health()).state).toBe("ok");
    },
    { idleMs: 60_000 },
  );
  await client.reserve(["i2c1/0/0x48", "i2c1/0/0x50"]);
  expect(await states()).toEqual(["unknown", "unknown", "ok", "ok"]);
  chip("i2c1/0/0x70").present = false;
  expect((await states()).slice(2)).toEqual(["missing", "unknown"]);
});

test("a quarantined port is a problem, also for a path behind it", async () => {
  const { client, chip, problems } = await startBoard({ "i2c1/0/0x70": "pca9548", "i2c1/0/0x70/2/0x48": "lm75" });
  chip("i2c1/0/0x70/2/0x48").fault = "timeout";
  for (let hang = 0; hang < 3; hang++) await client.readSensors();
  for (const path of ["", "i2c1/0/0x70/2/0x48"])
    expect(await problems(path)).toEqual([
      expect.stringMatching(/^warning quarantine i2c1\/0\/0x70\/2: /),
      expect.stringMatching(/^unknown unreadable i2c1\/0\/0x70\/2\/0x48: /),
    ]);
});

test("a tenant hears only of what it may read, and one that may read nothing is not told that all is well", async () => {
  const access = accessOf({
    root: ROOT_GRANTS,
    some: [{ path: "i2c1/0/0x48", allow: ["read"] }],
    none: [{ path: "i2c1", allow: ["lock"] }],
  });
  const hidden = limited(75, { sensors: { temp: { ...LIMITS, alias: "HOT" } } });
  const { connect } = await startBoard({ ...TROUBLED, "i2c1/0/0x4a": hidden }, { access });
  const some = await connect({ token: "some" });
  expect(await some.health()).toMatchObject({ state: "warning", problems: [{ path: "i2c1/0/0x48" }], devices: [{}] });
  const denied = { reason: "PERMISSION_DENIED" };
  for (const path of ["i2c1/0/0x4a", "HOT"]) await expect(some.health(path)).rejects.toMatchObject(denied);
  await expect((await connect({ token: "none" })).health()).rejects.toMatchObject(denied);
});
