import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import { ddr4Image, SAMPLE_FRU } from "../decode/images.js";
import { SEED } from "../support/core.js";
import { read, whole } from "./read.js";

const BYTES = Buffer.from("\x01\x00Example Works\xff\x02\x03ab 12", "latin1");
const FIRST = "01 00 45 78 61 6d 70 6c 65 20 57 6f 72 6b 73 ff";
const SECOND = "02 03 61 62 20 31 32";
const LISTING = `00000: ${FIRST}  ..Example Works.\n00010: ${SECOND.padEnd(47)}  ..ab 12\n`;
const utf16 = (text: string) => Buffer.from(text, "utf16le");

function record(type: number, address: number, ...data: number[]): string {
  const bytes = [data.length, address >> 8, address & 0xff, type, ...data];
  return `:${Buffer.from([...bytes, -bytes.reduce((sum, byte) => sum + byte)]).toString("hex")}\n`;
}
const END = record(1, 0);

test.each([
  ["a byte-order mark and CRLF", `\ufeff${LISTING.replaceAll("\n", "\r\n")}`],
  ["CR alone", LISTING.replaceAll("\n", "\r")],
  ["UTF-16", utf16(`\ufeff${LISTING}`)],
  ["UTF-16 with no mark", utf16(LISTING)],
  ["big-endian UTF-16", utf16(`\ufeff${LISTING}`).swap16()],
  ["UTF-32", Buffer.from(Uint32Array.from(`\ufeff${LISTING}`, (character) => character.charCodeAt(0)).buffer)],
  ["a title in a code page", Buffer.from(`Rückwand \x96 Gerät 7\n${LISTING}\x1a`, "latin1")],
  ["prompts in colour", `\x1b[32mroot@bmc\x1b[0m:~# busway eeprom read fru\n${LISTING}root@bmc:~# `],
  ["a console's stray byte", `${LISTING}\0`],
  ["a Markdown fence", `\`\`\`\n${LISTING}\`\`\`\n`],
  ["the marks of quoted mail", LISTING.replace(/^(?=.)/gm, "> > ")],
  ["no-break spaces", LISTING.replaceAll(" ", "\u00a0")],
  ["its spaces collapsed", `00000: ${FIRST} ..Example Works.\n00010: ${SECOND}\n`],
  ["stale characters beside edited digits", LISTING.replace("Example", "Sampled").replace("..ab", "..cd")],
])("reads a listing with %s", (_, content) => {
  expect(read(content)).toEqual(whole("busway", BYTES));
});

test.each([
  ["spaces", `${FIRST}\n${SECOND}`],
  ["0x and commas", `${FIRST} ${SECOND}`.replace(/\w+/g, "0x$&,").replace("0x01", "0x1")],
  ["a prompt and comments", `$ cat riser.txt\n# riser 7\n${FIRST} // name\n${SECOND}\n$ \n`],
  ["brackets", `[${`${FIRST} ${SECOND}`.replace(/\w+/g, "0x$&,")}]`],
  ["escapes", `${FIRST} ${SECOND}`.replace(/ ?(\w+)/g, "\\x$1")],
  ["nothing between the bytes", `${BYTES.toString("hex").toUpperCase()}\n`],
])("reads plain hex with %s", (_, text) => {
  expect(read(text)).toEqual(whole("hex", BYTES));
});

test("reads the JSON of eeprom read, and of dump in both widths", () => {
  const pretty = JSON.stringify({ path: "fru", offset: 16, length: BYTES.length, data: [...BYTES] }, null, 2);
  expect(read(`$ busway eeprom read fru --json\n${pretty}\n$ `)).toEqual(whole("json", BYTES, 16));
  expect(read("[10, 20]")).toEqual(whole("json", Uint8Array.of(10, 20)));
  expect(read('{"first": 4, "values": [1, null, 3]}').runs).toEqual({ 4: "01", 6: "03" });
  expect(read('{"first": 4, "values": [513, 770]}').runs).toEqual({ 4: "0102" });
});

test.each([
  ["unreadable cells", "00: XX 01 XX XX 04 XX    X?XX?X\n", { 1: "01", 4: "04" }, [0, 1, 2, 2, 5, 1]],
  ["unreadable words", "00: 0201 XXXX 0403\n", { 0: "01", 2: "03" }, [1, 1]],
  ["a row left out", "00: 01 02\n04: 05\n", { 0: "0102", 4: "05" }, [2, 2]],
  ["its last rows left out", "00000000  01 02  |..|\n00000020\n", { 0: "0102" }, [2, 30]],
  ["records apart, in any order", record(0, 8, 9) + record(0, 2, 3) + END, { 2: "03", 8: "09" }, [3, 5]],
])("keeps the gaps of a dump with %s", (_, text, runs, gaps) => {
  const dump = read(text);
  expect([dump.runs, dump.gaps.flatMap(({ offset, length }) => [offset, length])]).toEqual([runs, gaps]);
});

test.each([
  ["text", "serial=SN0042\n", "not a dump"],
  ["a short word", "riser", "not a dump"],
  ["a mistyped digit", LISTING.replace("6d", "6g"), 'line 1: "6g"'],
  ["a mistyped first group", LISTING.replace("02 03", "o2 03"), "line 2"],
  ["a mistyped offset", LISTING.replace("00010", "0001o"), "line 2"],
  ["a dropped digit", LISTING.replace("61 62", "6 62"), "line 2"],
  ["two dumps", LISTING + LISTING, "line 3: its offset is not past"],
  ["a last *", `${LISTING}*\n`, "ends in a *"],
  ["a * with no offsets", `${FIRST}\n*\n${SECOND}\n`, "-v"],
  ["a * of gigabytes", `00000000  ${FIRST}\n*\nf0000000\n`, "limit on file size"],
  ["16-bit registers", "00: 801a 0000 004b\n", "mode b"],
  ["a mistyped last line of hex", `${FIRST}\n${SECOND}z\n`, 'line 2: "32z"'],
  ["an odd number of digits", `${BYTES.toString("hex")}\n012\n`, "line 2"],
  ["a line of decimal before hex", "a[] = { 1, 2, 3,\n0x04, 0x05 };\n", "line 1"],
  ["a damaged dump with padding", LISTING.replace("6d", "6g") + "\0".repeat(64), "line 1"],
  ["words amid hex", `${FIRST}\nand so on\n${SECOND}\n`, "line 2"],
  ["a wrong checksum", record(0, 0, 1).replace("0001f", "0002f") + END, "line 1: the Intel HEX record's checksum"],
  ["no end record", record(0, 0, 1), "cut off"],
  ["a record after the end", record(0, 0, 1) + END + record(0, 1, 1), "line 3"],
  ["a record with no colon", record(0, 0, 1) + record(0, 1, 1).slice(1) + END, "line 2"],
  ["records that overlap", record(0, 0, 1, 2) + record(0, 1, 3) + END, "byte 0x01 is also given on line 1"],
  ["other JSON", '{"status": "ok"}', "not the bytes"],
  ["JSON that is cut off", '{\n"data": [1,\n2', "not valid JSON"],
  ["JSON with too large a byte", '{"data": [1, 256]}', "item 1"],
])("refuses %s", (_, text, message) => {
  expect(() => read(text)).toThrow(message);
});

test.each([
  ["a serial number", "20240501\n"],
  ["a number under a title", "Slot\n12\n"],
  ["a pattern that is a hex digit", "A".repeat(256)],
  ["words with no offsets", "0001 0100 0000 fe00 0601 8000 d59f 41cc 6d63\n"],
  ["an array with and without 0x", "uint8_t a[] = { 0x01, 0x02, 10, 16 };\n"],
  ["bare numbers in braces", "{ 10, 20, 80 }\n"],
  ["bare numbers in brackets, over several lines", "a = [\n  10, 2a,\n]\n"],
  ["words with and without 0x", "0x01 0x02 10 1f\n"],
  ["only decimal digits", "10 20 30 40 50 60 70 80 90 11 12 13 14 15 16 17\n"],
  ["offsets that look like data", `00 ${FIRST}\n10 ${FIRST}\n`],
])("leaves %s in doubt, which --format settles", (_, text) => {
  expect(read(text).doubt).toContain("--format hex");
  expect(read(text, "hex")).toMatchObject({ format: "hex", doubt: undefined });
  expect(read(text, "binary")).toEqual(whole("binary", Buffer.from(text)));
});

test.each([0x00, 0xff, 0x1a])("a dump that is padded with %i is in doubt, which --format settles", (fill) => {
  const dumps = [
    ["busway", Buffer.from(LISTING)],
    ["hex", Buffer.from(`\ufeff${FIRST}\n${SECOND}`)],
    ["hex", utf16(`\ufeff${FIRST}\n${SECOND}`)],
    ["hex", Buffer.from(`${BYTES.toString("hex")}\n`)],
    ["ihex", Buffer.from(record(0, 0, ...BYTES) + END)],
    ["json", Buffer.from(JSON.stringify({ data: [...BYTES] }))],
  ] as const;
  for (const [format, text] of dumps) {
    const file = Buffer.concat([text, Buffer.alloc(512, fill)]);
    expect(read(file)).toEqual({ ...whole(format, BYTES), doubt: expect.stringContaining(`--format ${format} or`) });
    expect(read(file, format)).toEqual(whole(format, BYTES));
    expect(read(file, "binary")).toEqual(whole("binary", file));
  }
});

test.each([
  ["gzip", gzipSync(LISTING)],
  ["xz", Buffer.from("fd377a585a000004e6d6b446", "hex")],
  ["zip", Buffer.from("504b03040a0000000000", "hex")],
])("a file that is packed with %s is in doubt", (kind, file) => {
  expect(read(file).doubt).toContain(`packed with ${kind}`);
  expect(read(file, "binary")).toEqual(whole("binary", file));
});

test("a binary image is never taken for a dump", () => {
  const padded = (text: string, fill: number) => Buffer.concat([Buffer.from(text), Buffer.alloc(256, fill)], 256);
  const images = [
    ...[SAMPLE_FRU, ddr4Image(), padded("20240501", 0xff), padded('{"slot": 7}\n', 0), padded("\ufeffSN=7\n", 0xff)],
    ...[0x00, 0x20, 0x55, 0xaa, 0xff].map((fill) => Buffer.alloc(256, fill)),
    ...["fffe", "feff", "fffe0000", "3a00", "0041"].map((start) =>
      Buffer.concat([Buffer.from(start, "hex"), SAMPLE_FRU]),
    ),
    ...fc.sample(fc.array(fc.noBias(fc.nat(255)), { minLength: 16, maxLength: 64 }), { ...SEED, numRuns: 2000 }),
  ];
  for (const image of images.map((bytes) => Uint8Array.from(bytes)))
    expect(read(image)).toEqual(whole("binary", image));
});

test("any text gives bytes or an error of ours", () => {
  const unit = fc.constantFrom(..."01f: \n*|[{", "00", "XX", "0000000", "00000010  ", "ff ", "0x", "\n00: ", END);
  fc.assert(
    fc.property(fc.string({ unit, minLength: 1, maxLength: 30, size: "max" }), (text) => {
      try {
        expect(Object.keys(read(text).runs)).not.toEqual([]);
      } catch (error) {
        expect(error).toBeInstanceOf(BuswayError);
      }
    }),
    { ...SEED, numRuns: 3000 },
  );
});
