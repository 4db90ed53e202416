import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeSpd } from "../../src/common/decode/index.js";
import { SEED } from "../support/core.js";
import { ddr3Image, ddr4Image, ddr5Image, flipped, sealSpd } from "./images.js";

test("decodes DDR4", () => {
  expect(decodeSpd(ddr4Image({ 350: [0x80, 0xce] }))).toStrictEqual({
    status: "ok",
    problems: [],
    module: {
      ...{ type: "DDR4", form: "RDIMM", sizeMiB: 32_768, speedMTs: 3200 },
      ...{ ranks: 2, deviceWidth: 4, busWidth: 64, eccBits: 8 },
    },
    manufacturing: {
      maker: { bank: 123, code: 0x2a },
      dramMaker: { bank: 1, code: 0xce, name: "Samsung" },
      date: { year: 2024, week: 17 },
      serialNumber: "00C0FFEE",
      partNumber: "EXW4-32G-3200R",
    },
  });
});

test("decodes DDR5", () => {
  expect(decodeSpd(ddr5Image({ 552: [0x80, 0x2c] }))).toStrictEqual({
    status: "ok",
    problems: [],
    module: {
      ...{ type: "DDR5", form: "RDIMM", sizeMiB: 65_536, speedMTs: 4800 },
      ...{ ranks: 2, deviceWidth: 4, busWidth: 64, eccBits: 16 },
    },
    manufacturing: {
      maker: { bank: 123, code: 0x2a },
      dramMaker: { bank: 1, code: 0x2c, name: "Micron" },
      date: { year: 2025, week: 9 },
      serialNumber: "00DECAF5",
      partNumber: "EXW5-64G-4800R",
    },
  });
});

test.each([
  ["DDR3 8Rx4 of 4 Gb dies", ddr3Image({ 4: 0x04, 7: 0x20 }), 64],
  ["DDR4 1Rx8 of 12 Gb dies", ddr4Image({ 4: 0x88, 12: 0x01 }), 12],
  ["DDR5 1Rx16 of 16 Gb dies", ddr5Image({ 6: 0x40, 234: [0x00, 0x22] }), 8],
  ["DDR5 2Rx8 of 24 Gb dies", ddr5Image({ 4: 0x05, 6: 0x20 }), 48],
  ["DDR5 2Rx4 of 16 Gb dies stacked four high", ddr5Image({ 4: 0x64 }), 256],
  ["DDR5 with a rank of 16 Gb dies and one of 8", ddr5Image({ 8: 0x02, 234: 0x48 }), 48],
])("sizes %s", (_, image, gibibytes) => {
  expect(decodeSpd(image).module?.sizeMiB).toBe(gibibytes * 1024);
});

test.each([
  [625, 3200],
  [454, 4400],
  [384, 5200],
  [357, 5600],
  [333, 6000],
  [312, 6400],
  [227, 8800],
])("takes a DDR5 period of %i ps for %i MT/s", (ps, rate) => {
  expect(decodeSpd(ddr5Image({ 20: [ps & 0xff, ps >> 8] })).module?.speedMTs).toBe(rate);
});

test.each([
  ["a reserved density", ddr4Image({ 4: 0x0f }), "sizeMiB"],
  ["asymmetric DDR4", ddr4Image({ 12: 0x48 }), "sizeMiB"],
  ["dual-die DDR5", ddr5Image({ 4: 0x24 }), "sizeMiB"],
  ["unknown units of time", ddr4Image({ 17: 0x04 }), "speedMTs"],
  ["a DDR3 unit of time that divides by zero", ddr3Image({ 11: 0 }), "speedMTs"],
  ["no period", ddr5Image({ 20: [0, 0] }), "speedMTs"],
])("does not guess with %s", (_, image, missing) => {
  const { status, module } = decodeSpd(image);
  expect(status).toBe("unsupported");
  expect(module).not.toHaveProperty(missing);
});

test.each([
  ["blank", new Uint8Array(512).fill(0xff)],
  ["blank", new Uint8Array(512)],
  ["cut-off", new Uint8Array()],
  ["unsupported", new Uint8Array(512).fill(1, 511)],
  ["unsupported", ddr3Image({ 7: 0x28 })],
  ["unsupported", ddr4Image({ 2: 0x08 })],
  ["unsupported", ddr5Image({ 1: 0x20 })],
])("shows nothing of an image that is %s", (status, image) => {
  expect(decodeSpd(image)).toStrictEqual({ status, problems: [expect.objectContaining({ kind: status })] });
});

test.each([
  ["maker", { 320: 0x00 }],
  ["date", { 324: 0x54 }],
  ["date", { 323: 0x17, 324: 0x3f }],
  ["partNumber", { 330: 0x1b }],
])("leaves out a malformed %s", (name, patch) => {
  const { status, manufacturing } = decodeSpd(ddr4Image(patch));
  expect([status, manufacturing?.serialNumber]).toEqual(["corrupt", "00C0FFEE"]);
  expect(manufacturing).not.toHaveProperty(name);
});

test("the first 128 bytes of DDR3 give all but the part number and the DRAM maker", () => {
  const { status, manufacturing } = decodeSpd(ddr3Image().subarray(0, 128));
  expect([status, manufacturing?.serialNumber, manufacturing?.partNumber]).toEqual(["cut-off", "00FACADE", undefined]);
  expect(decodeSpd(ddr3Image({ 0: 0x91 }).subarray(0, 128)).status).toBe("ok");
});

test("lenient gives what a wrong CRC hides, apart", () => {
  const { module, manufacturing } = decodeSpd(ddr4Image());
  expect(decodeSpd(flipped(ddr4Image(), 100), { lenient: true })).toStrictEqual({
    ...decodeSpd(flipped(ddr4Image(), 100)),
    unverified: { module, manufacturing },
  });
});

test("takes no field from a gap, although no CRC would show it", () => {
  const { status, module, manufacturing } = decodeSpd(ddr4Image(), { gaps: [{ offset: 326, length: 1 }] });
  expect([status, module?.type, manufacturing]).toEqual(["cut-off", "DDR4", undefined]);
});

test("notices a DDR4 dump that has its first page twice", () => {
  const { status, module, manufacturing } = decodeSpd(ddr4Image().copyWithin(256, 0, 256));
  expect([status, module?.sizeMiB, manufacturing]).toEqual(["corrupt", 32_768, undefined]);
});

test.each([
  { type: "DDR4", image: ddr4Image(), base: 128, covered: 256, end: 352 },
  { type: "DDR5", image: ddr5Image(), base: 512, covered: 512, end: 554 },
])("trusts nothing of $type that is cut off or changed under a CRC", ({ image, base, covered, end }) => {
  const whole = decodeSpd(image);
  for (let length = 0; length < end; length++) {
    const { status, module, manufacturing } = decodeSpd(image.subarray(0, length));
    expect([status, module, manufacturing]).toEqual(["cut-off", length < base ? undefined : whole.module, undefined]);
  }
  expect(decodeSpd(image.subarray(0, end))).toEqual(whole);
  fc.assert(
    fc.property(fc.nat(covered - 1), fc.integer({ min: 1, max: 255 }), (offset, mask) => {
      const { status, module } = decodeSpd(flipped(image, offset, mask));
      expect(status).not.toBe("ok");
      expect(module).toEqual(offset < base ? undefined : whole.module);
    }),
    { ...SEED, numRuns: 2000 },
  );
});

test("survives random bytes, bare or under a right CRC", () => {
  const wrapped = fc
    .tuple(fc.uint8Array({ minLength: 560, maxLength: 560 }), fc.constantFrom([0x0b, 128], [0x0c, 128], [0x12, 512]))
    .map(([image, [type, end]]) => sealSpd(image.fill(0x10, 1, 2).fill(type, 2, 3), 0, end));
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array({ maxLength: 600, size: "max" }), wrapped), (image) => {
      const { status, problems, module } = decodeSpd(image);
      expect(status === "ok").toBe(problems.length === 0);
      for (const value of [module?.sizeMiB ?? 1, module?.speedMTs ?? 1])
        expect(Number.isInteger(value) && value > 0).toBe(true);
    }),
    { ...SEED, numRuns: 1500 },
  );
});

test.each([
  [0x23, 0x42, { year: 2023, week: 42 }],
  [0x17, 0x2a, { year: 2023, week: 42 }],
  [0x0c, 0x05, { year: 2012, week: 5 }],
])("the date bytes %d and %d are read as BCD if they can be, and else as binary", (year, week, date) => {
  expect(decodeSpd(ddr4Image({ 323: year, 324: week }))).toMatchObject({ status: "ok", manufacturing: { date } });
});
