/** What the real tools print must read back as the bytes that they were given. */
import fc from "fast-check";
import { expect, test } from "vitest";
import type { FileFormat } from "../../src/cli/input/file-format.js";
import { peer } from "../decode/peer.js";
import { wireEnv } from "../rigs/wire/wire.js";
import { SEED } from "../support/core.js";
import { scratchFile, start } from "../support/process.js";
import { read, whole } from "./read.js";

const ascii = (text: string) => [...Buffer.from(text)];
/** Repeats for a `*`, and characters that look like more hex or like the fences around them. */
const stretch = fc.oneof(
  fc.array(fc.nat(255), { maxLength: 40, size: "max" }),
  fc.tuple(fc.constantFrom(0, 0xff, 0x20), fc.nat(90)).map(([fill, length]) => Array<number>(length).fill(fill)),
  fc.string({ unit: fc.constantFrom(..."01abf  |><*:X"), maxLength: 40, size: "max" }).map(ascii),
);
const IMAGES = fc
  .sample(fc.array(stretch, { minLength: 1, maxLength: 6 }), { ...SEED, numRuns: 24 })
  .map((stretches) => Uint8Array.from([...ascii("\x01Example Works, riser 7, revision B\0"), ...stretches.flat()]));

/** The tool's output for each image, from one shell. */
function outputs(command: string, images: readonly Uint8Array[]): string[] {
  const files = images.map((image) => scratchFile("image.bin", image));
  const script = `for f; do ${command}; echo "= $? ="; done`;
  const all = peer("sh", "dash", ["-c", script, "sh", ...files]).split("= 0 =\n");
  expect(all, `${command} must be installed, and succeed`).toHaveLength(images.length + 1);
  return all;
}

test.each<[string, FileFormat, number?]>([
  ["hexdump -C $f", "hexdump"],
  ["hexdump -Cv $f", "hexdump"],
  ["hexdump -C -s 5 $f", "hexdump", 5],
  ["hexdump $f", "hexdump"],
  ["hexdump -x $f", "hexdump"],
  ["hexdump -b $f", "hexdump"],
  ["hexdump -d $f", "hexdump"],
  ["od $f", "od"],
  ["od -x $f", "od"],
  ["od -b $f", "od"],
  ["od -tx1 $f", "od"],
  ["od -tx1 -j 16 $f", "od", 16],
  ["od -Ax -tx1z $f", "od"],
  ["od -Ax -tx2z --endian=big $f", "od"],
  ["od -Ad -tx4 $f", "od"],
  ["od -An -v -tx1 $f", "hex"],
  ["xxd $f", "xxd"],
  ["xxd -a $f", "xxd"],
  ["xxd -d $f", "xxd"],
  ["xxd -g1 $f", "xxd"],
  ["xxd -g1 -c8 $f", "xxd"],
  ["xxd -g4 -c32 -u $f", "xxd"],
  ["xxd -g3 -c10 $f", "xxd"],
  ["xxd -g0 $f", "xxd"],
  ["xxd -s 3 $f", "xxd", 3],
  ["xxd -e $f", "xxd-e"],
  ["xxd -e -g2 $f", "xxd-e"],
  ["xxd -e -g8 -a $f", "xxd-e"],
  ["xxd -p $f", "hex"],
  ["xxd -i $f", "hex"],
  ["objcopy -I binary -O ihex $f $f.hex && cat $f.hex", "ihex"],
])("reads `%s`", (command, format, from = 0) => {
  const texts = outputs(command, IMAGES);
  for (const [index, image] of IMAGES.entries())
    expect(read(texts[index] ?? ""), texts[index]).toEqual(whole(format, image.subarray(from), from));
});

test.each([0x40, 0xfff0, 0x1fff0, 0x81fff0])("follows objcopy's addresses from %d", (address) => {
  const [image = Uint8Array.of()] = IMAGES;
  const [text = ""] = outputs(`objcopy -I binary -O ihex --change-addresses ${address} $f $f.hex && cat $f.hex`, [
    image,
  ]);
  expect(read(text)).toEqual(whole("ihex", image, address));
});

test("a dump of one repeated row is in doubt only where hexdump and od print alike", () => {
  const blank = new Uint8Array(256).fill(0xff);
  const of = (command: string) => outputs(`${command} $f`, [blank])[0] ?? "";
  expect(read(of("hexdump -C"))).toEqual(whole("hexdump", blank));
  expect(read(of("od -tx1"))).toEqual(whole("od", blank));
  expect(read(of("hexdump")).doubt).toMatch(/--format hexdump or --format od/);
  expect(read(of("hexdump"), "hexdump")).toEqual(whole("hexdump", blank));
  expect(read(of("od -x"), "od")).toEqual(whole("od", blank));
});

test("the order of xxd's groups is in doubt where no character shows it", () => {
  const image = Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8);
  const [text = ""] = outputs("xxd -e $f", [image]);
  expect(read(text).doubt).toMatch(/--format xxd-e/);
  expect(read(text, "xxd-e")).toEqual(whole("xxd-e", image));
});

/** The rig's AT24C02. */
const ROM = Uint8Array.from({ length: 256 }, (_, index) => 0xc0 + index);

async function i2cdump(line: string): Promise<string> {
  const env = { ...wireEnv({}), PATH: `${process.env["PATH"]}:/usr/sbin` };
  const { stdout, stderr } = await start("i2cdump", line.split(" "), env).exited;
  return stderr + stdout;
}

test.each([
  ["-y 1 0x56", 0, 256],
  ["-y 1 0x56 w", 0, 256],
  ["-y 1 0x56 W", 0, 256],
  ["-y 1 0x56 i", 0, 256],
  ["-y -r 0x73-0xa4 1 0x56 b", 0x73, 0xa5],
  ["-y -r 0x7f-0x80 1 0x56 c", 0x7f, 0x81],
  ["-y -r 0xa1-0xa2 1 0x56 b", 0xa1, 0xa3],
  ["-y -r 0x13-0x21 1 0x56 w", 0x13, 0x22],
])("reads `i2cdump %s`", async (line, from, to) => {
  expect(read(await i2cdump(line))).toEqual(whole("i2cdump", ROM.subarray(from, to), from));
});

test.each(["b", "w"])("i2cdump of an absent chip, in mode %s, is no image", async (mode) => {
  const text = await i2cdump(`-y 1 0x57 ${mode}`);
  expect(() => read(text)).toThrow("no byte that could be read");
});
