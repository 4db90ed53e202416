import { expect, test } from "vitest";
import { decodeFru } from "../../src/common/decode/index.js";
import { fruNameplate } from "../../src/common/decode/nameplates.js";
import {
  area,
  binary,
  ddr3Image,
  ddr4Image,
  ddr5Image,
  flipped,
  fruImage,
  SAMPLE_AREAS,
  SAMPLE_FRU,
} from "../decode/images.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";

const holding = (part: string, image: Uint8Array) => ({ part, sim: { data: Buffer.from(image).toString("hex") } });

async function itemOf(declaration: object | string) {
  const client = await (await startRack(boardOf({ "i2c1/0/0x50": declaration }))).connect();
  const [{ path: _, ...item }, ...others] = await client.inventory();
  expect(others).toEqual([]);
  return item;
}

const SHELF = { maker: "Example Works", model: "Shelf", partNumber: "SH-2", serial: "PS0099", revision: "A1" };
const RISER = { maker: "Müller Boards", model: "Riser", partNumber: "RB-7", serial: "2024-17.5" };
const DIMM = { kind: "memory", maker: "JEP106 bank 123, code 0x2a" };
const SUPPLY = { kind: "supply", maker: "busway", model: "simulated", revision: "01", serial: "000123" };
const OPTIC = { kind: "transceiver", maker: "BUSWAY", partNumber: "SIM-OPTIC", serial: "SIM00001", revision: "A0" };

test.for([
  ["a FRU, by its product area", holding("at24c32", SAMPLE_FRU), { kind: "fru", ...SHELF }],
  [
    "a FRU whose product has no serial number, by its board area alone",
    holding("at24c02", fruImage({ board: SAMPLE_AREAS.board, product: area([0], ["Acme", "", "", "v9", "", "", ""]) })),
    { kind: "fru", ...RISER },
  ],
  [
    "a FRU whose product's fields were never written, by its board area",
    holding("at24c02", fruImage({ board: SAMPLE_AREAS.board, product: area([0], Array(7).fill("\xff\xff\xff")) })),
    { kind: "fru", ...RISER },
  ],
  [
    "DDR3 in a plain EEPROM",
    holding("at24c02", ddr3Image({ 146: [0x41, 0x30] })),
    { ...DIMM, model: "8 GiB DDR3-1600 RDIMM", partNumber: "EXW3-8G-1600R", serial: "00FACADE", revision: "0x4130" },
  ],
  [
    "DDR4",
    holding("ee1004", ddr4Image({ 349: 0x31 })),
    { ...DIMM, model: "32 GiB DDR4-3200 RDIMM", partNumber: "EXW4-32G-3200R", serial: "00C0FFEE", revision: "0x31" },
  ],
  [
    "DDR5",
    holding("spd5118", ddr5Image({ 551: 0x02 })),
    { ...DIMM, model: "64 GiB DDR5-4800 RDIMM", partNumber: "EXW5-64G-4800R", serial: "00DECAF5", revision: "0x02" },
  ],
  ["a supply", { part: "pmbus", pec: true }, SUPPLY],
  ["a supply with a description", "fsg032", { kind: "supply", maker: "ACBEL", model: "FSG032" }],
  ["an SFP", "sfp", { ...OPTIC, model: "SFP (SFF-8472)" }],
  ["a QSFP", "qsfp", { ...OPTIC, model: "QSFP28 (SFF-8636)" }],
  [
    "a copper cable",
    { part: "sfp", sim: { copper: true } },
    { ...OPTIC, model: "SFP (SFF-8472)", partNumber: "SIM-CABLE" },
  ],
  ["a CMIS module", "cmis", { ...OPTIC, model: "QSFP-DD (CMIS)" }],
] as const)("identifies %s", async ([, declaration, expected]) => {
  expect(await itemOf(declaration)).toEqual({ result: "identified", ...expected });
});

test("takes a nameplate from ONIE's and FBOSS's fields, and shows a binary one in hex", () => {
  const data = (fields) => ({ version: 1, fields: Object.entries(fields).map(([name, value]) => ({ name, value })) });
  const onie = data({ Vendor: "V", Manufacturer: "M", "Product name": "P", "Serial number": "S", "Device version": 0 });
  expect(fruNameplate({ onie })).toEqual({ maker: "M", model: "P", serial: "S", revision: "0" });
  const fboss = data({ "Product part number": "N", "Product serial number": "S", "System manufacturer": "M" });
  expect(fruNameplate({ fboss })).toEqual({ maker: "M", partNumber: "N", serial: "S" });
  const chassis = area([0x17], ["CH-1", binary(0x12, 0xab)]);
  expect(fruNameplate(decodeFru(fruImage({ chassis })))).toEqual({ partNumber: "CH-1", serial: "0x12ab" });
});

test.for([
  ["a blank EEPROM", "at24c02", "unidentified", /is blank/],
  ["other data", holding("at24c02", Buffer.from("boot configuration")), "unidentified", /no known format/],
  ["a silent supply", { part: "pmbus", sim: { lacks: [0x99, 0x9a, 0x9b, 0x9e] } }, "unidentified", /gives no maker/],
  ["an empty slot", { part: "ee1004", optional: true, sim: { present: false } }, "absent", /0x50/],
  ["an empty bay", { part: "pmbus", optional: true, sim: { present: false } }, "absent", /0x50/],
  ["a missing FRU", { part: "at24c02", sim: { present: false } }, "failed", /0x50/],
  ["an optional module that hangs", { part: "qsfp", optional: true, sim: { fault: "timeout" } }, "failed", /0x50/],
  ["an SPD with a wrong CRC", holding("ee1004", flipped(ddr4Image(), 12)), "failed", /corrupt/],
] as const)("lists %s, with the reason and no identity", async ([, declaration, result, message]) => {
  const error = expect.objectContaining({ message: expect.stringMatching(message) });
  expect(await itemOf(declaration)).toEqual({ kind: expect.any(String), result, error });
});

test("a damaged FRU fails, and still gives what is sound", async () => {
  const image = flipped(SAMPLE_FRU, SAMPLE_FRU[4] * 8 + 6);
  const item = await itemOf(holding("at24c02", image));
  expect(item).toMatchObject({ result: "failed", ...RISER, error: { reason: "DEVICE_FAULT" } });
  expect(item.error?.message).toContain("product area");
});

test.for([
  ["sfp", "maker", 20],
  ["sfp", "serial number", 68],
  ["qsfp", "maker", 148],
  ["qsfp", "serial number", 196],
  ["cmis", "serial number", 166],
] as const)("a damaged %s fails, and does not give a wrong %s", async ([part, , offset]) => {
  const client = await (await startRack(boardOf({ "i2c1/0/0x50": part }))).connect();
  await client.device("i2c1/0/0x50").writeByte(offset, 0x58);
  const error = expect.objectContaining({ reason: "DEVICE_FAULT", message: expect.stringContaining("checksum") });
  expect(await client.inventory()).toEqual([{ path: "i2c1/0/0x50", kind: "transceiver", result: "failed", error }]);
});

test("leaves a supply's page and faults as they were, although it lacks a command", async () => {
  const sim = { lacks: [0x9b], commands: { "0x7d": 0x80 } };
  const client = await (await startRack(boardOf({ "i2c1/0/0x58": { part: "pmbus", pages: 2, sim } }))).connect();
  const supply = client.device("i2c1/0/0x58");
  await supply.writeByte(0x00, 1);
  const state = () => Promise.all([0x00, 0x7d, 0x7e].map((command) => supply.readByte(command)));
  expect(await client.inventory()).toMatchObject([{ serial: "000123" }]);
  expect(await state()).toEqual([1, 0x80, 0]);
  await expect(supply.readByte(0xf7)).rejects.toThrow();
  expect(await client.inventory()).toMatchObject([{ serial: "000123" }]);
  expect(await state()).toEqual([1, 0x80, 0x80]);
});

test("sends an EEPROM nothing but offsets, and reads only what holds its data", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x50": holding("at24c512", SAMPLE_FRU), "i2c1/0/0x48": "lm75" }));
  await (await rack.connect()).inventory();
  const lengths = rack.wire().map((line) => Number(/^w@0x50:[\da-f]{4} r@0x50:(\d+)$/.exec(line)?.[1]));
  expect(lengths.reduce((sum, length) => sum + length)).toBeLessThan(512);
});

test("a device that is off is listed as that, and gets no traffic", async () => {
  const gpio = { sim0: { simulated: {} } };
  const dpios = { power: { pin: "sim0/0", read: true, write: true, safe: "low" } };
  const devices = { "i2c1/0/0x50": { part: "at24c02", "powered-by": "power" } };
  const rack = await startRack(boardOf(devices, undefined, { gpio, dpios }));
  expect(await (await rack.connect()).inventory()).toMatchObject([{ result: "off", error: { reason: "POWERED_OFF" } }]);
  expect(rack.wire()).toEqual([]);
});

test("the demo rack has every kind, and only its blank EEPROMs have no serial number", async () => {
  const items = await (await (await startRack()).connect()).inventory();
  const blank = ["riser0-fru", "riser1-fru", "psu0-fru", "psu1-fru"].map((label) => ({
    label,
    result: "unidentified",
  }));
  expect(items.filter(({ result, serial }) => result !== "identified" || !serial)).toMatchObject(blank);
  expect(new Set(items.map(({ kind }) => kind)).size).toBe(4);
});

test("a tenant's inventory has only what it may read", async () => {
  const access = accessOf({
    riser: [
      { path: "i2c1/0/0x72/1", allow: ["read"] },
      { path: "i2c2/0/0x44/1", allow: ["write"] },
    ],
  });
  const rack = await startRack(undefined, { access });
  const client = await rack.connect({ token: "riser" });
  expect((await client.inventory()).map(({ label }) => label)).toEqual(["riser1-fru"]);
  for (const path of ["psu0", "fru", "smb0"])
    await expect(client.inventory(path), path).rejects.toMatchObject({ reason: "PERMISSION_DENIED" });
  expect([rack.wire("i2c2"), rack.wire("smb0")]).toEqual([[], []]);
});

test("works inside a hold, names what another has reserved, and refuses a device with no identity", async () => {
  const rack = await startRack();
  const [client, other] = [await rack.connect(), await rack.connect()];
  expect(await client.withLock("i2c1", (hold) => hold.inventory("fru"))).toMatchObject([{ serial: "P24170007" }]);
  await other.reserve("riser0-fru");
  expect(await client.inventory("riser-mux")).toMatchObject([
    { label: "riser0-fru", result: "failed", error: { reason: "RESERVED" } },
    { label: "riser1-fru", result: "unidentified" },
    { label: "backplane-fru", result: "identified" },
  ]);
  await expect(client.inventory("inlet")).rejects.toMatchObject({ reason: "UNSUPPORTED" });
});
