import { describe, expect, test } from "vitest";
import { IoService, SmbusProtocol } from "../../src/gen/busway/v1/io_pb.js";
import { API } from "../../src/server/rpc/services/table.js";
import { boardOf, startRack } from "../support/rack.js";
import { pauseWire, rawClient, writeByte } from "./support.js";

const bytes = (...values: number[]) => Uint8Array.from(values);

async function on(type, devices = {}) {
  const rack = await startRack(
    boardOf(
      {
        "i2c1/0/0x20": {
          part: "widget",
          label: "chip",
          sim: { registers: { 0: 0x5a, "0x10": [2, 3, 4, 5, 6, 7, 8, 9] } },
        },
        "i2c2/0/0x20": "widget",
        ...devices,
      },
      { i2c1: { simulated: { type } }, i2c2: { simulated: { ports: 2 } } },
    ),
  );
  return { rack, client: await rack.connect() };
}

const MUXED = { "i2c1/0/0x70": "pca9548", "i2c1/0/0x70/3/0x21": { part: "widget", label: "far" } };

describe.each(["i2c", "smbus"])("on an %s controller", (type) => {
  test.each([
    ["quickWrite", [], "w@0x20:", undefined],
    ["quickRead", [], "r@0x20:0", undefined],
    ["sendByte", [0xab], "w@0x20:ab", undefined],
    ["receiveByte", [], "r@0x20:1", 0x5a],
    ["writeByte", [1, 0xab], "w@0x20:01ab", undefined],
    ["readByte", [0x10], "w@0x20:10 r@0x20:1", 2],
    ["writeWord", [1, 0x1234], "w@0x20:013412", undefined],
    ["readWord", [0x10], "w@0x20:10 r@0x20:2", 0x0302],
    ["writeUint32", [1, 0xfedcba98], "w@0x20:0198badcfe", undefined],
    ["readUint32", [0x10], "w@0x20:10 r@0x20:4", 0x05040302],
    ["writeUint64", [1, 0xfedcba9876543210n], "w@0x20:011032547698badcfe", undefined],
    ["readUint64", [0x10], "w@0x20:10 r@0x20:8", 0x0908070605040302n],
    ["processCall", [0x0e, 0x1234], "w@0x20:0e3412 r@0x20:2", 0x0302],
    ["writeBlock", [1, [7, 8, 9]], "w@0x20:0103070809", undefined],
    ["readBlock", [0x10], "w@0x20:10 r@0x20:?", bytes(3, 4)],
    ["writeI2cBlock", [1, [7, 8, 9]], "w@0x20:01070809", undefined],
    ["readI2cBlock", [0x10, 3], "w@0x20:10 r@0x20:3", bytes(2, 3, 4)],
    ["blockProcessCall", [0x0e, [7]], "w@0x20:0e0107 r@0x20:?", bytes(3, 4)],
    ["transfer", [{ write: [0x10], read: 5 }], "w@0x20:10 r@0x20:5", bytes(2, 3, 4, 5, 6)],
    ["transfer", [{ write: [1, 2, 3, 4] }], "w@0x20:01020304", bytes()],
    ["transfer", [{ read: 1 }], "r@0x20:1", bytes(0x5a)],
    ["transfer", [{ write: [0x0e, 1, 2], read: 2 }], "w@0x20:0e0102 r@0x20:2", bytes(2, 3)],
  ])("%s puts its bytes on the wire (%#)", async (method, args, wire, result) => {
    const { rack, client } = await on(type);
    expect(await client.device("chip")[method](...args)).toEqual(result);
    expect(rack.wire()).toEqual([wire]);
  });

  // The SMBus literature's worked example: b4 06 ab cd has the PEC 5f.
  const PEC = {
    "i2c1/0/0x5a": {
      part: "widget",
      label: "checked",
      pec: true,
      sim: { registers: { 6: [0x26, 0x3a], 7: [2, 8, 9] } },
    },
  };

  test("a device declared with PEC gets one, unless the call declines or the command has none", async () => {
    const { rack, client } = await on(type, PEC);
    const device = client.device("checked");
    expect(await device.readWord(6)).toBe(0x3a26);
    expect(await device.readBlock(7)).toEqual(bytes(8, 9));
    await device.writeWord(6, 0xcdab);
    expect(await device.readWord(6, { pec: false })).toBe(0xcdab);
    await device.quickWrite();
    expect(rack.wire()).toEqual([
      "w@0x5a:06 r@0x5a:3",
      "w@0x5a:07 r@0x5a:?",
      "w@0x5a:06abcd5f",
      "w@0x5a:06 r@0x5a:2",
      "w@0x5a:",
    ]);
  });

  test("a call can ask for a PEC, a wrong one is an error that stops its batch, and none is ever dropped", async () => {
    const { rack, client } = await on(type, { "i2c1/0/0x5a": "widget" });
    const { steps } = client.device("i2c1/0/0x5a", { pec: true });
    await expect(
      client.batch([steps.writeWord(6, 0xcdab), steps.readWord(0x40), steps.sendByte(1)]),
    ).rejects.toMatchObject({
      reason: "PEC_MISMATCH",
      failedStep: 1,
      wireTouched: true,
      path: "i2c1/0/0x5a",
    });
    await expect(client.batch([steps.readI2cBlock(0, 3)])).rejects.toMatchObject({ reason: "UNSUPPORTED" });
    expect(rack.wire().map((line) => line.replace(" PEC_MISMATCH", ""))).toEqual([
      "w@0x5a:06abcd5f",
      "w@0x5a:40 r@0x5a:3",
    ]);
  });
});

test("a transfer joins several messages, to several addresses, with repeated STARTs", async () => {
  const { rack, client } = await on("i2c", { "i2c1/0/0x22": "widget" });
  const reads = await client
    .device("chip")
    .transferMessages([{ write: [0x10] }, { read: 2 }, { read: 1, address: 0x22 }, { read: 1 }]);
  expect(reads).toEqual([bytes(2, 3), bytes(0), bytes(4)]);
  expect(rack.wire()).toEqual(["w@0x20:10 r@0x20:2 r@0x22:1 r@0x20:1"]);
});

test("10-bit addresses are a space of their own, and so is each port of a controller", async () => {
  const sim = { registers: { 0: 0x77 } };
  const { rack, client } = await on("i2c", {
    "i2c1/0/10b,0x020": { part: "widget", sim },
    "i2c2/1/0x20": { part: "widget", sim },
  });
  const paths = ["i2c1/0/10b,0x020", "i2c1/0/0x20", "i2c2/0/0x20", "i2c2/1/0x20"];
  expect(await Promise.all(paths.map((path) => client.device(path).readByte(0)))).toEqual([0x77, 0x5a, 0, 0x77]);
  expect(rack.wire()).toEqual(["w@10b,0x020:00 r@10b,0x020:1", "w@0x20:00 r@0x20:1"]);
});

test.each([
  ["a two-byte pointer", (client) => client.device("far").transfer({ write: [0, 0], read: 4 })],
  ["a read with no pointer", (client) => client.device("far").transfer({ read: 2 })],
  ["a long read", (client) => client.device("far").transfer({ write: [0], read: 33 })],
  ["three messages", (client) => client.device("far").transferMessages([{ write: [0] }, { read: 1 }, { read: 1 }])],
  ["a long block", (client) => client.device("far").writeBlock(0, new Uint8Array(40))],
  ["a 10-bit address", (client) => client.device("i2c1/0/0x70/3/10b,0x2a5").readByte(0)],
])("an SMBus controller refuses %s before any mux is touched", async (_, attempt) => {
  const { rack, client } = await on("smbus", MUXED);
  await expect(attempt(client)).rejects.toMatchObject({
    reason: "UNSUPPORTED",
    wireTouched: false,
    path: expect.stringContaining("i2c1/0/0x70/3/"),
  });
  expect(rack.wire()).toEqual([]);
});

test.each([
  ["nack", "ADDRESS_NACK"],
  ["timeout", "BUS_TIMEOUT"],
  ["arbitration-lost", "ARBITRATION_LOST"],
])("a transfer that meets the fault %s fails as %s and is not repeated", async (fault, reason) => {
  const { rack, client } = await on("i2c");
  rack.chip("i2c1/0/0x20").fault = fault;
  await expect(client.device("chip").sendByte(1)).rejects.toMatchObject({
    reason,
    path: "i2c1/0/0x20",
    wireTouched: true,
  });
  expect(rack.wire()).toEqual([`w@0x20:01 ${reason}`]);
});

test("a mux's NACK names the hop, and does not read as the device's", async () => {
  const { rack, client } = await on("i2c", MUXED);
  rack.chip("i2c1/0/0x70").present = false;
  await expect(client.device("far").readByte(0)).rejects.toMatchObject({
    reason: "MUX_FAILED",
    hop: "i2c1/0/0x70",
    path: "i2c1/0/0x70/3/0x21",
  });
});

test("a write to a managed mux needs force, after which the server sets it again", async () => {
  const { rack, client } = await on("i2c", MUXED);
  const mux = client.device("i2c1/0/0x70");
  await client.device("far").sendByte(1);
  for (const attempt of [
    () => mux.sendByte(1),
    () => mux.readByte(1),
    () => client.device("far").transferMessages([{ write: [1], address: 0x70 }]),
  ]) {
    await expect(attempt()).rejects.toMatchObject({ reason: "MUX_MANAGED", wireTouched: false });
  }
  expect(rack.wire()).toEqual(["w@0x70:08", "w@0x21:01"]);
  await mux.sendByte(0xff, { force: true });
  expect((await client.tree("i2c1/0/0x70")).devices[0].mux.state).toBe("unknown");
  await client.device("far").sendByte(2);
  expect(rack.wire()).toEqual(["w@0x70:00", "w@0x70:ff", "w@0x70:08", "w@0x21:02"]);
});

describe("a batch", () => {
  test("is indivisible, even if its caller gives up half way", async () => {
    const { rack, client } = await on("i2c");
    const { steps } = client.device("chip");
    const wire = pauseWire(rack);
    const giveUp = new AbortController();
    const batch = client.batch([steps.sendByte(1), steps.sendByte(2)], { signal: giveUp.signal });
    await wire.reached;
    const other = (await rack.connect()).device("chip").sendByte(9);
    giveUp.abort();
    await expect(batch).rejects.toMatchObject({ reason: "CANCELLED", wireTouched: true });
    await expect.poll(async () => (await client.locks())[0].waiters.length).toBe(1);
    wire.resume();
    await other;
    expect(rack.wire()).toEqual(["w@0x20:01", "w@0x20:02", "w@0x20:09"]);
  });

  test.each([
    [
      "i2c1/0/0x30",
      { reason: "ADDRESS_NACK", results: [2], wireTouched: true },
      ["w@0x20:10 r@0x20:1", "w@0x30:01 ADDRESS_NACK"],
    ],
    ["nothing", { reason: "NOT_FOUND", results: [], wireTouched: false }, []],
    ["i2c2/0/0x20", { reason: "INVALID_ARGUMENT", results: [], wireTouched: false }, []],
  ])("says how far it got when a step to %s fails", async (path, error, wire) => {
    const { rack, client } = await on("i2c");
    const { steps } = client.device("chip");
    await expect(
      client.batch([steps.readByte(0x10), client.device(path).steps.sendByte(1), steps.sendByte(2)]),
    ).rejects.toMatchObject({ failedStep: 1, ...error });
    expect(rack.wire()).toEqual(wire);
  });
});

test("the unary calls give what the pipeline does", async () => {
  const { rack } = await on("i2c");
  const raw = rawClient(rack.address);
  const target = { path: "chip" };
  const messages = [{ direction: { case: "write", value: bytes(0x10) } }, { direction: { case: "read", value: 2 } }];
  expect(await raw.unary(IoService.method.transfer, { target, messages })).toMatchObject({ reads: [bytes(2, 3)] });
  expect(
    await raw.unary(IoService.method.smbus, { target, protocol: SmbusProtocol.READ_WORD, command: 0x10 }),
  ).toMatchObject({ value: 0x0302n });
  const steps = ["chip", "i2c1/0/0x30"].map((path) => ({ kind: writeByte(path, 0, 0) }));
  expect(await raw.unary(IoService.method.batch, { steps })).toMatchObject({
    results: [{}],
    failedStep: 1,
    error: { path: "i2c1/0/0x30" },
  });
});

describe("bad input is refused before the wire", () => {
  const P = SmbusProtocol;
  const read = (value, address?) => ({ direction: { case: "read", value }, address });
  test.each([
    ["no protocol", "smbus", {}],
    ["an unknown protocol", "smbus", { protocol: 99 }],
    ["a negative protocol", "smbus", { protocol: -1 }],
    ["no target", "smbus", { target: undefined, protocol: P.READ_BYTE }],
    ["a command of 256", "smbus", { protocol: P.READ_BYTE, command: 256 }],
    ["a byte of 256", "smbus", { protocol: P.WRITE_BYTE, value: 256n }],
    ["a word of 65536", "smbus", { protocol: P.WRITE_WORD, value: 65536n }],
    ["a value with a read", "smbus", { protocol: P.READ_WORD, value: 1n }],
    ["a block of 256", "smbus", { protocol: P.WRITE_BLOCK, data: new Uint8Array(256) }],
    ["an empty I2C block", "smbus", { protocol: P.READ_I2C_BLOCK }],
    ["no messages", "transfer", {}],
    ["a message with no direction", "transfer", { messages: [{}] }],
    ["a read of 4 GiB", "transfer", { messages: [read(0xffffffff)] }],
    ["an 8-bit address", "transfer", { messages: [read(1, { value: 0xa0 })] }],
    ["an 11-bit address", "transfer", { messages: [read(1, { value: 0x400, tenBit: true })] }],
    ["a reserved address", "transfer", { messages: [read(1, { value: 3 })] }, "ADDRESS_RESERVED"],
    ["43 messages", "transfer", { messages: Array(43).fill(read(1)) }, "LIMIT_EXCEEDED"],
    [
      "a message of a megabyte",
      "transfer",
      { messages: [{ direction: { case: "write", value: new Uint8Array(2 ** 20) } }] },
      "LIMIT_EXCEEDED",
    ],
    ["no steps", "batch", {}],
    ["1025 steps", "batch", { steps: Array(1025).fill({ kind: writeByte("far", 0, 0) }) }, "LIMIT_EXCEEDED"],
  ])("%s", async (_, method, request, reason = "INVALID_ARGUMENT") => {
    const { rack } = await on("i2c", MUXED);
    await expect(
      rawClient(rack.address).unary(IoService.method[method], { target: { path: "far" }, ...request }),
    ).rejects.toMatchObject({
      reason,
      status: reason === "LIMIT_EXCEEDED" ? 8 : 3,
    });
    expect(rack.wire()).toEqual([]);
  });

  test.each([
    ["i2c9/0/0x20", /"i2c9".*i2c1, i2c2/],
    ["chipp", /did you mean "?chip/],
    ["i2c1/4/0x20", /no port "4".*ports: 0/],
    ["i2c1/0/0x70/8/0x21", /0x70 has no port "8".*ports: 0, 1/],
    ["i2c1/0/0x71/0/0x21", /no mux.*0x71.*0x70/],
    ["i2c1/0/0xa0", /did you mean 0x50/],
    ["i2c1/0/lm75@0x20", /lm75@0x20.*widget/],
  ])("the path %s, with the component at fault and what exists there", async (path, message) => {
    const { rack, client } = await on("i2c", MUXED);
    await expect(client.device(path).readByte(0)).rejects.toMatchObject({
      path,
      wireTouched: false,
      message: expect.stringMatching(message),
    });
    expect(rack.wire()).toEqual([]);
  });

  test("bytes that are no message, or an empty one, sent to every method", async () => {
    const { rack, client } = await on("i2c");
    const raw = rawClient(rack.address);
    for (const method of API.flatMap(({ service }) => service.methods)) {
      for (const garbage of ["ffffffffffffffffffffff", "0a7f01", "0f"]) {
        const stream = raw.stream(method);
        stream.call.end(Buffer.from(garbage, "hex"));
        expect(await stream.ended, `${method.name} ${garbage}`).toMatchObject({ reason: "INVALID_ARGUMENT" });
      }
      // Empty, these are valid requests to probe everything.
      if (method.methodKind === "unary" && !["CheckDevices", "GetHealth"].includes(method.name))
        await raw.unary(method, {}).catch((error) => expect(error.reason, method.name).not.toBe("INTERNAL"));
    }
    expect([rack.wire(), rack.logs]).toEqual([[], []]);
    expect(await client.device("chip").readByte(0)).toBe(0x5a);
  });
});

test("the four unary register calls read, write, update and poll", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x20": { part: "thing", sim: { registers: { 4: [1, 2, 3, 4] } } } }));
  const { unary } = rawClient(rack.address);
  const { readRegisters, writeRegisters, updateRegister, pollRegister } = IoService.method;
  const register = { target: { path: "i2c1/0/0x20" }, address: 4, valueBytes: 2 };
  expect(await unary(readRegisters, { register, count: 2 })).toMatchObject({ values: [0x0102n, 0x0304n] });
  await unary(writeRegisters, { register, values: [0xa1b2n] });
  expect(await unary(updateRegister, { register, mask: 0x0ff0n, value: 0x0550n })).toMatchObject({
    before: 0xa1b2n,
    after: 0xa552n,
  });
  expect(await unary(pollRegister, { register, mask: 0xffn, value: 0x52n })).toMatchObject({ value: 0xa552n });
  const read = "w@0x20:04 r@0x20:2";
  expect(rack.wire()).toEqual(["w@0x20:04 r@0x20:4", "w@0x20:04a1b2", read, "w@0x20:04a552", read]);
});
