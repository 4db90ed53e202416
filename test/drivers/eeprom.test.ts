import { readFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { busway, scratchFile, startCli } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const pattern = (length: number, seed = 1) =>
  Uint8Array.from({ length }, (_, index) => index * 7 + (index >> 8) + seed);

async function rackWith(part: string, more = {}, sim = {}, type = "i2c") {
  const devices = {
    "i2c1/0/0x50": { part, label: "rom", sim: { "write-ms": 1, ...sim }, ...more },
    "i2c1/0/0x48": "lm75",
  };
  const rack = await startRack(boardOf(devices, { i2c1: { simulated: { type } } }));
  const client = await rack.connect();
  return { ...rack, client, rom: client.eeprom("rom") };
}

const SIZES = {
  at24c01: 128,
  at24c02: 256,
  at24c04: 512,
  at24c08: 1024,
  at24c16: 2048,
  at24c32: 4096,
  at24c64: 8192,
  at24c128: 16384,
  at24c256: 32768,
  at24c512: 65536,
  at24c1024: 131072,
  ee1004: 512,
  spd5118: 1024,
};

describe.each(["i2c", "smbus"])("on an %s controller", (type) => {
  test.each(Object.entries(SIZES))(
    "an unaligned write across the middle of a %s changes those bytes alone",
    async (part, size) => {
      const { rom } = await rackWith(part, {}, {}, type);
      const data = pattern(Math.min(301, size / 2));
      const offset = size / 2 - 19;
      await rom.write(offset, data);
      await rom.write(size - 1, [0x5a]);
      const expected = new Uint8Array(size).fill(0xff);
      expected.set(data, offset);
      expected[size - 1] = 0x5a;
      const [from, length] = type === "smbus" && size > 4096 ? [offset - 300, 900] : [0, undefined];
      expect(Buffer.from(await rom.read(from, length)).equals(expected.subarray(from, length && from + length))).toBe(
        true,
      );
      await expect(rom.read(size - 1, 2)).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
    },
  );
});

test("a write is split at pages, and each is polled for and read back", async () => {
  const { rom, wire } = await rackWith("at24c32", {}, { "write-ms": 5 });
  await rom.write(0x11f, [1, 2]);
  expect(wire().filter((line) => !line.endsWith("NACK"))).toEqual([
    "w@0x50:011f01",
    "w@0x50:011f r@0x50:1",
    "w@0x50:012002",
    "w@0x50:0120 r@0x50:1",
  ]);
});

test("an ee1004 that refuses the data byte of a page switch is still read from the right page", async () => {
  const { rom } = await rackWith("ee1004", {}, { "page-nack": true, data: Buffer.from(pattern(512)).toString("hex") });
  expect(await rom.read()).toEqual(pattern(512));
});

test("a write-protected part is an error", async () => {
  const { rom } = await rackWith("at24c02", {}, { "write-protected": true });
  await expect(rom.write(0, [1])).rejects.toMatchObject({ reason: "WRITE_FAILED", bytesWritten: 0, wireTouched: true });
});

test("a write that fails says how much was written", async () => {
  const { rom, simulator } = await rackWith("at24c02");
  simulator().intercept = ([first]) => (first?.kind === "write" && first.data[0] === 24 ? "timeout" : undefined);
  await expect(rom.write(4, pattern(40))).rejects.toMatchObject({ reason: "BUS_TIMEOUT", bytesWritten: 20 });
});

test("the wait for a write cycle has a limit", async () => {
  const { rom } = await rackWith("at24c02", {}, { "write-ms": 60_000 });
  await expect(rom.write(0, [1])).rejects.toMatchObject({
    reason: "WRITE_FAILED",
    message: expect.stringContaining("write cycle"),
  });
});

test.each([
  ["at24c32", [0, 0]],
  ["at24c02", [0]],
  ["ee1004", [0]],
  ["spd5118", [0x80]],
])("a read-only %s refuses every write to its memory", async (part, offset) => {
  const { client, rom, wire } = await rackWith(part, { "read-only": true });
  const device = client.device("rom", { force: true });
  const attempts = [
    rom.write(0, [1]),
    device.transfer({ write: [...offset, 1] }),
    device.registers().writeRun(offset[0] ?? 0, [0, 1]),
  ];
  // A PEC that the part does not expect would be stored as data.
  attempts.push(
    offset.length === 1 ? device.sendByte(offset[0] ?? 0, { pec: true }) : device.writeByte(0, 0, { pec: true }),
  );
  for (const attempt of await Promise.allSettled(attempts))
    expect(attempt).toMatchObject({ reason: { reason: "READ_ONLY", wireTouched: false } });
  expect(wire()).toEqual([]);
  expect(await rom.read(120, 4)).toEqual(new Uint8Array(4).fill(0xff));
  expect(await device.transfer({ write: offset, read: 1 })).toEqual(Uint8Array.of(0xff));
});

test("concurrent reads and writes of one part are each whole, and other devices get the bus meanwhile", async () => {
  const { client, rom, wire } = await rackWith("at24c32", {}, { "write-ms": 3 });
  const fill = (byte: number) => new Uint8Array(200).fill(byte);
  let busy = true;
  const work = Promise.all([1, 2, 3].flatMap((byte) => [rom.write(10, fill(byte)), rom.read(10, 200)])).finally(() => {
    busy = false;
  });
  while (busy) await client.device("i2c1/0/0x48").readWord(0);
  for (const read of await work) if (read) expect(read).toEqual(fill(read[0] ?? 0));
  expect(wire().join("\n")).toMatch(/ADDRESS_NACK\nw@0x48:00 r@0x48:2\n/);
});

test("a holder cannot see half of a write that is waiting for its hold", async () => {
  const { client, rom } = await rackWith("at24c02", {}, { "write-ms": 20 });
  let done = 0;
  const writing = rom.write(0, pattern(200), { onProgress: (bytes) => (done = bytes) });
  await vi.waitUntil(() => done > 0, { interval: 1, timeout: 20_000 });
  await client.withLock("rom", async (hold) => {
    await expect(hold.eeprom("rom").read(0, 16)).rejects.toMatchObject({ reason: "DEVICE_BUSY" });
    await hold.eeprom("rom").write(240, [9]);
  });
  await writing;
  expect(await rom.read(0, 200)).toEqual(pattern(200));
});

test("a release waits for an EEPROM write that was asked for before it", async () => {
  const { client, rom } = await rackWith("at24c02");
  const hold = await client.lock("rom");
  await Promise.all([hold.eeprom("rom").write(0, pattern(64)), hold.release()]);
  expect(await rom.read(0, 64)).toEqual(pattern(64));
});

test("the CLI copies files to and from a part, and a failed read leaves the old file alone", async () => {
  const { address, chip, rom } = await rackWith("at24c02");
  const file = scratchFile("image.bin", pattern(100));
  expect((await busway(address, ["eeprom", "write", "rom", file, "--offset", "0x05"])).stdout).toBe(
    "wrote and verified 100 bytes at 0x05, from a binary image\n",
  );
  await busway(address, ["eeprom", "read", "rom", file, "--offset", "6", "--length", "99"]);
  expect(new Uint8Array(readFileSync(file))).toEqual(pattern(100).subarray(1));

  const piped = startCli(["eeprom", "write", "rom", "-", "--server", address]);
  piped.child.stdin.end(Uint8Array.of(1, 2));
  expect((await piped.exited).status).toBe(0);
  expect(await rom.read(0, 2)).toEqual(Uint8Array.of(1, 2));

  chip("i2c1/0/0x50").present = false;
  expect((await busway(address, ["eeprom", "read", "rom", file])).status).toBe(1);
  expect(readFileSync(file)).toHaveLength(99);
});

test("a write keeps within a declared page-size", async () => {
  const { rom, wire } = await rackWith("at24c32", { "page-size": 8 });
  await rom.write(4, pattern(20));
  expect(wire().filter((line) => /^w@0x50:\w+$/.test(line))).toHaveLength(3);
  expect(await rom.read(4, 20)).toEqual(pattern(20));
  await expect(rackWith("spd5118", { "page-size": 256 })).rejects.toThrow("page-size can be 128 at most");
  await expect(rackWith("at24c32", { "page-size": 24 })).rejects.toThrow("page-size");
});

test.each(["at24c32", "ee1004", "spd5118"])("a %s that refuses data is write-protected, not absent", async (part) => {
  const { rom, chip } = await rackWith(part, {}, { "refuses-data": true });
  await expect(rom.write(300, [1])).rejects.toMatchObject({ reason: "WRITE_FAILED", bytesWritten: 0 });
  chip("i2c1/0/0x50").present = false;
  await expect(rom.write(300, [1])).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
});

describe.each([
  ["ee1004", /^w@0x3[67]:00$/, ["w@0x37:00", "w@0x36:00"]],
  ["spd5118", /^w@0x50:0b0\d$/, ["w@0x50:0b02", "w@0x50:0b00"]],
])("the page of an %s", (part, selector, thereAndBack) => {
  const setUp = async () => {
    const rack = await rackWith(part, {}, { data: Buffer.from(pattern(512)).toString("hex") });
    return { ...rack, selections: () => rack.wire().filter((line) => selector.test(line)) };
  };

  test("is written only when it must change, and is left at 0", async () => {
    const { rom, selections } = await setUp();
    await rom.read(0, 128);
    await rom.write(0, [1]);
    expect(selections()).toEqual([]);
    await rom.read(300, 40);
    expect(selections()).toEqual(thereAndBack);
    await rom.write(300, [1]);
    expect(selections().at(-1)).toBe(thereAndBack[1]);
  });

  test("is left at 0 after a read that fails", async () => {
    const { rom, simulator, selections } = await setUp();
    simulator().intercept = ([, read]) => (read?.kind === "read" && read.length === 40 ? "timeout" : undefined);
    await expect(rom.read(300, 40)).rejects.toMatchObject({ reason: "BUS_TIMEOUT" });
    expect(selections()).toEqual(thereAndBack);
  });

  test("is left at 0 after a read that is cancelled", async () => {
    const { client, rom, simulator, selections } = await setUp();
    const aborter = new AbortController();
    simulator().intercept = async ([, read]) => {
      if (read?.kind !== "read" || read.length !== 40) return undefined;
      aborter.abort();
      // The server has seen the cancellation once it has answered a later call.
      await client.tree();
      return undefined;
    };
    await expect(rom.read(300, 40, { signal: aborter.signal })).rejects.toMatchObject({ reason: "CANCELLED" });
    await client.device("i2c1/0/0x48").readWord(0);
    expect(selections()).toEqual(thereAndBack);
  });

  test("is not assumed to be 0", async () => {
    const { client, rom } = await setUp();
    await (part === "ee1004" ? client.device("i2c1/0/0x37").sendByte(0) : client.device("rom").writeByte(0x0b, 2));
    expect(await rom.read(0, 16)).toEqual(pattern(16));
  });
});

describe("a read-only part that is declared wrongly", () => {
  /** An at24c02 is fitted, whatever is declared. */
  async function misdeclared(part: string, data: string, more = {}, type = "i2c") {
    const rack = await rackWith(part, { "read-only": true, ...more }, {}, type);
    const fitted = await rackWith("at24c02", {}, { data });
    Object.assign(rack.chip("i2c1/0/0x50"), { model: fitted.chip("i2c1/0/0x50").model });
    return { ...rack, writes: () => rack.wire().filter((line) => !line.includes("r@")) };
  }
  const namesTheKey = { reason: "READ_ONLY", message: expect.stringContaining("trust-part") };

  test("is not sent two offset bytes alone, unless it is trusted", async () => {
    const { rom, writes } = await misdeclared("at24c32", "c0c1", {}, "smbus");
    await expect(rom.read(0, 4)).rejects.toMatchObject({ ...namesTheKey, wireTouched: false });
    expect(writes()).toEqual([]);
    const trusted = await rackWith("at24c32", { "read-only": true, "trust-part": true }, { data: "c0c1" }, "smbus");
    expect(await trusted.rom.read(0, 2)).toEqual(Uint8Array.of(0xc0, 0xc1));
  });

  test.each([
    ["another ID", "010000000000000000000003", { reason: "DEVICE_FAULT" }],
    ["no ID", "000000000000000000000003", namesTheKey],
  ])("does not have a DDR5 hub's page written into it (%s)", async (_, data, error) => {
    const { client, rom, writes } = await misdeclared("spd5118", data);
    await expect(rom.read(512, 4)).rejects.toMatchObject(error);
    expect(await client.readSensors("rom")).toMatchObject([{ error }]);
    await client.check("rom");
    expect(writes()).toEqual([]);
  });

  test("is not sent DDR4's page commands if it is a DDR3 module's", async () => {
    const { rom, writes } = await misdeclared("ee1004", "92110b");
    await expect(rom.read(256, 4)).rejects.toMatchObject(namesTheKey);
    expect(writes()).toEqual([]);
  });
});

test("check finds a part that is in its write cycle", async () => {
  const { client, simulator } = await rackWith("at24c02");
  let refusals = 1;
  simulator().intercept = () => (refusals-- > 0 ? "nack" : undefined);
  expect(await client.check("rom")).toMatchObject([{ result: "present" }]);
});

test("check never writes to an EEPROM, even one that is declared with a PEC", async () => {
  const { client, wire } = await rackWith("at24c02", { "read-only": true, pec: true });
  expect(await client.check("rom")).toMatchObject([{ result: "present" }]);
  expect(wire()).toEqual(["r@0x50:1"]);
});
