import { inspect } from "node:util";
import { connect, defineRegisters, getBits } from "busway";
import { openPromisified } from "busway/i2c-bus";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { serializer } from "../../src/common/grpc.js";
import { IoService } from "../../src/gen/busway/v1/io_pb.js";
import { LockBusRequestSchema, LockService } from "../../src/gen/busway/v1/lock_pb.js";
import { TreeService } from "../../src/gen/busway/v1/tree_pb.js";
import { startRack } from "../support/rack.js";

test("what is not a step is refused at once, and the calls beside it go ahead", async () => {
  const client = await (await startRack()).connect();
  const hold = await client.lock("i2c1");
  const cpld = client.device("cpld");
  const refused = { status: "rejected", reason: { reason: "INVALID_ARGUMENT", failedStep: 0, wireTouched: false } };
  expect(
    await Promise.allSettled([client.batch([cpld.readByte(0)]), hold.setCleanup([{}]), cpld.readByte(0)]),
  ).toMatchObject([refused, refused, { value: 0xc1 }]);
  await hold.release();
});

test("a missing limit, and a number given as text, are named", async () => {
  const cpld = (await (await startRack()).connect()).device("cpld");
  await expect(cpld.registers().poll(0, 1, 1)).rejects.toThrow("limitMs must be");
  await expect(cpld.readByte("0x10")).rejects.toThrow('not "0x10"');
});

/** What escapes a call while the test runs. Vitest would report it too, but not say which call it came from. */
function escapes() {
  const seen = [];
  const note = (error) => seen.push(error);
  process.on("uncaughtException", note).on("unhandledRejection", note);
  onTestFinished(() => void process.off("uncaughtException", note).off("unhandledRejection", note));
  return seen;
}

const MAP = defineRegisters({ registers: { mode: { address: 0x10, fields: { on: { bit: 0 } } } } });
const OPTIONS = Symbol("where the options go");
const ignore = () => {};

const SCOPE_CALLS = (scope) => ({
  batch: [[scope.device("cpld").steps.writeByte(0x10, 1)], OPTIONS],
  tree: ["i2c2", OPTIONS],
  rights: ["i2c2", OPTIONS],
  watchTree: ["i2c2", OPTIONS],
  addDevice: ["i2c2/0/0x31", { part: "thing" }, OPTIONS],
  removeDevice: ["i2c2/0/0x31", OPTIONS],
  properties: ["i2c2", OPTIONS],
  setProperty: ["i2c2", "speed", 400_000, OPTIONS],
  addresses: ["i2c2/0", OPTIONS],
  addressHolders: ["i2c2/0/0x30", OPTIONS],
  checkPlacement: ["i2c2/0/0x31", { part: "thing" }, OPTIONS],
  scan: ["i2c2/0", OPTIONS],
  readSensors: ["fan-power", OPTIONS],
  watchSensors: ["fan-power", OPTIONS],
  health: ["fan-power", OPTIONS],
  watchEvents: ["fan-power", { ...OPTIONS, since: new Date(0), intervalMs: 1000 }],
  controls: ["psu0", OPTIONS],
  runControl: ["psu0", "clear-faults", {}, OPTIONS],
  check: ["cpld", OPTIONS],
  inventory: ["psu0-fru", OPTIONS],
  retryPort: ["i2c2/0/0x44/1", OPTIONS],
  gpioControllers: ["sim0", OPTIONS],
  dpios: [OPTIONS],
  defineDpio: ["sim0/0", "made", {}, OPTIONS],
  undefineDpio: ["made", OPTIONS],
  device: ["cpld", {}],
  eeprom: ["psu1-fru"],
  pmbus: ["psu0"],
  pin: ["sim0/1"],
  dpio: ["host-reset"],
});

const DPIO_CALLS = {
  info: [OPTIONS],
  read: [OPTIONS],
  write: ["low", OPTIONS],
  pulse: ["low", 1, OPTIONS],
  watch: [OPTIONS],
};

const each = (names, args) => Object.fromEntries(names.split(" ").map((name) => [name, args]));

const LINK_CALLS = (scope) => ({
  operate: [scope.device("cpld").steps.writeByte(0x10, 1), OPTIONS],
  unary: [TreeService.method.getTree, {}, OPTIONS],
  stream: [TreeService.method.watchTree, {}, OPTIONS],
  duplex: [IoService.method.pipeline, ignore, ignore, OPTIONS],
});

const CLIENT_CALLS = (client) => ({
  ...SCOPE_CALLS(client),
  ...each("lock requestLock reserve", ["cpld", OPTIONS]),
  withLock: ["cpld", (hold) => hold.device("cpld").writeByte(0x10, 1), OPTIONS],
  ...each("locks trace failures", ["i2c2", OPTIONS]),
  parts: ["lm75", OPTIONS],
  breakLock: ["0", OPTIONS],
  serverInfo: [OPTIONS],
  close: [],
});

const lockCpld = (client) => client.lock("cpld", { idleMs: 60_000 });

/** How to get each kind of object, and good arguments for each of its methods. */
const SUBJECTS = {
  client: [(client) => client, CLIENT_CALLS],
  reservation: [
    (client) => client.reserve("cpld"),
    (reservation) => ({
      ...CLIENT_CALLS(reservation),
      extend: [1, OPTIONS],
      setCleanup: [[reservation.device("cpld").steps.writeByte(0x10, 0)], OPTIONS],
      ...each("release abandon", [OPTIONS]),
    }),
  ],
  hold: [
    lockCpld,
    (hold) => ({
      ...SCOPE_CALLS(hold),
      setCleanup: [[hold.device("cpld").steps.writeByte(0x10, 0)], OPTIONS],
      ...each("release abandon", [OPTIONS]),
    }),
  ],
  device: [
    (client) => client.device("cpld"),
    () => ({
      transfer: [{ write: [0x10, 1] }, OPTIONS],
      transferMessages: [[{ write: [0x10, 1] }], OPTIONS],
      ...each("quickWrite quickRead receiveByte", [OPTIONS]),
      ...each("sendByte readByte readWord readUint32 readUint64 readBlock", [2, OPTIONS]),
      ...each("writeByte writeWord writeUint32 writeUint64 processCall readI2cBlock", [0x10, 1, OPTIONS]),
      ...each("writeBlock writeI2cBlock blockProcessCall", [0x10, [1], OPTIONS]),
      registers: [{}],
      map: [MAP],
    }),
  ],
  registers: [
    (client) => client.device("cpld").registers(),
    () => ({
      read: [0x10, OPTIONS],
      ...each("write readRun", [0x10, 1, OPTIONS]),
      writeRun: [0x10, [1], OPTIONS],
      ...each("update poll", [0x10, 1, 1, OPTIONS]),
    }),
  ],
  "register map": [
    (client) => client.device("cpld").map(MAP),
    () => ({
      ...each("read get", ["mode", OPTIONS]),
      write: ["mode", 1, OPTIONS],
      ...each("set until", ["mode", { on: true }, OPTIONS]),
    }),
  ],
  EEPROM: [(client) => client.eeprom("psu1-fru"), () => ({ read: [0, 1, OPTIONS], write: [0, [1], OPTIONS] })],
  PMBus: [
    (client) => client.pmbus("psu0"),
    () => ({
      read: ["READ_VIN", OPTIONS],
      readAll: ["READ_VIN", OPTIONS],
      write: ["OT_WARN_LIMIT", 90, OPTIONS],
      send: ["CLEAR_FAULTS", OPTIONS],
    }),
  ],
  pin: [(client) => client.pin("sim0/1"), () => ({ get: [OPTIONS], set: [{ output: "low" }, OPTIONS] })],
  DPIO: [(client) => client.dpio("host-reset"), () => ({ ...DPIO_CALLS, open: [OPTIONS] })],
  "open DPIO": [
    (client) => client.dpio("host-reset").open(),
    () => ({ ...DPIO_CALLS, ...each("close abandon", [OPTIONS]) }),
  ],
  link: [(client) => client.link, (_, client) => LINK_CALLS(client)],
  "hold's link": [async (client) => (await lockCpld(client)).link, (_, client) => LINK_CALLS(client)],
};

function methodsOf(object) {
  const prototype = Object.getPrototypeOf(object);
  if (prototype === Object.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype));
  return [
    ...own.flatMap(([name, { value }]) => (value && name !== "constructor" ? name : [])),
    ...methodsOf(prototype),
  ];
}

/** Takes a call as far as it goes, and ends whatever it opened. */
async function finish(call) {
  const result = await call();
  if (result?.[Symbol.asyncIterator]) for await (const _ of result) break;
  await result?.granted;
  await (result?.release ?? result?.abandon ?? result?.cancel)?.call(result);
}

const withOptions = (args, options) => args.map((arg) => (arg === OPTIONS ? { limitMs: 1, ...options } : arg));

describe.each(Object.entries(SUBJECTS))("every method of a %s", (kind, [make, callsOf]) => {
  async function setUp() {
    const rack = await startRack();
    const client = await rack.connect();
    const subject = await make(client);
    const calls = callsOf(subject, client);
    if (!kind.includes("link")) expect(Object.keys(calls).sort()).toEqual([...new Set(methodsOf(subject))].sort());
    return { rack, client, subject, calls: Object.entries(calls), escaped: escapes() };
  }

  test("refuses wrong options before it does anything", async () => {
    const { rack, client, subject, calls, escaped } = await setUp();
    const state = async () => [
      await client.tree(),
      // One of the demo rack's inputs changes by itself.
      (await client.dpios()).map(({ lastEdge: _, ...dpio }) => dpio),
      await client.pin("sim0/1").get(),
      (await client.locks()).map(({ holder, waiters }) => [holder?.grantId, waiters.length]),
    ];
    const before = await state();
    rack.wire("i2c2");
    for (const [name, args] of calls.filter(([, args]) => args.includes(OPTIONS))) {
      for (const wrong of [
        { signal: new AbortController() },
        { signal: 5 },
        { timeoutMs: "soon" },
        { timeoutMs: 5n },
      ]) {
        const calling = finish(() => subject[name](...withOptions(args, wrong)));
        await expect(calling, name).rejects.toMatchObject({ reason: "INVALID_ARGUMENT", wireTouched: false });
      }
      const withNumber = finish(() => subject[name](...args.map((arg) => (arg === OPTIONS ? 0 : arg))));
      await expect(withNumber, name).rejects.toMatchObject({ reason: "INVALID_ARGUMENT", wireTouched: false });
    }
    expect([await state(), rack.wire("i2c2"), escaped]).toEqual([before, [], []]);
  });

  test("keeps any wrong argument's error to itself, and sends nothing that it refuses", async () => {
    const { rack, client, subject, calls, escaped } = await setUp();
    const forged = { decode: ignore, path: "cpld", bytes: 1, kind: { case: "smbus", value: { command: "x" } } };
    const wrongs = [undefined, null, -1, 1n, "?", Symbol("wrong"), {}, [null], [forged], forged, ignore];
    const attempts = calls.flatMap(([name, good]) =>
      good.flatMap((_, index) => wrongs.map((wrong) => [name, withOptions(good).with(index, wrong)])),
    );
    for (const [name, args] of attempts) {
      rack.wire("i2c2");
      const error = await finish(() => subject[name](...args)).catch((thrown) => thrown);
      // Behind it on the same connection, so whatever it sent has arrived.
      await client.serverInfo();
      const wasRefused = error?.reason === "INVALID_ARGUMENT";
      if (error instanceof TypeError) escaped.push(error);
      expect([escaped, wasRefused ? rack.wire("i2c2") : []], `${name}(${inspect(args)})`).toEqual([[], []]);
    }
  });
});

test("connect refuses wrong options", async () => {
  const { address } = await startRack();
  const escaped = escapes();
  for (const wrong of [
    { signal: new AbortController() },
    { token: 5 },
    { name: 5 },
    { pingIntervalMs: 0 },
    null,
    { insecure: "no" },
    { tls: "no" },
    { tls: { ca: 5 } },
    { tls: { serverName: 5 } },
  ]) {
    await expect(connect(address, wrong)).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
  }
  expect(escaped).toEqual([]);
});

const refusal = (text: string) => ({ reason: "INVALID_ARGUMENT", message: expect.stringContaining(text) });

test.each(["false", 1, null])("no flag can be %j", async (wrong) => {
  const rack = await startRack();
  const client = await rack.connect();
  const cpld = client.device("cpld");
  const pin = client.pin("sim0/1");
  const uses = [
    ["force allowReserved pec", (flag) => cpld.writeByte(0x10, 1, flag)],
    ["force allowReserved pec", (flag) => client.device("cpld", flag).writeByte(0x10, 1)],
    ["force allowReserved", (flag) => cpld.transfer({ read: 1 }, flag)],
    ["force allowReserved", (flag) => client.device("cpld", flag).registers()],
    ["tenBit", (flag) => cpld.transferMessages([{ read: 1, address: 0x30, ...flag }])],
    ["increments", (flag) => cpld.registers(flag)],
    ["allowReserved", (flag) => client.scan("i2c2/0", flag)],
    ["pec optional", (flag) => client.addDevice("i2c2/0/0x31", { part: "thing", ...flag })],
    ["read write internal", (flag) => client.defineDpio("sim0/0", "made", flag)],
    ["force", (flag) => client.defineDpio("sim0/0", "made", {}, flag)],
    ["force", (flag) => pin.get(flag)],
    ["force", (flag) => pin.set({ output: "low" }, flag)],
    ["exclusive", (flag) => client.dpio("host-reset").open(flag)],
    ["forceAccess", (flag) => openPromisified(client, "i2c2/0", flag)],
    ["signed", (flag) => getBits(1, [0, 0], flag)],
    ["readOnly", (flag) => defineRegisters({ registers: { mode: { address: 0, ...flag } } })],
  ];
  rack.wire("i2c2");
  for (const [names, use] of uses) {
    for (const name of names.split(" ")) {
      const calling = finish(() => use({ [name]: wrong }));
      await expect(calling, String(use)).rejects.toMatchObject(refusal(`${name} must be true or false`));
    }
  }
  expect(rack.wire("i2c2")).toEqual([]);
});

test("a misspelt key is refused, and a program's own keys are not", async () => {
  const client = await (await startRack()).connect();
  const cpld = client.device("cpld");
  const slips = {
    write: () => cpld.transfer({ wirte: [1], read: 1 }),
    read: () => cpld.transfer({ write: [1], red: 1 }),
    address: () => cpld.transferMessages([{ read: 1, adress: 0x48 }]),
    pec: () => cpld.readByte(0, { PEC: true }),
    valueBytes: () => cpld.registers({ value_bytes: 2 }),
    safe: () => client.defineDpio("sim0/0", "made", { write: true, save: "low" }),
    last: () => client.scan("i2c2/0", { lats: 0x20 }),
  };
  for (const [meant, call] of Object.entries(slips))
    await expect(finish(call)).rejects.toMatchObject(refusal(`did you mean "${meant}"?`));
  const row = { name: "id", write: [0], read: 1, reads: 7, writer: "me", pec: undefined };
  expect([...(await cpld.transfer(row, row))]).toEqual([0xc1]);
});

test("data that cannot be sent is named", async () => {
  const client = await (await startRack()).connect();
  const cycle = { part: "thing" };
  cycle.sim = cycle;
  for (const declaration of [cycle, { part: "thing", sim: 1n }])
    await expect(client.addDevice("i2c2/0/0x31", declaration)).rejects.toMatchObject(refusal("plain data"));
  await expect(client.device("cpld", null).readByte(0)).rejects.toMatchObject(refusal("must be an object"));
  await expect(client.runControl("psu0", "clear-faults", { page: null })).rejects.toMatchObject(refusal("argument"));
});

test("an operation that cannot be encoded fails alone", async () => {
  const rack = await startRack();
  const hold = (await rack.connect()).requestLock("cpld");
  const cpld = hold.device("cpld");
  const spoilt = cpld.steps.writeByte(0x10, 2);
  spoilt.kind.value.command = "x";
  expect(
    await Promise.allSettled([cpld.writeByte(0x10, 1), hold.batch([spoilt]), cpld.readByte(0x10), hold.release()]),
  ).toMatchObject([{ status: "fulfilled" }, { reason: { reason: "INVALID_ARGUMENT" } }, { value: 1 }, {}]);
  expect(await (await rack.connect()).withLock("cpld", ({ previous }) => previous)).toEqual([]);
});

const slip = new Error("a slip");

describe.each([
  [
    "throws",
    () => {
      throw slip;
    },
  ],
  ["rejects", () => Promise.reject(slip)],
])("a callback that %s", (_, callback) => {
  const failure = { reason: "CANCELLED", cause: slip };

  test("as onQueued ends its wait, and no more", async () => {
    const client = await (await startRack()).connect();
    const escaped = escapes();
    const hold = await client.lock("i2c1");
    await expect(client.lock("i2c1", { onQueued: callback })).rejects.toMatchObject(failure);
    await expect.poll(async () => (await client.locks("i2c1"))[0].waiters).toEqual([]);
    expect([hold.signal.aborted, escaped]).toEqual([false, []]);
  });

  test("as onProgress fails its call, which says how far it got", async () => {
    const eeprom = (await (await startRack()).connect()).eeprom("fru");
    const escaped = escapes();
    await expect(eeprom.read(0, 4096, { onProgress: callback })).rejects.toMatchObject(failure);
    await expect(eeprom.write(0, new Uint8Array(4096), { onProgress: callback })).rejects.toMatchObject({
      ...failure,
      wireTouched: true,
      bytesWritten: expect.any(Number),
    });
    expect(escaped).toEqual([]);
  });

  test.each([
    ["hold", (client) => client.lock("i2c1")],
    ["DPIO", (client) => client.dpio("host-reset").open()],
  ])("on the signal of a lost %s becomes a warning", async (_, open) => {
    const rack = await startRack();
    const { signal } = await open(await rack.connect());
    const escaped = escapes();
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(ignore);
    onTestFinished(() => warn.mockRestore());
    const removed = vi.fn();
    for (const listener of [callback, callback, { handleEvent: callback }, removed])
      signal.addEventListener("abort", listener);
    signal.removeEventListener("abort", removed);
    signal.onabort = callback;
    await rack.server.close();
    const warning = ["a signal's listener threw: a slip", "BuswayWarning"];
    await expect.poll(() => warn.mock.calls).toEqual([warning, warning, warning]);
    expect([removed.mock.calls, escaped]).toEqual([[], []]);
  });

  test("on a link's stream ends that stream, or becomes a warning", async () => {
    const { link } = await (await startRack()).connect();
    const escaped = escapes();
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(ignore);
    onTestFinished(() => warn.mockRestore());
    const onEnd = vi.fn(callback);
    const call = await link.duplex(LockService.method.lockBus, callback, onEnd);
    call.send(serializer(LockBusRequestSchema)({ acquire: { paths: ["i2c1"] } }));
    await expect.poll(() => warn.mock.calls).toEqual([["onEnd threw: a slip", "BuswayWarning"]]);
    expect([onEnd.mock.calls, escaped]).toMatchObject([[[failure]], []]);
  });
});

test("a callback that is not a function is refused before anything is sent", async () => {
  const rack = await startRack();
  const client = await rack.connect();
  const calls = [
    client.eeprom("fru").write(0, [1], { onProgress: "yes" }),
    client.lock("i2c1", { onQueued: {} }),
    client.withLock("i2c1", { waitMs: 0 }),
  ];
  expect(await Promise.allSettled(calls)).toMatchObject(Array(3).fill({ reason: { reason: "INVALID_ARGUMENT" } }));
  expect([await client.withLock("i2c1", ({ previous }) => previous), rack.wire()]).toEqual([[], []]);
});
