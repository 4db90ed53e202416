/** Optical modules. Where a test writes a module's memory, the offsets are those of the standards. */
import { expect, test } from "vitest";
import { toAddress } from "../../src/common/address.js";
import { makeChip } from "../../src/server/backends/sim/chip.js";
import { boardOf, startRack } from "../support/rack.js";
import { valuesOf } from "./readings.js";

const CAGE = "i2c1/0/0x50";

async function cage(part: string, keys: object = {}, simulated: object = {}) {
  const rack = await startRack(boardOf({ [CAGE]: { part, ...keys } }, { i2c1: { simulated } }));
  const client = await rack.connect();
  return {
    ...rack,
    client,
    read: () => valuesOf(client, CAGE),
    poke: (path: string, ...bytes: number[]) => client.device(path).transfer({ write: Uint8Array.from(bytes) }),
    writes: () => rack.wire().filter((transfer) => !transfer.includes(" ")),
    swap(module: string) {
      const chip = makeChip(module, { address: toAddress(0x50), pec: false, settings: {} }, {}, [], []);
      if (chip) rack.simulator().plug(CAGE, chip);
    },
  };
}

test.each([
  ["sfp", "i2c", 1, "SFP (SFF-8472)"],
  ["qsfp", "i2c", 4, "QSFP28 (SFF-8636)"],
  ["cmis", "i2c", 8, "QSFP-DD (CMIS)"],
  ["cmis", "smbus", 8, "QSFP-DD (CMIS)"],
])("a %s on an %s controller gives its monitors and identity", async (part, type, lanes, name) => {
  const sensors = { temp: -5.5, [`rx-power${lanes}`]: 0.0000123, [`tx-bias${lanes}`]: 0.04 };
  const { client, read } = await cage(part, { sim: { sensors } }, { type });
  const values = await read();
  expect(values).toMatchObject({ ...sensors, vcc: 3.3, "tx-power1": 0.001 });
  expect(Object.keys(values)).toHaveLength(2 + 3 * lanes);
  expect(await client.runControl(CAGE, "info")).toEqual({
    type: name,
    vendor: "BUSWAY",
    part: "SIM-OPTIC",
    revision: "A0",
    serial: "SIM00001",
    date: "2026-01-01",
  });
  expect(await client.check()).toMatchObject([{ result: "verified", detail: `${name} BUSWAY SIM-OPTIC` }]);
});

test("an externally calibrated SFP has its constants applied", async () => {
  const { read, poke } = await cage("sfp");
  const float = (value: number) => [...new Uint8Array(Float32Array.of(value).buffer).reverse()];
  await poke(CAGE, 92, 0x58);
  await poke("i2c1/0/0x51", 56, ...[0, 0, 0.5, 2, 100].flatMap(float));
  // Slopes and offsets: of bias, transmitted power, temperature and voltage.
  await poke("i2c1/0/0x51", 76, 2, 0, 0, 0, 0, 0x80, 0, 10, 1, 0x80, 0xff, 0, 1, 0, 0xff, 0x9c);
  await poke("i2c1/0/0x51", 96, 0xfe, 0x00, 0x80, 0xe8, 0x03, 0xe8, 0x07, 0xd0, 0, 10);
  expect(await read()).toEqual({
    temp: -4,
    vcc: 3.29,
    "tx-bias1": 0.004,
    "tx-power1": 0.000101,
    "rx-power1": 0.000017,
  });
  await poke("i2c1/0/0x51", 110, 0x01);
  expect(await read()).toEqual({ temp: expect.stringMatching(/^NOT_READY/) });
});

test("a CMIS module gives only what it advertises, with its bias multiplied, and ends on page 0", async () => {
  const { read, poke, writes } = await cage("cmis");
  await poke(CAGE, 127, 1);
  await poke(CAGE, 159, 0x01, 0x11);
  await poke(CAGE, 127, 2);
  writes();
  const values = await read();
  expect(Object.keys(values)).toEqual(["temp", ...[1, 2, 3, 4, 5, 6, 7, 8].map((lane) => `tx-bias${lane}`)]);
  expect(values["tx-bias8"]).toBe(0.028);
  expect(writes()).toEqual(["w@0x50:7e0001", "w@0x50:7e0011", "w@0x50:7e0000"]);
});

test("a QSFP's sweep writes nothing, and reads none of its latched flags", async () => {
  const { read, wire } = await cage("qsfp");
  await read();
  const spans = wire().map((transfer) => /^w@0x50:(\w\w) r@0x50:(\d+)$/.exec(transfer));
  const touchesFlags = (span: RegExpExecArray | null) =>
    !span || (Number(`0x${span[1]}`) <= 21 && Number(`0x${span[1]}`) + Number(span[2]) > 3);
  expect(spans.length).toBeGreaterThan(3);
  expect(spans.filter(touchesFlags)).toEqual([]);
});

test("memory is the lower half and then each page, and a missing page is an error", async () => {
  const { client, poke } = await cage("qsfp", { pages: 5 });
  await poke(CAGE, 127, 3);
  await poke(CAGE, 128, 0xaa);
  const image = Buffer.from(await client.eeprom(CAGE).read(0, 640));
  expect([image[0], image.toString("latin1", 148, 154), image[512]]).toEqual([0x11, "BUSWAY", 0xaa]);
  await client.eeprom(CAGE).write(384, Uint8Array.of(1, 2));
  expect([...(await client.eeprom(CAGE).read(383, 4))]).toEqual([0, 1, 2, 0]);
  await expect(client.eeprom(CAGE).read(600, 100)).rejects.toThrow(/no page 4/);
  expect(await client.device(CAGE).readByte(127)).toBe(0);
});

test("an SFP's second address follows its first, and nothing is written to reach it", async () => {
  const { client, writes } = await cage("sfp", { "read-only": true });
  const image = Buffer.from(await client.eeprom(CAGE).read(0, 512));
  expect([image[0], image.readUInt16BE(256 + 98)]).toEqual([0x03, 33_000]);
  await expect(client.device("i2c1/0/0x51").writeByte(110, 0x40)).rejects.toMatchObject({ reason: "READ_ONLY" });
  expect(writes()).toEqual([]);
});

test.each(["sfp", "qsfp", "cmis"])("a copper cable in a %s cage has no monitors and no pages", async (part) => {
  const { client, read, writes } = await cage(part, { sim: { copper: true } });
  expect(await read()).toEqual({ temp: expect.stringMatching(/no monitors/) });
  await expect(client.eeprom(CAGE).read(256, 1)).rejects.toThrow(/no pages|only 256 bytes/);
  expect(writes()).toEqual([]);
  expect(await (await cage(part, { unused: ["temp"], sim: { copper: true } })).read()).toEqual({});
});

test("a cage follows the module that is in it now", async () => {
  const { read, swap, chip } = await cage("qsfp", { optional: true });
  expect(Object.keys(await read())).toHaveLength(14);
  swap("cmis");
  expect(Object.keys(await read())).toHaveLength(26);
  swap("sfp");
  expect(await read()).toEqual({ temp: expect.stringMatching(/declare it as sfp/) });
  swap("at24c02");
  expect(await read()).toEqual({ temp: expect.stringMatching(/0xff, is not that of a known module/) });
  chip(CAGE).present = false;
  expect(await read()).toEqual({});
});
