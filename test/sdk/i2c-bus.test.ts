import { createRequire } from "node:module";
import { expect, onTestFinished, test } from "vitest";
import { i2cBusModule, openPromisified } from "../../src/client/i2c-bus.js";
import { scratchFile } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const require = createRequire(import.meta.url);
const PORT = "i2c1/0/0x70/1";

async function setUp(devices: object = {}, controllers?: object) {
  const board = {
    "i2c1/0/0x70": { part: "pca9548" },
    [`${PORT}/0x20`]: { part: "thing", sim: { registers: { 5: [0x11, 0x22, 0x33], 16: [2, 0xaa, 0xbb] } } },
    ...devices,
  };
  const rack = await startRack(boardOf(board, controllers));
  const client = await rack.connect();
  const bus = await openPromisified(client, PORT);
  await bus.receiveByte(0x20);
  rack.wire();
  return { rack, client, bus };
}

const calledBack = (run: (callback: (...values: unknown[]) => void) => void) =>
  new Promise<unknown[]>((resolve) => run((...values) => resolve(values)));

// An ADS1115 has its result, configuration and limits behind the same pointer as a TMP105, which stands in for it.
const CONVERTERS = {
  [`${PORT}/0x48`]: { part: "tmp105", sim: { celsius: 0x1230 / 256 } },
  "i2c1/0/0x70/2/0x48": { part: "tmp105", sim: { celsius: 0x4560 / 256 } },
};

test("the ads1115 package, unchanged, reads two chips of one address behind a mux", async () => {
  const { rack, client, bus } = await setUp(CONVERTERS);
  const ads1115 = require("ads1115");
  const [first, second] = [ads1115(bus), ads1115(await openPromisified(client, "i2c1/0/0x70/2"))];
  expect(await first.measure("0+GND")).toBe(0x1230);
  expect(rack.wire()).toEqual(["w@0x48:01c183", "w@0x48:00", "r@0x48:2"]);
  expect(await Promise.all([first.measure("0+GND"), second.measure("0+GND")])).toEqual([0x1230, 0x4560]);
});

test("the ads1115 package opens its own bus through the module, inside a hold", async () => {
  const { client } = await setUp(CONVERTERS);
  const provider = require.resolve(scratchFile("i2c-bus.cjs", ""));
  onTestFinished(() => void delete require.cache[provider]);
  await client.withLock("i2c1", async (hold) => {
    Object.assign(require(provider), i2cBusModule(hold, { 7: "i2c1/0/0x70/2" }));
    expect(await (await require("ads1115").open(7, 0x48, provider)).measure("0+GND")).toBe(0x4560);
    await expect(require("ads1115").open(8, 0x48, provider)).rejects.toMatchObject({ reason: "NOT_FOUND" });
  });
});

test("each write puts on the wire what i2c-bus would", async () => {
  const { rack, bus } = await setUp();
  const buffer = Buffer.from([1, 2, 3]);
  await bus.sendByte(0x20, 9);
  await bus.writeByte(0x20, 0x40, 0xab);
  await bus.writeWord(0x20, 0x40, 0x1234);
  await bus.writeQuick(0x20, 0);
  await bus.writeQuick(0x20, 1);
  expect(await bus.i2cWrite(0x20, 2, buffer)).toEqual({ bytesWritten: 2, buffer });
  expect(await bus.writeI2cBlock(0x20, 0x40, 2, buffer)).toEqual({ bytesWritten: 2, buffer });
  expect(await bus.writeBlock(0x20, 0x40, 2, buffer)).toEqual({ bytesWritten: 2, buffer });
  expect(rack.wire()).toEqual([
    ...["w@0x20:09", "w@0x20:40ab", "w@0x20:403412", "w@0x20:", "r@0x20:0"],
    ...["w@0x20:0102", "w@0x20:400102", "w@0x20:40020102"],
  ]);
});

test("reads fill the front of the caller's own buffer", async () => {
  const { bus } = await setUp();
  expect(await bus.readWord(0x20, 5)).toBe(0x2211);
  expect([await bus.readByte(0x20, 5), await bus.receiveByte(0x20)]).toEqual([0x11, 0x22]);
  const buffer = Buffer.alloc(3, 0xee);
  const result = await bus.readI2cBlock(0x20, 5, 2, buffer);
  expect(result).toEqual({ bytesRead: 2, buffer: Buffer.from([0x11, 0x22, 0xee]) });
  expect(result.buffer).toBe(buffer);
  expect(await bus.i2cRead(0x20, 1, buffer)).toEqual({ bytesRead: 1, buffer: Buffer.from([0x33, 0x22, 0xee]) });
  expect(await bus.readBlock(0x20, 16, buffer)).toEqual({ bytesRead: 2, buffer: Buffer.from([0xaa, 0xbb, 0xee]) });
  await expect(bus.readBlock(0x20, 16, Buffer.alloc(1))).rejects.toMatchObject({ wireTouched: true });
});

test("a bad argument is a rejection, and sends nothing", async () => {
  const { rack, bus } = await setUp();
  const calls = [
    bus.readByte(0x80, 0),
    bus.writeByte(0x20, 0, 256),
    bus.writeQuick(0x20, 2),
    bus.i2cWrite(0x20, 3, Buffer.alloc(2)),
    bus.readI2cBlock(0x20, 0, 33, Buffer.alloc(64)),
  ];
  await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" })));
  expect(rack.wire()).toEqual([]);
});

test("scans all, one address or a range", async () => {
  const { bus } = await setUp(CONVERTERS);
  expect(await bus.scan()).toEqual([0x20, 0x48, 0x70]);
  expect([await bus.scan(0x20), await bus.scan(0x21), await bus.scan(0x21, 0x50)]).toEqual([[0x20], [], [0x48]]);
});

test.each(["i2c", "smbus"])("i2cFuncs describes an %s controller", async (type) => {
  const { bus } = await setUp({}, { i2c1: { simulated: { type } } });
  const funcs = await bus.i2cFuncs();
  expect(Object.keys(funcs)).toHaveLength(17);
  expect(funcs).toMatchObject({ i2c: type === "i2c", smbusReadWord: true, protocolMangling: false });
});

test("deviceId asks the reserved address about the device", async () => {
  const answer = { part: "thing", "allow-reserved": true, sim: { registers: { 64: [0x00, 0x51, 0x23] } } };
  const { bus } = await setUp({ [`${PORT}/0x7c`]: answer });
  expect(await bus.deviceId(0x20)).toEqual({ manufacturer: 5, product: 0x123, name: "<0x5>" });
});

test("only forceAccess may write to a mux", async () => {
  const { client, bus } = await setUp();
  await expect(bus.sendByte(0x70, 0)).rejects.toMatchObject({ reason: "MUX_MANAGED" });
  await (await openPromisified(client, PORT, { forceAccess: true })).sendByte(0x70, 0);
  expect(await bus.readByte(0x20, 5)).toBe(0x11);
});

test("callbacks get what i2c-bus gives them, and Sync methods refuse", async () => {
  const { client } = await setUp();
  const module = i2cBusModule(client, { 1: PORT });
  const bus = module.openSync(1);
  const buffer = Buffer.alloc(2);
  expect(await calledBack((done) => module.open(1, done))).toEqual([null]);
  expect(await calledBack((done) => bus.readByte(0x20, 5, done))).toEqual([null, 0x11]);
  expect(await calledBack((done) => bus.readI2cBlock(0x20, 5, 2, buffer, done))).toEqual([null, 2, buffer]);
  expect(await calledBack((done) => bus.i2cWrite(0x20, 1, buffer, done))).toEqual([null, 1, buffer]);
  expect(await calledBack((done) => bus.scan(0x20, done))).toEqual([null, [0x20]]);
  expect(await calledBack((done) => bus.readByte(0x21, 0, done))).toMatchObject([{ reason: "ADDRESS_NACK" }]);
  expect(() => bus.writeQuick(0x20, 0, 1, () => {})).toThrow(/takes 2 arguments/);
  expect(() => bus.readByteSync(0x20, 5)).toThrow(expect.objectContaining({ reason: "UNSUPPORTED" }));
  expect(bus.promisifiedBus().bus()).toBe(bus);

  expect(await calledBack((done) => bus.close(done))).toEqual([null]);
  expect(await client.device(`${PORT}/0x20`).readByte(5)).toBe(0x11);
});
