import { describe, expect, test, vi } from "vitest";
import type { RunResult, Step } from "../../src/server/i2c/protocol/backend.js";
import { type RemoteOptions, startRemote } from "./remote.js";
import { countedRead, forced, i2c, read, smbus, write } from "./steps.js";

// Each test starts a process, which is slow on a busy machine.
vi.setConfig({ testTimeout: 60_000 });

const ROM = 0x54;
const REGULATOR = 0x60;
const MUX = 0x72;
const NOBODY = 0x33;
const readVout = smbus(REGULATOR, "read-word", { command: 0x8b });

function replies(result: RunResult): string[] {
  return result.replies.map((reply) => Buffer.from(reply).toString("hex"));
}

async function openBus1(options: RemoteOptions = {}) {
  const remote = startRemote(options);
  const backend = await remote.call("open", 1);
  return { ...remote, ...backend, run: (...steps: Step[]) => remote.call("run", 1, steps) };
}

const RUNNERS = [
  { name: "on libuv's pool", native: false },
  { name: "on the addon's thread", native: true },
];

describe.each([
  { name: "with the addon", base: { native: true }, descriptorsAfterTwoAddresses: 1 },
  { name: "with i2c-bus", base: {}, descriptorsAfterTwoAddresses: 3 },
  { name: "when i2c-bus did not compile", base: { brokenAddon: "i2c.node" }, descriptorsAfterTwoAddresses: 1 },
])("$name", ({ base, descriptorsAfterTwoAddresses }) => {
  test("each SMBus command puts exactly its bytes on the wire", async () => {
    const bus = await openBus1(base);
    const cases: [Step, reply: string, traffic: string][] = [
      [smbus(MUX, "quick-write"), "", "w0@72:"],
      [smbus(MUX, "quick-read"), "", "r0@72:"],
      [smbus(MUX, "send-byte", { data: [0x04] }), "", "w1@72:04"],
      [smbus(MUX, "receive-byte"), "04", "r1@72:04"],
      [smbus(REGULATOR, "write-byte", { data: [2] }), "", "w2@60:0002"],
      [smbus(REGULATOR, "read-byte", { command: 0x20 }), "17", "w1@60:20 r1@60:17"],
      [smbus(REGULATOR, "write-word", { command: 0x21, data: [0x34, 0x12] }), "", "w3@60:213412"],
      [smbus(REGULATOR, "read-word", { command: 0x88 }), "30f0", "w1@60:88 r2@60:30f0"],
      [smbus(REGULATOR, "process-call", { command: 0x88, data: [1, 2] }), "30f0", "w3@60:880102 r2@60:30f0"],
      [smbus(REGULATOR, "write-block", { command: 0x99, data: [7, 8, 9] }), "", "w5@60:9903070809"],
      [smbus(REGULATOR, "read-block", { command: 0x99 }), "57495245", "w1@60:99 r5@60:0457495245"],
      [smbus(REGULATOR, "write-i2c-block", { command: 0x99, data: [7, 8, 9] }), "", "w4@60:99070809"],
      [smbus(REGULATOR, "read-i2c-block", { command: 0x99, length: 3 }), "045749", "w1@60:99 r3@60:045749"],
    ];
    const result = await bus.run(...cases.map(([step]) => step));
    expect(result.failure).toBeUndefined();
    expect(replies(result)).toEqual(cases.map(([, reply]) => reply));
    expect(result.durationsUs).toHaveLength(cases.length);
    expect(bus.traffic()).toEqual(cases.map(([, , traffic]) => `1 ok ${traffic}`));
    // i2c-bus opens a descriptor for each address, which shows whether it did the work.
    expect(await bus.call("descriptors")).toBe(descriptorsAfterTwoAddresses);
  });

  test("a kernel driver's address is refused every time, with nothing sent, unless forced", async () => {
    const bus = await openBus1({ ...base, owned: REGULATOR });
    const setPage = smbus(REGULATOR, "write-byte", { data: [1] });
    const raw = i2c(write(ROM, 0, 0), read(REGULATOR, 1));
    const expectRefusals = async (): Promise<void> => {
      for (const step of [setPage, setPage, raw, raw]) {
        const { failure } = await bus.run(step);
        expect(failure).toMatchObject({ reason: "KERNEL_OWNED", wireTouched: false });
        expect(failure?.detail).toContain("0x60");
      }
    };
    await expectRefusals();
    expect(bus.traffic()).toEqual([]);
    expect(replies(await bus.run(forced(setPage), forced(raw)))).toEqual(["", "01"]);
    await expectRefusals();
    expect(bus.traffic()).toEqual(["1 ok w2@60:0001", "1 ok w2@54:0000 r1@60:01"]);
  });

  test("a NACK ends the run at its step", async () => {
    const bus = await openBus1(base);
    for (const step of [smbus(NOBODY, "quick-write"), i2c(write(NOBODY))]) {
      const result = await bus.run(readVout, step, readVout);
      expect(replies(result)).toEqual(["0002"]);
      expect(result.failure).toEqual({
        reason: "ADDRESS_NACK",
        detail: "no acknowledgement (ENXIO)",
        wireTouched: true,
      });
      expect(result.durationsUs).toHaveLength(2);
    }
    const once = ["1 ok w1@60:8b r2@60:0002", "1 nack w0@33:"];
    expect(bus.traffic()).toEqual([...once, ...once]);
  });

  test("another controller answers while a stuck one is timing out", async () => {
    const bus = await openBus1({ ...base, stuck: [1] });
    await bus.call("open", 2);
    const stuck = bus.run(readVout);
    const healthy = bus.call("run", 2, [{ ...readVout, channel: 2 }]);
    expect(replies(await Promise.race([stuck, healthy]))).toEqual(["0002"]);
    expect((await stuck).failure).toMatchObject({ reason: "BUS_TIMEOUT", wireTouched: true });
  });

  test("a PEC is sent and checked for the steps that ask, and no others", async () => {
    const bus = await openBus1(base);
    const result = await bus.run(
      smbus(REGULATOR, "write-byte", { data: [1], pec: true }),
      smbus(REGULATOR, "read-word", { command: 0x8b, pec: true }),
      readVout,
      smbus(REGULATOR, "read-block", { command: 0x99 }),
      smbus(ROM, "receive-byte", { pec: true }),
    );
    expect(replies(result)).toEqual(["", "0004", "0004", "57495245"]);
    expect(result.failure).toMatchObject({ reason: "PEC_MISMATCH", wireTouched: true });
    expect(bus.traffic()).toEqual([
      "1 ok w3@60:00018a",
      "1 ok w1@60:8b r3@60:00041e",
      "1 ok w1@60:8b r2@60:0004",
      "1 ok w1@60:99 r5@60:0457495245",
      "1 ok r2@54:0001",
    ]);
  });
});

describe("opening", () => {
  test("reports what the adapter can do", async () => {
    const { description, channels, capabilities, speed } = await openBus1();
    expect({ description, channels }).toEqual({ description: "/dev/i2c-1", channels: [1] });
    expect(capabilities).toMatchObject({ i2c: true, countedRead: true, emptyMessage: true, tenBit: false, pec: true });
    expect(capabilities).toMatchObject({ maxRead: 8192, maxWrite: 8192, maxBlock: 32 });
    expect(capabilities.smbus.size).toBe(13);
    expect(capabilities.smbus.has("block-process-call")).toBe(false);
    expect(speed.control.kind).toBe("fixed");
  });

  test("an SMBus-only adapter offers no I2C, and runs its commands", async () => {
    const bus = await openBus1({ smbusOnly: true });
    expect(bus.capabilities).toMatchObject({ i2c: false, countedRead: false });
    const result = await bus.run(readVout, i2c(read(ROM, 1)));
    expect(replies(result)).toEqual(["0002"]);
    expect(result.failure).toMatchObject({ reason: "UNSUPPORTED", wireTouched: false });
  });

  test("a missing bus says what to do", async () => {
    await expect(startRemote().call("open", 99999)).rejects.toMatchObject({
      reason: "CONTROLLER_UNAVAILABLE",
      message: expect.stringMatching(/i2c-99999 \(ENOENT\).*modprobe i2c-dev.*--simulate/),
    });
  });

  test("a missing koffi says what to do", async () => {
    await expect(startRemote({ brokenAddon: "koffi.node" }).call("open", 1)).rejects.toMatchObject({
      reason: "CONTROLLER_UNAVAILABLE",
      message: expect.stringMatching(/koffi.*install/),
    });
  });
});

describe.each(RUNNERS)("I2C transfers $name", ({ native }) => {
  test("messages share one START to STOP, and their reads are joined", async () => {
    const bus = await openBus1({ native });
    const result = await bus.run(i2c(write(ROM, 1, 0x10), read(ROM, 3), write(REGULATOR, 0x88), read(REGULATOR, 2)));
    expect(replies(result)).toEqual(["11121330f0"]);
    expect(bus.traffic()).toEqual(["1 ok w2@54:0110 r3@54:111213 w1@60:88 r2@60:30f0"]);
  });

  test("the longest read arrives whole", async () => {
    const result = await (await openBus1({ native })).run(i2c(write(ROM, 0, 0), read(ROM, 8192)));
    const twiceRound = Buffer.from(Array.from({ length: 8192 }, (_, at) => at + ((at % 4096) >> 8)));
    expect(replies(result)).toEqual([twiceRound.toString("hex")]);
  });

  test("a counted read gives the count, the block and, if asked, the PEC", async () => {
    const bus = await openBus1({ native });
    const steps = [false, true].map((pec) => i2c(write(REGULATOR, 0x99), countedRead(REGULATOR, pec), read(MUX, 1)));
    expect(replies(await bus.run(...steps))).toEqual(["045749524500", "0457495245eb00"]);
    expect(bus.traffic()).toEqual([
      "1 ok w1@60:99 r5@60:0457495245 r1@72:00",
      "1 ok w1@60:99 r6@60:0457495245eb r1@72:00",
    ]);
  });

  test("a count above 32 is a protocol error, and nothing follows it", async () => {
    const bus = await openBus1({ native });
    const result = await bus.run(i2c(write(ROM, 0, 33), countedRead(ROM)), readVout);
    expect(result).toMatchObject({ replies: [], failure: { reason: "PROTOCOL_ERROR", wireTouched: true } });
    expect(bus.traffic()).toEqual(["1 ok w2@54:0021 r1@54:21"]);
  });

  test("an empty message before the last is refused before the wire", async () => {
    const bus = await openBus1({ native });
    const result = await bus.run(readVout, i2c(write(ROM), read(ROM, 1)), readVout);
    expect(result.failure).toMatchObject({ reason: "UNSUPPORTED", wireTouched: false });
    expect(result.durationsUs).toHaveLength(2);
    expect(bus.traffic()).toEqual(["1 ok w1@60:8b r2@60:0002"]);
  });
});

describe.each(RUNNERS)("runs $name", ({ native }) => {
  test("a step goes to its own channel, which is not kept open", async () => {
    const bus = await openBus1({ native });
    const step = i2c(read(MUX, 1));
    const result = await bus.run({ ...step, channel: 5 }, step, { ...step, channel: 5 }, { ...step, channel: 99999 });
    expect(result.failure).toMatchObject({ reason: "CONTROLLER_UNAVAILABLE", wireTouched: false });
    expect(bus.traffic()).toEqual(["5 ok r1@72:00", "1 ok r1@72:00", "5 ok r1@72:00"]);
    expect(await bus.call("descriptors")).toBe(1);
  });

  test("an interrupt stops after the step in flight, and does not outlast its run", async () => {
    const bus = await openBus1({ native, hz: 1000 });
    const result = await bus.call("runAndInterrupt", 1, [readVout, readVout, readVout]);
    expect(replies(result)).toEqual(["0002"]);
    expect(result.failure).toBeUndefined();
    expect(bus.traffic()).toHaveLength(1);
    expect((await bus.run(readVout, readVout)).replies).toHaveLength(2);
  });

  test("closing lets the step in flight finish, and leaves nothing open", async () => {
    const bus = await openBus1({ native, hz: 1000 });
    expect(replies(await bus.call("runAndClose", 1, [readVout, readVout]))).toEqual(["0002"]);
    expect((await bus.run(readVout)).failure).toMatchObject({ reason: "CONTROLLER_UNAVAILABLE", wireTouched: false });
    expect(await bus.call("descriptors")).toBe(0);
  });
});

describe("i2c-bus's defects", () => {
  test("after it meets a kernel driver, its next call does not go to 0x00", async () => {
    const remote = startRemote({ owned: REGULATOR });
    const step = smbus(REGULATOR, "write-byte", { data: [1] });
    const owned = { kind: "owned", address: REGULATOR };
    expect(await remote.call("runUnchecked", REGULATOR, [step, step])).toEqual([owned, owned]);
    expect(remote.traffic()).toEqual([]);
  });

  test("a scan does not leave a descriptor for every address", async () => {
    const bus = await openBus1();
    for (let address = 0x08; address <= 0x77; address++) await bus.run(smbus(address, "quick-write"));
    expect(bus.traffic()).toHaveLength(112);
    expect(await bus.call("descriptors")).toBeLessThanOrEqual(33);
  });
});
