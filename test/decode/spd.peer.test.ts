import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeSpd } from "../../src/common/decode/index.js";
import { makerName } from "../../src/common/decode/jep106.js";
import { SEED } from "../support/core.js";
import { scratchFile } from "../support/process.js";
import { ddr3Image, ddr4Image, flipped } from "./images.js";
import { peer } from "./peer.js";

function hexDump(image: Uint8Array): string {
  const rows = Buffer.from(image).toString("hex").match(/.{32}/g) ?? [];
  return rows
    .map((row, index) => `${(index * 16).toString(16).padStart(4, "0")}:${row.replace(/../g, " $&")}\n`)
    .join("");
}

/** For each image, decode-dimms's lines by their labels. */
function theirs(images: readonly Uint8Array[]): Record<string, string>[] {
  const files = images.map((image) => scratchFile("spd.hex", hexDump(image)));
  const reports = peer("decode-dimms", "i2c-tools", ["-c", "-x", ...files]).split("Decoding EEPROM: ");
  return files.map((file) => {
    const lines = reports.find((report) => report.startsWith(file))?.matchAll(/^(\S.*?) {2,}(.*?) *$/gm) ?? [];
    return Object.fromEntries([...lines].map(([, label, value]) => [label, value]));
  });
}

const bcd = (value: number) => Number.parseInt(String(value), 16);
/** Three makers, to see that bank and code lead to the same entry of JEP106. */
const MAKERS: Record<string, RegExp> = { "1/206": /^Samsung/, "1/44": /^Micron/, "2/152": /^Kingston/ };
const maker = fc.constantFrom([0x80, 0xce], [0x80, 0x2c], [0x01, 0x98]);

const MADE = {
  maker,
  dramMaker: maker,
  year: fc.integer({ min: 14, max: 40 }),
  week: fc.integer({ min: 1, max: 53 }),
  serial: fc.array(fc.integer({ min: 1, max: 254 }), { minLength: 4, maxLength: 4 }),
  part: fc.stringMatching(/^[A-Z0-9][A-Z0-9./-]{0,19}$/),
};

const ddr4 = fc
  .record({
    form: fc.constantFrom(1, 2, 3, 4, 5, 6, 8, 9, 12, 13),
    // decode-dimms 4.3 takes the codes of 12 and 24 Gb dies for 64 and 128 Gb.
    density: fc.nat(7),
    stack: fc.constantFrom(0x00, 0x91, 0x92, 0xb2, 0xf2),
    ranks: fc.nat(3),
    width: fc.nat(2),
    bus: fc.constantFrom(0x01, 0x02, 0x03, 0x0b),
    ps: fc.constantFrom(1250, 1071, 938, 937, 833, 750, 682, 625, 700),
    ...MADE,
  })
  .map((one) =>
    ddr4Image({
      3: [one.form, 0x80 | one.density],
      6: one.stack,
      12: [(one.ranks << 3) | one.width, one.bus],
      18: Math.ceil(one.ps / 125),
      125: (one.ps - 125 * Math.ceil(one.ps / 125)) & 0xff,
      320: [...one.maker, 1, bcd(one.year), bcd(one.week), ...one.serial],
      329: one.part.padEnd(20),
      350: one.dramMaker,
    }),
  );

const ddr3 = fc
  .record({
    coverage: fc.constantFrom(0x92, 0x12),
    form: fc.integer({ min: 1, max: 13 }),
    density: fc.nat(6),
    // decode-dimms 4.3 takes the code of eight ranks for five.
    ranks: fc.nat(3),
    width: fc.nat(2),
    bus: fc.constantFrom(0x01, 0x02, 0x03, 0x0b),
    ps: fc.constantFrom(2500, 1875, 1500, 1250, 1071, 938, 1000),
    ...MADE,
  })
  .map((one) =>
    ddr3Image({
      0: one.coverage,
      3: [one.form, one.density],
      7: [(one.ranks << 3) | one.width, one.bus],
      12: Math.ceil(one.ps / 125),
      34: (one.ps - 125 * Math.ceil(one.ps / 125)) & 0xff,
      117: [...one.maker, 1, bcd(one.year), bcd(one.week), ...one.serial],
      128: one.part.slice(0, 18).padEnd(18),
      148: one.dramMaker,
    }),
  );

test.each([
  { type: "DDR3", modules: ddr3, crcs: 1 },
  { type: "DDR4", modules: ddr4, crcs: 2 },
])("agrees with decode-dimms on 200 $type images", ({ modules, crcs }) => {
  const images = fc.sample(modules, { ...SEED, numRuns: 200 });
  const reports = theirs(images);
  for (const [index, image] of images.entries()) {
    const { status, module, manufacturing: made } = decodeSpd(image);
    const name = (code = { bank: 0, code: 0 }) => expect.stringMatching(MAKERS[`${code.bank}/${code.code}`] ?? /^$/);
    const verdicts = Object.entries(reports[index] ?? {}).filter(([label]) => label.startsWith("EEPROM CRC"));
    expect([status, ...verdicts.map(([, verdict]) => verdict.slice(0, 2))]).toEqual(["ok", ...Array(crcs).fill("OK")]);
    expect(reports[index]).toMatchObject({
      "Fundamental Memory type": `${module?.type} SDRAM`,
      "Module Type": module?.form,
      "Maximum module speed": expect.stringMatching(`^${module?.speedMTs} MT/s`),
      Size: `${module?.sizeMiB} MB`,
      Ranks: `${module?.ranks}`,
      "SDRAM Device Width": `${module?.deviceWidth} bits`,
      "Primary Bus Width": `${module?.busWidth} bits`,
      "Module Manufacturer": name(made?.maker),
      "DRAM Manufacturer": name(made?.dramMaker),
      "Manufacturing Date": `${made?.date?.year}-W${String(made?.date?.week).padStart(2, "0")}`,
      "Assembly Serial Number": `0x${made?.serialNumber}`,
      "Part Number": made?.partNumber,
    });
    expect(reports[index]?.["Bus Width Extension"] ?? "0 bits").toBe(`${module?.eccBits} bits`);
  }
});

test("names each maker as decode-dimms does", () => {
  const withParity = (bits: number) => (bits.toString(2).replaceAll("0", "").length % 2 === 1 ? bits : bits | 0x80);
  const places = Array.from({ length: 16 * 128 }, (_, index) => ({ bank: (index >> 7) + 1, code: index & 0x7f }));
  const images = places
    .filter(({ bank, code }) => makerName(bank, code))
    .map(({ bank, code }) => ddr4Image({ 320: [withParity(bank - 1), withParity(code)] }));
  const letters = (name = "?") =>
    name
      .toLowerCase()
      .replace(/[^a-z?]/g, "")
      .replace("integratedsiliconsolutions", "issi");
  expect(images.length).toBeGreaterThan(50);
  for (const [index, report] of theirs(images).entries()) {
    const { manufacturing } = decodeSpd(images[index] ?? Uint8Array.of());
    expect(letters(report["Module Manufacturer"])).toContain(letters(manufacturing?.maker?.name));
  }
});

test("finds the same bad CRCs as decode-dimms", () => {
  const images = [5, 64, 125, 126, 127, 128, 200, 253, 254, 255, 300].map((offset) => flipped(ddr4Image(), offset));
  const bad = theirs(images).map((report) =>
    ["0-125", "128-253"].map((bytes) => /^Bad/.test(report[`EEPROM CRC of bytes ${bytes}`] ?? "")),
  );
  const found = images.map((image) =>
    ["base block", "module block"].map((block) => decodeSpd(image).problems.some(({ where }) => where === block)),
  );
  expect(found).toEqual(bad);
});
