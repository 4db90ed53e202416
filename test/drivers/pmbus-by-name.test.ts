import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { COMMANDS } from "../../src/server/drivers/pmbus/by-name/table.js";
import { busway, scratch } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";

const PATH = "i2c1/0/0x60";
const REGULATOR = { part: "isl69260", sim: { vout: [0.9, 1.8] } };

async function setUp(declaration: object, options = {}, token?: string) {
  const rack = await startRack(boardOf({ [PATH]: declaration }), options);
  const client = await rack.connect(token ? { token } : {});
  /** What was written since the last call, with no read after it. */
  const writes = () => rack.wire().flatMap((line) => /^w@0x60:(\w+)$/.exec(line)?.[1] ?? []);
  return { rack, client, device: client.pmbus(PATH), writes };
}

describe("a read", () => {
  test("is converted in the format of its page", async () => {
    const { device } = await setUp(REGULATOR);
    expect(await device.read("read-vout", { page: 1 })).toEqual({
      ...{ command: "READ_VOUT", page: 1, value: 1.8, unit: "V" },
      ...{ data: Uint8Array.of(0x08, 0x07), flags: [] },
    });
    expect((await device.readAll("READ_VOUT")).map(({ value }) => value)).toEqual([0.9, 1.8]);
    expect(await device.read("READ_VIN")).toMatchObject({ page: 0, value: 12 });
    await expect(device.read("READ_VOUT")).rejects.toThrow('give "page"');
  });

  test("names states and flags, and gives text as text", async () => {
    const { device } = await setUp({ part: "pmbus", sim: { serial: "A 1", commands: { "0x7d": 0x40, "0x01": 0xa8 } } });
    expect(await device.read("STATUS_WORD")).toMatchObject({ flags: ["temperature"] });
    expect(await device.read("STATUS_TEMPERATURE")).toMatchObject({ flags: ["ot-warn"] });
    expect(await device.read("OPERATION")).toMatchObject({ text: "margin-high" });
    expect(await device.read("VOUT_MODE")).toMatchObject({ text: "LINEAR16, exponent -10" });
    expect(await device.read("MFR_SERIAL")).toMatchObject({ text: "A 1" });
  });

  test.each([{}, { "all-ones": true }, { "answers-zero": true }])(
    "of what a part with %j lacks is no value, and leaves no fault",
    async (sim) => {
      for (const part of ["pmbus", "ir38064"]) {
        const { device } = await setUp({ part, sim });
        await expect(device.read("VIN_ON")).rejects.toMatchObject({ reason: "UNSUPPORTED" });
        await expect(device.read("READ_FAN_SPEED_1")).rejects.toMatchObject({ reason: "UNSUPPORTED" });
        expect((await device.readAll()).filter(({ command, error }) => error || command === "OT_WARN_LIMIT")).toEqual([
          expect.objectContaining({ command: "OT_WARN_LIMIT", unit: "°C" }),
        ]);
        expect(await device.read("STATUS_WORD")).toMatchObject({ flags: [] });
      }
    },
  );

  test("is judged as in a sweep, and follows a reading to the part's own command", async () => {
    const { device } = await setUp({ part: "lm25066", "shunt-ohms": 0.001, sim: { sensors: { iin: 10, vin: 30 } } });
    expect(await device.read("READ_IIN")).toMatchObject({ value: expect.closeTo(10, 1) });
    await expect(device.read("READ_VIN")).rejects.toThrow("end of its range");
    await expect((await setUp({ part: "lm25066" })).device.read("IIN_OC_WARN_LIMIT")).rejects.toThrow("shunt-ohms");
  });

  test("never sends a command that has no data", async () => {
    const { device, rack } = await setUp({ part: "pmbus" });
    await expect(device.read("STORE_USER_ALL")).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
    expect(rack.wire()).toEqual([]);
  });
});

describe("a write", () => {
  test("selects the page, converts, and says what the command held and holds", async () => {
    const { device, writes } = await setUp(REGULATOR);
    const written = await device.write("VOUT_COMMAND", 1.75, { page: 1, yes: true });
    expect(written).toMatchObject({ previous: { value: 1.8 }, now: { value: 1.75 } });
    await device.write("OPERATION", "margin-high", { page: 0, yes: true });
    await device.write("VOUT_COMMAND", "0x0384", { page: 0, yes: true });
    expect(writes()).toEqual(["0001", "21d606", "0000", "01a8", "218403"]);
    expect((await device.readAll("READ_VOUT")).map(({ value }) => value)).toEqual([0.945, 1.75]);
  });

  test("goes to the part's own command, in VID codes where it has those", async () => {
    const hotSwap = await setUp({ part: "lm25066", "shunt-ohms": 0.001 });
    await hotSwap.device.write("IIN_OC_WARN_LIMIT", 20);
    expect(hotSwap.writes()).toEqual(["d3780a"]);
    const vid = await setUp({ part: "tps53647", sim: { commands: { "0x20": 0x24 } } });
    await vid.device.write("VOUT_OV_FAULT_LIMIT", 1.8, { yes: true });
    expect(vid.writes()).toEqual(["408300"]);
  });

  test.each([
    [{ OT_WARN_LIMIT: 0x21 }, "VOUT_COMMAND"],
    [{ VOUT_OV_FAULT_LIMIT: 0x51 }, "VOUT_OV_FAULT_LIMIT"],
  ])("needs yes where %j gives its code a second meaning", async (moved, other) => {
    const parts = { x: { pmbus: { pages: [["vout", "temp1"]], moved } } };
    const rack = await startRack({ ...boardOf({ [PATH]: { part: "x" } }), parts });
    const device = (await rack.connect()).pmbus(PATH);
    await expect(device.write("OT_WARN_LIMIT", 100)).rejects.toThrow(new RegExp(`${other}, which can .*--yes`));
    expect(rack.wire()).toEqual([]);
  });

  test("of INTERLEAVE is a raw word", async () => {
    const { device, writes } = await setUp({ part: "pmbus", sim: { commands: { "0x37": 0x0120 } } });
    await device.write("INTERLEAVE", "0x0121", { yes: true });
    expect(writes()).toContain("372101");
  });

  test("that could switch a rail, move it or store to flash sends nothing without yes", async () => {
    const { device, rack } = await setUp({ part: "pmbus" });
    const risky =
      /^(OPERATION|ON_OFF|INTERLEAVE|POWER_MODE|ZONE_|(RE)?STORE|VIN_O(N|FF)|VOUT_(?!.*WARN)|.*_FAULT_(LIMIT|RESPONSE))/;
    const commands = COMMANDS.filter(({ name }) => risky.test(name));
    expect(commands.length).toBeGreaterThan(40);
    for (const { name, data } of commands)
      await expect(data.kind === "none" ? device.send(name) : device.write(name, "0x00"), name).rejects.toThrow(
        "--yes",
      );
    await expect(device.write("OPERATION", "off", { yes: "no" as never })).rejects.toThrow("--yes");
    expect(rack.wire()).toEqual([]);
  });

  test.each([
    ["OPERATION", "1", { page: 0 }, "margin-high"],
    ["OPERATION", "0x100", { page: 0 }, "0xff"],
    ["OPERATION", "off", {}, "--page"],
    ["OPERATION", "off", { page: 2 }, "no page 2"],
    ["VOUT_COMMAND", "900mV", { page: 0 }, "no unit"],
    ["VOUT_COMMAND", "", { page: 0 }, "decimal"],
    ["VOUT_COMMAND", Number.NaN, { page: 0 }, "decimal"],
    ["STORE_USER_CODE", "0x21", { page: 0 }, "is a standard PMBus command that cannot be used by name"],
    ["VOUT_COMAND", 1, { page: 0 }, 'did you mean "VOUT_COMMAND"'],
    ["READ_VOUT", 1, { page: 0 }, "only be read"],
    ["CLEAR_FAULTS", 1, { page: 0 }, "no value"],
    ["PAGE", 1, {}, "--page"],
  ])("of %s to %j with %j is refused off the wire", async (command, value, options, advice) => {
    const { device, rack } = await setUp(REGULATOR);
    await expect(device.write(command, value, { ...options, yes: true })).rejects.toThrow(advice);
    expect(rack.wire()).toEqual([]);
  });

  test.each([
    [{ part: "pmbus" }, "VOUT_COMMAND", -1, "INVALID_ARGUMENT"],
    [{ part: "pmbus" }, "VOUT_COMMAND", 900, "INVALID_ARGUMENT"],
    [{ part: "pmbus", sim: { commands: { "0x20": 0x96 } } }, "VOUT_MARGIN_HIGH", 1, "UNSUPPORTED"],
    [{ part: "pmbus", sim: { commands: { "0x20": 0x21 } } }, "VOUT_COMMAND", 1, "UNSUPPORTED"],
    [{ part: "mp2971", sim: { commands: { "0x21": 0x97 } } }, "VOUT_COMMAND", 1, "UNSUPPORTED"],
  ])("to %j of %s as %d is never made in a format that is guessed", async (declaration, command, value, reason) => {
    const { device, writes } = await setUp(declaration);
    await expect(device.write(command, value, { page: 0, yes: true })).rejects.toMatchObject({ reason });
    expect(writes().filter((bytes) => !/^(00|7e)/.test(bytes))).toEqual([]);
  });

  test("that the part ignores or disowns is a failure", async () => {
    const { device } = await setUp({ part: "pmbus", sim: { "all-ones": true } });
    await device.write("WRITE_PROTECT", "all");
    await expect(device.write("OPERATION", "off", { yes: true })).rejects.toMatchObject({ reason: "WRITE_FAILED" });
    await expect(device.send("STORE_DEFAULT_ALL", { yes: true })).rejects.toMatchObject({ reason: "UNSUPPORTED" });
    expect(await device.send("CLEAR_FAULTS")).toMatchObject({ now: { command: "STATUS_WORD", flags: [] } });
  });

  test("can switch off a part whose readings cannot be converted", async () => {
    const { device } = await setUp({ part: "isl69260", sim: { commands: { "0x20": 0x17 } } });
    expect(await device.write("OPERATION", "off", { page: 1, yes: true })).toMatchObject({ now: { text: "off" } });
    expect(await device.read("OPERATION", { page: 1 })).toMatchObject({ text: "off" });
  });

  test("is never split by another client's change of page", async () => {
    const { device, rack } = await setUp(REGULATOR);
    const other = (await rack.connect()).pmbus(PATH);
    const values = [0.8, 0.81, 0.82, 0.83];
    await Promise.all(
      values.flatMap((volts) => [
        device.write("VOUT_COMMAND", volts, { page: 0, yes: true }),
        other.read("VOUT_COMMAND", { page: 1 }).then(({ value }) => expect(value).toBe(1.8)),
      ]),
    );
    expect(values).toContain((await device.read("VOUT_COMMAND", { page: 0 })).value);
  });
});

describe("grants", () => {
  const access = accessOf({
    reader: [{ path: PATH, allow: ["read"] }],
    operator: [{ path: PATH, allow: ["read", "write"], registers: [0x01] }],
  });
  const DENIED = { reason: "PERMISSION_DENIED" };

  test("let a reader read any page, and neither write nor send", async () => {
    const { device } = await setUp(REGULATOR, { access }, "reader");
    expect(await device.read("READ_VOUT", { page: 1 })).toMatchObject({ value: 1.8 });
    await expect(device.write("OT_WARN_LIMIT", 90, { page: 0 })).rejects.toMatchObject(DENIED);
    await expect(device.send("CLEAR_FAULTS", { page: 0 })).rejects.toMatchObject(DENIED);
  });

  test("for one register allow that command alone, and each try is in the audit log", async () => {
    const auditLog = join(scratch(), "audit.jsonl");
    const { device, rack, writes } = await setUp(REGULATOR, { access, auditLog }, "operator");
    await device.write("OPERATION", "off", { page: 1, yes: true });
    await expect(device.write("VOUT_COMMAND", 1, { page: 1, yes: true })).rejects.toMatchObject(DENIED);
    await expect(device.send("STORE_USER_ALL", { page: 1, yes: true })).rejects.toMatchObject(DENIED);
    expect(writes()).toEqual(["0001", "0100"]);
    await rack.server.close();
    const lines = readFileSync(auditLog, "utf8").trim().split("\n");
    const entries = lines.map((line) => JSON.parse(line)).filter(({ tenant }) => tenant === "operator");
    expect(entries).toContainEqual(
      expect.objectContaining({ command: "OPERATION", value: "off", page: 1, result: "ok" }),
    );
    expect(entries).toContainEqual(expect.objectContaining({ event: "write", writes: ["w2@0x60:0100"] }));
    expect(entries.filter(({ event }) => event === "refusal")).toHaveLength(2);
  });
});

test("the command line lists, reads, writes and sends", async () => {
  const { address } = await startRack();
  const run = (args: string) => busway(address, `pmbus ${args}`);
  const all = await run("regulator");
  expect(all).toMatchObject({ status: 0, stdout: expect.stringMatching(/1 +READ_VOUT +0x044c +1.1 V/) });
  expect(await run("regulator OPERATION off --page 1")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("--yes"),
  });
  expect((await run("regulator OPERATION off --page 1 --yes")).stdout).toMatch(/OPERATION +0x00 +off +on/);
  expect((await run("regulator UT_FAULT_LIMIT -20 --page 0 -y")).stdout).toMatch(/-20 °C/);
  expect((await run("regulator clear_faults --page 0")).stdout).toMatch(/STATUS_WORD +0x0000/);
  expect(JSON.parse((await run("regulator READ_VOUT --page 1 --json")).stdout)).toMatchObject([
    { value: 0, unit: "V" },
  ]);
  expect(await run("riser0")).toMatchObject({ status: 1, stderr: expect.stringContaining("no PMBus commands") });
});
