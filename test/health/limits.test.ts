import { expect, test } from "vitest";
import { busway } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { LIMITS, startBoard } from "./support.js";

const INLET = "i2c1/0/0x48";
const P12V = {
  alias: "P12V",
  scale: 4,
  "low-critical": 10.8,
  "low-warning": 11.4,
  "high-warning": 12.6,
  "high-critical": 13.2,
};
const regulator = (volts: number) => ({
  "i2c1/0/0x60": { part: "isl69260", sim: { vout: [volts] }, sensors: { vout0: P12V } },
});

test.each([
  [3, 12, "ok"],
  [2.85, 11.4, "warning"],
  [2.6, 10.4, "critical"],
  [3.2, 12.8, "warning"],
  [3.3, 13.2, "critical"],
])("%s V at the chip is %s V on the rail, which is %s", async (volts, value, state) => {
  const { client } = await startBoard(regulator(volts));
  const limits = { lowCritical: 10.8, lowWarning: 11.4, highWarning: 12.6, highCritical: 13.2 };
  expect(await client.readSensors("P12V")).toMatchObject([{ name: "vout0", alias: "P12V", value, state, limits }]);
  const other = (await client.readSensors()).find(({ name }) => name === "vout1");
  expect(Object.keys(other).sort()).toEqual(["kind", "name", "path", "state", "time", "unit", "value"]);
});

test("the offset is added after the scale, and a limit of zero is a limit", async () => {
  const sensors = { temp: { scale: -2, offset: 50, "low-critical": 0 } };
  const { client } = await startBoard({ [INLET]: { part: "lm75", sensors } });
  expect(await client.readSensors()).toMatchObject([{ value: 0, state: "critical", limits: { lowCritical: 0 } }]);
});

test("a reading leaves a limit only once it is back inside by the hysteresis", async () => {
  const { client, heat } = await startBoard({
    [INLET]: { part: "lm75", sensors: { temp: { ...LIMITS, hysteresis: 2 } } },
  });
  const steps =
    "49 ok,50 warning,48 warning,47.5 ok,49 ok,70 critical,68 critical,67.5 warning,70 critical,49 warning,11 ok,0 critical,2 critical,2.5 warning,12.5 ok";
  for (const step of steps.split(",")) {
    await heat(INLET, Number.parseFloat(step));
    const [{ value, state }] = await client.readSensors();
    expect(`${value} ${state}`).toBe(step);
  }
});

test("a named sensor is never left out: it is unknown when its device is dead, or does not give it", async () => {
  const supply = { part: "pmbus", sensors: { fan2: { alias: "FAN", "low-critical": 500 } } };
  const { client, chip } = await startBoard({ ...regulator(3), "i2c1/0/0x58": supply });
  chip("i2c1/0/0x60").present = false;
  expect(await client.readSensors("P12V")).toMatchObject([{ state: "unknown", error: { reason: "ADDRESS_NACK" } }]);
  expect(await client.readSensors("FAN")).toMatchObject([
    { kind: "fan", state: "unknown", error: { message: expect.stringContaining('no sensor called "fan2"') } },
  ]);
});

test.each([
  [
    { part: "lm75", sensors: { tmp: {} } },
    'sensors: tmp: lm75 has no such sensor (sensors: temp); did you mean "temp"?',
  ],
  [{ part: "lm75", sensors: { temp1: {} } }, "lm75 has no such sensor"],
  [{ part: "pmbus", pages: 2, sensors: { vout2: {} } }, "pmbus has no such sensor"],
  [{ part: "at24c02", sensors: { temp: {} } }, "at24c02 has no sensors"],
  [
    { part: "lm75", sensors: { temp: { "high-warning": 80, "high-critical": 70 } } },
    "high-critical: 70 must be above high-warning, which is 80",
  ],
  [{ part: "lm75", sensors: { temp: { "low-critical": 5, "high-critical": 5 } } }, "5 must be above low-critical"],
  [
    { part: "lm75", sensors: { temp: { ...LIMITS, hysteresis: 40 } } },
    "hysteresis: it spans all from low-warning to high-warning",
  ],
  [{ part: "lm75", sensors: { temp: { hysteresis: -1 } } }, "hysteresis: it cannot be negative"],
  [{ part: "lm75", sensors: { temp: { scale: 0 } } }, "a scale cannot be 0"],
  [{ part: "lm75", sensors: { temp: { "high-warning": "80 C" } } }, 'not "80 C"'],
  [{ part: "lm75", sensors: { temp: { highWarning: 80 } } }, 'did you mean "high-warning"?'],
  [{ part: "lm75", sensors: { temp: { alias: "Inlet Temp" } } }, "is not a name"],
  [{ part: "lm75", sensors: { temp: { alias: "P12V" } } }, 'the alias "P12V" already names vout0 of i2c1/0/0x60'],
  [
    { part: "tmp421", sensors: { local: { alias: "A" }, remote1: { alias: "A" } } },
    '"A" is already the alias of local',
  ],
  [{ part: "tmp421", unused: ["remote1"], sensors: { remote1: {} } }, 'also listed under "unused"'],
])("%j is refused, in a board file and in a request", async (declaration, message) => {
  await expect(startRack(boardOf({ ...regulator(3), [INLET]: declaration }))).rejects.toThrow(message);
  const { client } = await startBoard(regulator(3));
  await expect(client.addDevice(INLET, declaration)).rejects.toThrow(message);
});

test("an alias is free again once its device is removed", async () => {
  const { client } = await startBoard(regulator(3));
  await client.removeDevice("i2c1/0/0x60");
  await client.addDevice(INLET, { part: "lm75", sensors: { temp: { alias: "P12V" } } });
  expect(await client.readSensors("P12V")).toMatchObject([{ path: INLET }]);
});

test("a board that is written with the kernel's names has the same limits on the simulator", async () => {
  const devices = {
    [INLET]: { part: "tmp421", sensors: { temp2: { alias: "A" } } },
    "i2c1/0/0x60": { part: "isl69260", sensors: { vout1: { alias: "B" }, vout2: { alias: "C" } } },
  };
  const { client } = await startBoard(devices, { controllers: { i2c1: { linux: 1 } } });
  const named = (await client.readSensors()).filter(({ alias }) => alias).map(({ alias, name }) => `${alias} ${name}`);
  expect(named).toEqual(["A remote1", "B vout0", "C vout1"]);
  const mixed = { part: "isl69260", sensors: { vout0: {}, vout2: {} } };
  await expect(client.addDevice("i2c1/0/0x61", mixed)).rejects.toThrow("use only one kind");
});

test("on a Linux bus, a name that may be a label is found wrong only by reading, but a slip is refused", async () => {
  const options = { controllers: { i2c1: { linux: { name: "CP2112*" } } } };
  const { client, problems } = await startBoard({ [INLET]: { part: "lm75", sensors: { CPU_DIE: {} } } }, options);
  expect(await problems()).toEqual([expect.stringContaining('no sensor called "CPU_DIE" (sensors: temp)')]);
  await expect(client.addDevice("i2c1/0/0x49", { part: "lm75", sensors: { tmp: {} } })).rejects.toThrow("did you mean");
});

test("sensors shows the alias and the state, takes an alias for a path, and does not fail for a limit", async () => {
  const { address } = await startBoard(regulator(3.3));
  expect(await busway(address, "sensors P12V")).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/VALUE +ALIAS +STATE\ni2c1\/0\/0x60 +- +vout0 +13.2 V +P12V +critical\n$/),
  });
});
