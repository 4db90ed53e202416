import { expect, test } from "vitest";
import { flipped, SAMPLE_FRU } from "../decode/images.js";
import { busway, scratchFile } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { hexOf } from "./read.js";

async function rackWithRom(data = "5a".repeat(256)) {
  const { address, connect } = await startRack(
    boardOf({ "i2c1/0/0x50": { part: "at24c02", label: "rom", sim: { data } } }),
  );
  const client = await connect();
  return {
    run: (line: string) => busway(address, line),
    write: (text: string, ...more: string[]) =>
      busway(address, ["eeprom", "write", "rom", scratchFile("dump.txt", text), ...more]),
    start: async () => hexOf(await client.eeprom("rom").read(0, 6)),
    rom: client.eeprom("rom"),
  };
}

test.each([
  "eeprom read rom --offset 2 --length 3",
  "eeprom read rom --offset 2 --length 3 --json",
  "dump rom w -r 2-4",
])("what `%s` prints is written back to where it came from", async (line) => {
  const { run, write, start, rom } = await rackWithRom("000102030405");
  const { stdout } = await run(line);
  await rom.write(0, Buffer.alloc(6, 0x5a));
  expect((await write(stdout)).stdout).toContain("wrote and verified 3 bytes at 0x02");
  expect(await start()).toBe("5a5a0203045a");
});

test("a dump with gaps is written only when asked, and then around them", async () => {
  const { write, start } = await rackWithRom();
  const dump = "10: 01 XX XX 04    ?XX?\n";
  expect(await write(dump)).toMatchObject({ status: 1, stderr: expect.stringMatching(/0x11-0x12 .*--skip-gaps/) });
  const tooFar = await write("00: 01\nff: 02 03\n", "--skip-gaps");
  expect(tooFar).toMatchObject({ status: 2, stderr: expect.stringContaining("holds 256") });
  expect(await start()).toBe("5a5a5a5a5a5a");
  const { stdout } = await write(dump, "--skip-gaps", "--offset", "1", "--json");
  expect(JSON.parse(stdout)).toEqual({ path: "rom", offset: 1, length: 2, format: "i2cdump", skipped: 2 });
  expect(await start()).toBe("5a015a5a045a");
});

test.each(["SN=7\n", "1234\n"])("the text %j is written only when asked", async (text) => {
  const { write, start } = await rackWithRom();
  expect(await write(text)).toMatchObject({ status: 1, stderr: expect.stringContaining("--format binary") });
  expect(await start()).toBe("5a5a5a5a5a5a");
  await write(text, "--format", "binary");
  expect(await start()).toBe(`${hexOf(Buffer.from(text))}5a`);
});

test("fru names a dump's gaps, and decodes the areas that have none", async () => {
  const cells = hexOf(SAMPLE_FRU).match(/../g) ?? [];
  const file = scratchFile("dump.txt", cells.with(50, "XX").join(" "));
  const { status, stdout, stderr } = await busway("", ["fru", "--file", file]);
  expect([status, stdout.includes("Board"), stdout.includes("PS0099")]).toEqual([1, false, true]);
  expect(stderr).toMatch(/bytes at 0x32 are missing.*\n.*cut off\n {2}board area: it needs byte 0x32/);
});

test("fru reads from an offset, and marks what --lenient adds", async () => {
  const { run } = await rackWithRom(`ffff${hexOf(flipped(SAMPLE_FRU, 50))}`);
  const { status, stdout } = await run("fru rom --offset 2 --lenient");
  expect(status).toBe(1);
  expect(stdout).toMatch(/^Product serial number: +PS0099$/m);
  expect(stdout).toMatch(/^Board product name \(unverified\): +Riser$/m);
});
