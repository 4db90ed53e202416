/** The drivers on the real Linux backend, against each adapter's habits. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import type { Client } from "busway";
import { describe, expect, test, vi } from "vitest";
import { sharedWire } from "../rigs/wire/shared.js";
import { ROOT } from "../support/process.js";

const ADAPTERS = ["aspeed", "npcm", "dw", "bcm", "i801"] as const;
const PSU = "i2c1/0/0x58";
const SUPPLY = { vin: 230, iin: 2, pin: 460, temp1: 30, temp2: 55, fan1: 8000, vout0: 12, iout0: 35, pout0: 420 };
const { temp2: _, ...OTHER_MODEL } = SUPPLY;
const CONVERTER = { vin: 12, temp1: 40, vout0: 12, iout0: 10.5 };

/** Each reading's value, or the reason that it has none. */
async function readings(client: Client, path: string) {
  const all = await client.readSensors(path);
  return Object.fromEntries(all.map(({ name, value, error }) => [name, error?.reason ?? value]));
}

const soon = (check: () => Promise<void>) => vi.waitFor(check, { timeout: 25_000, interval: 100 });

describe.each(ADAPTERS)("on %s", (adapter) => {
  test("healthy parts pass the check, give their IDs, and are told from protected and absent ones", async () => {
    const wire = sharedWire({ adapter });
    const { client } = await wire.serve({
      devices: {
        "i2c1/0/0x10": { part: "adm1272", pec: true },
        "i2c1/0/0x51": "spd5118",
        "i2c1/0/0x55": "at24c32",
        "i2c1/0/0x57": "at24c32",
        [PSU]: "pmbus",
        "i2c1/0/0x60": { part: "pmbus", pec: true },
        "i2c1/0/0x72": "pca9548",
        "i2c1/0/0x72/1/0x48": "lm75",
      },
    });
    // The last command that the supply then heard is one that it lacks.
    expect(await readings(client, PSU)).toEqual(SUPPLY);
    expect((await client.check()).map(({ result }) => result).join(" ")).toBe(
      "verified verified present absent present present present present",
    );
    expect(await client.runControl("i2c1/0/0x10", "info", {})).toMatchObject({ model: "ADM1272-1A" });
    await expect(client.eeprom("i2c1/0/0x55").write(0, [1])).rejects.toMatchObject({ reason: "WRITE_FAILED" });
    await expect(client.eeprom("i2c1/0/0x57").write(0, [1])).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
  });

  test("a timeout is an error on its reading, and a zero with a CML fault is no reading", async () => {
    const wire = sharedWire({ adapter, slowTemp: true });
    const { client } = await wire.serve({ devices: { "i2c1/0/0x62": "pmbus" } });
    expect(await readings(client, "i2c1")).toEqual({ ...CONVERTER, temp1: expect.any(String) });
    wire.turn({ slowTemp: false });
    expect(await readings(client, "i2c1")).toEqual(CONVERTER);
    const zeros = await sharedWire({ adapter, answersZero: true }).serve({ devices: { "i2c1/0/0x62": "pmbus" } });
    expect(await readings(zeros.client, "i2c1")).toEqual(CONVERTER);
  });
});

describe("a supply", () => {
  test("is followed through swaps that are never seen as an absence", async () => {
    const wire = sharedWire();
    const { client } = await wire.serve({ devices: { [PSU]: { part: "pmbus", optional: true } } });
    expect(await readings(client, PSU)).toEqual(SUPPLY);
    wire.turn({ psu: 1, psuVoutMode: 0x16 });
    expect(await readings(client, PSU)).toEqual({ ...SUPPLY, vout0: 6, temp2: "ADDRESS_NACK" });
    await soon(async () => expect(await readings(client, PSU)).toEqual({ ...OTHER_MODEL, vout0: 6 }));
    wire.turn({ psu: 0, psuVoutMode: 0 });
    expect(await readings(client, PSU)).toEqual(SUPPLY);
    wire.turn({ psu: -1 });
    expect(await readings(client, PSU)).toEqual({});
  });

  test("that is not ready, or gives a wrong PEC, has errors on those readings until it mends", async () => {
    const wire = sharedWire({ psuOnes: true, psuNeedsPec: true });
    const { client } = await wire.serve({ devices: { [PSU]: { part: "pmbus", pec: true, optional: true } } });
    expect(Object.values(await readings(client, PSU))).toEqual(Array(9).fill("DEVICE_FAULT"));
    wire.turn({ psuOnes: false, psuBadPec: 0x8c });
    expect(await readings(client, PSU)).toEqual({ ...SUPPLY, iout0: "PEC_MISMATCH" });
    wire.turn({ psuBadPec: 0x3a });
    expect(await readings(client, PSU)).toMatchObject({ vin: 230, fan1: "PEC_MISMATCH" });
    wire.turn({ psuBadPec: 0x20 });
    expect(Object.values(await readings(client, PSU))).toEqual(Array(9).fill("PEC_MISMATCH"));
    wire.turn({ psuBadPec: 0 });
    expect(await readings(client, PSU)).toEqual(SUPPLY);
  });

  test.each([300, 1000, 5000])("that is deaf for %i µs after each command loses no reading", async (psuGapUs) => {
    const { client } = await sharedWire({ psuGapUs }).serve({ devices: { [PSU]: { part: "pmbus", optional: true } } });
    for (let sweep = 0; sweep < 3; sweep++) expect(await readings(client, PSU)).toEqual(SUPPLY);
    expect(await client.check()).toMatchObject([{ result: "present" }]);
  });

  test("that is deaf for longer than the driver rests is read with delay-ms", async () => {
    const { client } = await sharedWire({ psuGapUs: 14_000 }).serve({
      devices: { [PSU]: { part: "pmbus", "delay-ms": 15 } },
    });
    expect(await readings(client, PSU)).toEqual(SUPPLY);
  });
});

test.each([
  ["aspeed", 2],
  ["aspeed", 5],
  ["i801", 3],
  ["i801", 7],
] as const)("on %s, drivers work although one transfer in %i loses arbitration", async (adapter, loseEvery) => {
  const wire = sharedWire({ adapter, loseEvery });
  const { client } = await wire.serve({
    devices: { "i2c1/0/0x51": "spd5118", "i2c1/0/0x54": "at24c32", [PSU]: "pmbus" },
  });
  expect(await readings(client, "i2c1")).toEqual({ temp: 40, ...SUPPLY });
  const rom = client.eeprom("i2c1/0/0x54");
  await rom.write(30, [9, 8, 7]);
  expect([...(await rom.read(28, 7))]).toEqual([28, 29, 9, 8, 7, 33, 34]);
  expect((await client.check()).map(({ result }) => result)).toEqual(["verified", "present", "present"]);
});

test("fans are those that FAN_CONFIG says are fitted, whatever speed they are set to", async () => {
  const fansOf = async (twoFans: boolean, fanCommand: number): Promise<string[]> => {
    const { client } = await sharedWire({ twoFans, fanCommand }).serve({ devices: { "i2c1/0/0x61": "pmbus" } });
    return Object.keys(await readings(client, "i2c1")).filter((name) => name.startsWith("fan"));
  };
  expect(await fansOf(false, 0x00)).toEqual(["fan1", "fan2", "fan3", "fan4"]);
  expect(await fansOf(true, 0xff)).toEqual(["fan1", "fan2"]);
});

test("an EEPROM with small pages fails to verify, and is written once it has its page-size", async () => {
  const wire = sharedWire({ romPage: 8 });
  const { client } = await wire.serve({ devices: { "i2c1/0/0x54": "at24c32" } });
  const data = Uint8Array.from({ length: 40 }, (_, index) => 0x80 + index);
  await expect(client.eeprom("i2c1/0/0x54").write(0, data)).rejects.toMatchObject({
    reason: "WRITE_FAILED",
    message: expect.stringContaining("page-size"),
  });
  const small = await sharedWire({ romPage: 8 }).serve({
    devices: { "i2c1/0/0x54": { part: "at24c32", "page-size": 8 } },
  });
  await small.client.eeprom("i2c1/0/0x54").write(0, data);
  expect(await small.client.eeprom("i2c1/0/0x54").read(0, data.length)).toEqual(data);
});

test("an EEPROM is read and written within a limit on length, which is not remembered", async () => {
  const wire = sharedWire();
  const { client } = await wire.serve({ devices: { "i2c1/0/0x51": "spd5118", "i2c1/0/0x54": "at24c32" } });
  const rom = client.eeprom("i2c1/0/0x54");
  const image = await rom.read(0, 600);
  for (const maxLength of [60, 32, 5, 3]) {
    wire.turn({ maxLength });
    const patch = new Uint8Array(40).fill(maxLength);
    image.set(patch, 20);
    await rom.write(20, patch);
    expect(await rom.read(0, 600)).toEqual(image);
    expect([...(await client.eeprom("i2c1/0/0x51").read(120, 16))]).toEqual([...Array(8).fill(0), ...Array(8).fill(1)]);
  }
  wire.turn({ maxLength: 2 });
  await expect(rom.write(0, [1])).rejects.toMatchObject({ reason: "UNSUPPORTED" });
  wire.turn({ maxLength: 0 });
  wire.newTraffic();
  await rom.read(0, 600);
  expect(wire.newTraffic()).toHaveLength(1);
});

test("a DDR5 hub whose writes are blocked gives its temperature and its first page, and says why not the rest", async () => {
  const wire = sharedWire({ spdWriteDisable: true });
  const { client } = await wire.serve({ devices: { "i2c1/0/0x51": { part: "spd5118", optional: true } } });
  const memory = client.eeprom("i2c1/0/0x51");
  expect(await readings(client, "i2c1")).toEqual({ temp: 40 });
  expect(await memory.read(0, 128)).toEqual(new Uint8Array(128));
  await expect(memory.read()).rejects.toMatchObject({ message: expect.stringContaining("may block SPD writes") });

  wire.turn({ spdWriteDisable: false });
  wire.transfer(0x51, { write: [0x0b, 3] });
  wire.turn({ spdWriteDisable: true });
  expect(await readings(client, "i2c1")).toEqual({ temp: 40 });
  await expect(memory.read(0, 1)).rejects.toMatchObject({ reason: "DEVICE_FAULT" });
});

test("discovery honours a device's properties as import does", () => {
  const wire = sharedWire();
  const cell = (value: number) => Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
  const add = (address: string, compatible: string, properties: Record<string, string | Uint8Array>) => {
    wire.sysfs(`1-00${address}/name`, `${compatible.split(",")[1]}\n`);
    for (const [name, value] of Object.entries({ compatible: `${compatible}\0`, ...properties }))
      wire.sysfs(`1-00${address}/of_node/${name}`, value);
  };
  add("20", "nxp,pca9554", { "gpio-line-names": "\0FAULT\0" });
  add("40", "ti,ina230", { "shunt-resistor": cell(2000) });
  add("41", "ti,ina230", { "shunt-resistor": cell(0) });
  add("4c", "ti,tmp421", { "channel@1/reg": cell(1), "channel@1/status": "disabled\0" });
  add("50", "atmel,24c32", { "read-only": "", pagesize: cell(16) });
  add("51", "atmel,24c32", { "address-width": cell(8) });
  add("52", "atmel,24c32", { size: cell(8192) });

  const cli = [join(ROOT, "dist/cli/main.js"), "import", "--live", "--json"];
  const { devices } = JSON.parse(execFileSync(process.execPath, cli, { env: wire.env, stdio: "pipe" }).toString());
  const named = (compatible: string) => ({ part: compatible.split(",")[1], compatible: [compatible] });
  expect(Object.values(devices)).toEqual([
    { ...named("nxp,pca9554"), pins: { 1: "FAULT" } },
    { ...named("ti,ina230"), "shunt-ohms": 0.002 },
    named("ti,ina230"),
    { ...named("ti,tmp421"), unused: ["remote1"] },
    { ...named("atmel,24c32"), "read-only": true, "page-size": 16 },
    { part: "at24c32-raw" },
    { part: "at24c32-raw" },
  ]);
});

test.each(["aspeed", "npcm", "bcm", "i801"] as const)(
  "on %s, an optional part that refuses its command is an error, and only an absent one is left out",
  async (adapter) => {
    const wrongPart = { part: "tmp421", optional: true };
    const { client } = await sharedWire({ adapter }).serve({
      devices: { "i2c1/0/0x62": wrongPart, "i2c1/0/0x63": wrongPart },
    });
    expect(await client.readSensors()).toMatchObject([{ path: "i2c1/0/0x62", error: expect.any(Error) }]);
  },
);
