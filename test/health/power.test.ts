import { expect, test } from "vitest";
import { busway, scratch } from "../support/process.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";
import { startBoard } from "./support.js";

const [NIC, FRU, REGULATOR] = ["i2c1/0/0x48", "i2c1/0/0x50", "i2c1/0/0x60"];
const controllers = { i2c1: { simulated: {} }, i2c2: { simulated: {} } };
const withPin = (pin = "sim0/0") => ({
  controllers,
  rest: { gpio: { sim0: { simulated: { pins: 2 } } }, dpios: { power: { pin, read: true, write: true, safe: "low" } } },
});
const powered = (by: unknown) => ({
  [NIC]: { part: "lm75", "powered-by": by },
  [FRU]: { part: "at24c02", "powered-by": by },
});
const rail = { part: "isl69260", label: "vr", sensors: { vout0: { alias: "VCORE", "low-critical": 0.8 } } };
const OFF = { reason: "POWERED_OFF" };

test.each([
  ["a local pin", {}, "sim0/0"],
  ["an expander on the same bus", { "i2c1/0/0x20": { part: "pca9555", label: "io" } }, "io/0"],
  ["an expander on another bus", { "i2c2/0/0x20": { part: "pca9555", label: "io" } }, "io/0"],
])("a device that is powered by %s gets no traffic of any kind while that is off", async (_, more, pin) => {
  const { client, wire, problems } = await startBoard({ ...powered("power"), ...more }, withPin(pin));
  expect(await client.readSensors()).toMatchObject([{ state: "unknown", error: OFF }]);
  expect(await problems()).toEqual([]);
  expect((await client.health(NIC)).devices).toMatchObject([{ state: "off" }]);
  expect(await client.check(FRU)).toMatchObject([{ result: "off" }]);
  expect((await client.scan("i2c1/0"))[0x48].result).toBe("skipped");
  await client.inventory();
  const device = client.device(NIC);
  const uses = [
    () => device.readWord(0),
    () => device.writeByte(1, 0),
    () => device.registers().update(1, 0x01, 0x01),
    () => client.eeprom(FRU).read(0, 1),
    () => client.runControl(NIC, "limits"),
    () => client.withLock("i2c1", (hold) => hold.device(NIC).readWord(0)),
  ];
  for (const use of uses) await expect(use()).rejects.toMatchObject(OFF);
  expect(wire().filter((line) => /0x48|0x50/.test(line))).toEqual([]);

  await client.dpio("power").write("high");
  expect(await device.readByte(0)).toBe(25);
  expect(await client.readSensors()).toMatchObject([{ value: 25 }]);
});

test("force reaches a device that is off, and the commands do not fail for one", async () => {
  const { client, address } = await startBoard(powered({ dpio: "power" }), withPin());
  expect(await client.device(NIC, { force: true }).readByte(0)).toBe(25);
  const results = await Promise.all(["sensors", "check", "health"].map((words) => busway(address, words)));
  for (const result of results) expect(result).toMatchObject({ status: 0, stdout: expect.stringMatching(/ off\b/) });
});

test("operations on a device that is powered by something keep their order in a hold", async () => {
  const { client, wire } = await startBoard({ ...powered("power"), "i2c1/0/0x49": "lm75" }, withPin());
  await client.dpio("power").write("high");
  await client.withLock("i2c1", (hold) =>
    Promise.all(["0x49", "0x48", "0x49", "0x48"].map((at, n) => hold.device(`i2c1/0/${at}`).writeByte(1, n))),
  );
  expect(wire()).toEqual(["w@0x49:0100", "w@0x48:0101", "w@0x49:0102", "w@0x48:0103"]);
});

test("a DPIO may be low for on, and a device that has power and is silent is missing", async () => {
  const { chip, states } = await startBoard(powered({ dpio: "power", level: "low" }), withPin());
  chip(NIC).present = false;
  expect(await states()).toEqual(["missing", "ok"]);
});

test.each([["VCORE"], ["vr/VCORE"], [{ reading: `${REGULATOR}/vout0`, above: 0.5 }]])(
  "powered-by %j follows the rail, and leaves the regulator on its page",
  async (by) => {
    const { client, states } = await startBoard({ ...powered(by), [REGULATOR]: rail });
    expect(await states()).toEqual(["ok", "ok", "ok"]);
    await client.device("vr").writeByte(0x01, 0x00);
    expect(await states()).toEqual(["off", "off", "critical"]);
    await expect(client.device(NIC).readByte(0)).rejects.toThrow(`${NIC} is off, as VCORE is 0 V`);
    expect(await client.device("vr").readByte(0x00)).toBe(0);
  },
);

test("inside a hold, a regulator's rail is followed, and the regulator stays on the holder's page", async () => {
  const { client, wire } = await startBoard({ ...powered("VCORE"), [REGULATOR]: rail });
  await client.withLock("i2c1", async (hold) => {
    const [vr, nic] = [hold.device("vr"), hold.device(NIC)];
    await vr.writeByte(0x01, 0x00);
    await vr.writeByte(0x00, 1);
    await expect(nic.readByte(0)).rejects.toMatchObject(OFF);
    expect(await vr.readByte(0x00)).toBe(1);
    expect(wire().filter((line) => line.includes("0x48"))).toEqual([]);
    await vr.writeByte(0x00, 0);
    await vr.writeByte(0x01, 0x80);
    expect(await nic.readByte(0)).toBe(25);
  });
});

test("inside a hold, a chip with a register pointer is not read, and what was off gets no traffic", async () => {
  const { client, wire, states } = await startBoard({
    ...powered({ reading: "i2c1/0/0x49/temp", above: 30 }),
    "i2c1/0/0x49": "lm75",
  });
  expect(await states(NIC)).toEqual(["off"]);
  wire();
  await expect(client.withLock("i2c1", (hold) => hold.device(NIC).readByte(0))).rejects.toMatchObject({
    reason: "NOT_READY",
  });
  expect(wire()).toEqual([]);
});

test("a mux that is off is not written, unless what is behind it could answer for another device", async () => {
  const devices = {
    "i2c1/0/0x49": "lm75",
    "i2c1/0/0x70": { part: "pca9548", "powered-by": "power" },
    "i2c1/0/0x70/0/0x48": { part: "lm75", sim: { celsius: 1 } },
    "i2c1/0/0x71": "pca9548",
    "i2c1/0/0x71/0/0x48": { part: "lm75", sim: { celsius: 2 } },
  };
  const { client, wire, states } = await startBoard(devices, {
    ...withPin(),
    controllers: { i2c1: { simulated: {}, "trust-ms": 0 } },
  });
  await client.dpio("power").write("high");
  expect(await client.device("i2c1/0/0x70/0/0x48").readByte(0)).toBe(1);
  await client.dpio("power").write("low");
  expect(await states("i2c1/0/0x70")).toEqual(["off", "off"]);
  wire();
  expect(await client.device("i2c1/0/0x49").readByte(0)).toBe(25);
  expect(wire().filter((line) => line.includes("0x70"))).toEqual([]);
  // The model still has power, and is open.
  expect(await client.device("i2c1/0/0x71/0/0x48").readByte(0)).toBe(2);
});

test("a source that cannot be read is not taken for on or for off", async () => {
  const { client, chip, states, wire } = await startBoard(
    { ...powered("VCORE"), "i2c2/0/0x60": rail },
    { controllers },
  );
  chip(NIC).present = false;
  chip("i2c2/0/0x60").present = false;
  expect(await states("i2c1")).toEqual(["unknown", "ok"]);
  chip("i2c2/0/0x60").present = true;
  await client.device("vr").writeByte(0x01, 0x00);
  expect(await states("i2c1")).toEqual(["off", "off"]);
  await client.lock("i2c2");
  wire();
  expect(await states("i2c1")).toEqual(["unknown", "unknown"]);
  expect(wire()).toEqual([]);
});

test("what is behind a mux that is off, or powered by a device that is off, is off, and the trunk works", async () => {
  const devices = {
    [NIC]: { part: "lm75", "powered-by": "VCORE" },
    "i2c1/0/0x49": "lm75",
    "i2c1/0/0x70": { part: "pca9548", "powered-by": "power" },
    "i2c1/0/0x70/0/0x60": rail,
  };
  const { chip, states } = await startBoard(devices, withPin());
  chip("i2c1/0/0x70").present = false;
  expect(await states()).toEqual(["off", "ok", "off", "off"]);
});

test.each([
  ["pwer", 'no DPIO or sensor\'s alias is called "pwer" (names: power, VCORE); did you mean "power"?'],
  ["vr/vout7", 'has no sensor "vout7"'],
  ["vr/vout1", "has no low limit that says when it is off"],
  [{}, "give either dpio or reading"],
  [{ dpio: "power", above: 1 }, "above is for a reading"],
  [{ reading: "VCORE", level: "low" }, "level is for a DPIO"],
  [{ reading: `${NIC}/temp`, above: 1 }, "cannot be read while this device is off"],
  [7, "expected a mapping"],
])("powered-by %j is refused", async (by, message) => {
  const loading = startBoard({ [NIC]: { part: "lm75", "powered-by": by }, [REGULATOR]: rail }, withPin());
  await expect(loading).rejects.toThrow(`${NIC}: powered-by: `);
  await expect(loading).rejects.toThrow(message);
});

test("a tenant needs read on the source to declare it, and none to be kept from a device that is off", async () => {
  const access = accessOf({ root: ROOT_GRANTS, team: [{ path: "i2c1", allow: ["read", "write", "configure"] }] });
  const { connect } = await startBoard(
    { ...powered("power"), "i2c2/0/0x20": { part: "pca9555", label: "io" }, "i2c2/0/0x60": rail },
    { ...withPin("io/0"), access },
  );
  const team = await connect({ token: "team" });
  await expect(team.device(NIC).readByte(0)).rejects.toMatchObject(OFF);
  for (const by of ["power", "VCORE", "vr/vout0"])
    await expect(team.addDevice("i2c1/0/0x49", { part: "lm75", "powered-by": by })).rejects.toMatchObject({
      reason: "PERMISSION_DENIED",
    });
});

test.each([
  ["VCORE", "i2c2/0/0x60", { path: "i2c2", allow: ["read"] }],
  ["power", "dpio:power", { dpio: "power", allow: ["read"] }],
])("only a tenant that may read %s hears of it from a device that is off", async (by, conflict, grant) => {
  const own = { path: "i2c1", allow: ["read"] };
  const access = accessOf({ root: ROOT_GRANTS, team: [own, { ...grant, allow: ["write"] }], reader: [own, grant] });
  const { client, connect } = await startBoard({ ...powered(by), "i2c2/0/0x60": rail }, { ...withPin(), access });
  await client.device("vr").writeByte(0x01, 0x00);
  const told = async (token: string) => {
    const tenant = await connect({ token });
    const refusal = await tenant
      .device(NIC)
      .readByte(0)
      .catch((error) => error);
    const answers = [refusal, await tenant.readSensors(NIC), await tenant.check(NIC), await tenant.inventory(FRU)];
    return { refusal, naming: answers.filter((answer) => new RegExp(`${by}|i2c2`).test(JSON.stringify(answer))) };
  };
  expect(await told("team")).toMatchObject({ refusal: { ...OFF, message: `${NIC} is off` }, naming: [] });
  expect(await told("reader")).toMatchObject({ refusal: { ...OFF, conflict }, naming: { length: 4 } });
});

test("an added device keeps its source and its limits through a restart", async () => {
  const options = { ...withPin(), stateDirectory: scratch() };
  const first = await startBoard({}, options);
  await first.client.addDevice(NIC, { part: "lm75", "powered-by": "power", sensors: { temp: { "high-warning": 20 } } });
  await first.server.close();
  const { client, states } = await startBoard({}, options);
  expect(await states()).toEqual(["off"]);
  await client.dpio("power").write("high");
  expect(await states()).toEqual(["warning"]);
});

test.each([
  ["an alias", "VCORE"],
  ["a label", { reading: "vr/vout0", above: 0.4 }],
])("a source that was named by %s stays the same through restarts, whatever takes that name", async (_, by) => {
  const options = { ...withPin(), stateDirectory: scratch() };
  const dead = { ...rail, sensors: { vout0: { ...rail.sensors.vout0, scale: 0.001 } } };
  let { client, server } = await startBoard({}, options);
  const restart = async () => {
    await server.close();
    ({ client, server } = await startBoard({}, options));
  };
  const reason = async () => (await client.readSensors(NIC))[0].error?.reason;
  await client.addDevice(REGULATOR, dead);
  await client.addDevice(NIC, { part: "lm75", "powered-by": by });
  await client.defineDpio("sim0/1", "VCORE", { read: true, write: true, safe: "high" });
  await restart();
  expect(await reason()).toBe("POWERED_OFF");

  await client.removeDevice(REGULATOR);
  await client.addDevice("i2c2/0/0x60", dead);
  expect(await reason()).toBeUndefined();
  await restart();
  expect(await reason()).toBeUndefined();

  await client.removeDevice("i2c2/0/0x60");
  await client.addDevice(REGULATOR, dead);
  expect(await reason()).toBe("POWERED_OFF");
});
