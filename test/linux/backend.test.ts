import { describe, expect, test, vi } from "vitest";
import type { RunResult, Step } from "../../src/server/i2c/protocol/backend.js";
import { sharedWire } from "../rigs/wire/shared.js";
import type { WireOptions } from "../rigs/wire/wire.js";
import { start } from "../support/process.js";
import { ADDON, startRemote, type Way } from "./remote.js";
import { countedRead, forced, i2c, read, smbus, write } from "./steps.js";

// Each test starts a process, which is slow on a busy machine.
vi.setConfig({ testTimeout: 60_000 });

const ROM = 0x54;
const REGULATOR = 0x60;
const MUX = 0x72;
const readVout = smbus(REGULATOR, "read-word", { command: 0x8b });

function replies(result: RunResult): string[] {
  return result.replies.map((reply) => Buffer.from(reply).toString("hex"));
}

async function openBus1(way: Way, options: WireOptions = {}) {
  const remote = startRemote(sharedWire(options), way);
  const backend = await remote.call("open", 1);
  return { ...remote, ...backend, run: (...steps: Step[]) => remote.call("run", 1, steps) };
}

describe.each(["addon", "koffi", "i2c-bus"] as const)("through %s", (way) => {
  test("each SMBus command puts exactly its bytes on the wire", async () => {
    const bus = await openBus1(way);
    const all: [Step, reply: string, traffic: string][] = [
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
    const beyondI2cBus = ["process-call", "write-block", "read-block"];
    const cases = all.filter(([{ transfer }]) => way !== "i2c-bus" || !beyondI2cBus.includes(transfer.protocol));
    expect(bus.capabilities.smbus.size).toBe(cases.length);
    const result = await bus.run(...cases.map(([step]) => step));
    expect(result.failure).toBeUndefined();
    expect(replies(result)).toEqual(cases.map(([, reply]) => reply));
    expect(result.durationsUs).toHaveLength(cases.length);
    expect(bus.traffic()).toEqual(cases.map(([, , traffic]) => `1 ok ${traffic}`));
    expect(await bus.call("descriptors")).toBe(1);
  });

  test("a kernel driver's address is refused every time, with nothing sent, unless forced", async () => {
    const bus = await openBus1(way, { owned: REGULATOR });
    const setPage = smbus(REGULATOR, "write-byte", { data: [1] });
    const raw = way === "i2c-bus" ? smbus(REGULATOR, "receive-byte") : i2c(write(ROM, 0, 0), read(REGULATOR, 1));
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
    expect(bus.traffic()).toEqual(["1 ok w2@60:0001", expect.stringMatching(/^1 ok.* r1@60:01$/)]);
  });

  test("a mux on the way that a kernel driver has taken stops the step", async () => {
    const bus = await openBus1(way, { owned: MUX });
    const { failure } = await bus.run({ ...readVout, via: [MUX] });
    expect(failure).toMatchObject({ reason: "KERNEL_OWNED", ownsMux: true, wireTouched: false });
    expect(bus.traffic()).toEqual([]);
  });

  test("another controller answers while a stuck one is timing out", async () => {
    const bus = await openBus1(way, { stuck: [1], timeoutMs: 600_000 });
    await bus.call("open", 2);
    const stuck = bus.run(readVout);
    const healthy = bus.call("run", 2, [{ ...readVout, channel: 2 }]);
    expect(replies(await Promise.race([stuck, healthy]))).toEqual(["0002"]);
  });

  test("a step goes to its own channel, which is not kept open", async () => {
    const bus = await openBus1(way);
    const step = smbus(MUX, "receive-byte");
    const result = await bus.run({ ...step, channel: 5 }, step, { ...step, channel: 5 }, { ...step, channel: 99999 });
    expect(result.failure).toMatchObject({ reason: "CONTROLLER_UNAVAILABLE", wireTouched: false });
    expect(bus.traffic()).toEqual(["5 ok r1@72:00", "1 ok r1@72:00", "5 ok r1@72:00"]);
    expect(await bus.call("descriptors")).toBe(1);
    await bus.call("scenario", 1, "close", [step], []);
    expect(await bus.call("descriptors")).toBe(0);
  });
});

describe.each(["addon", "koffi"] as const)("beyond plain SMBus, through %s", (way) => {
  test("a block of no bytes, which Linux refuses as SMBus, goes as I2C", async () => {
    const bus = await openBus1(way);
    const empty = (pec: boolean) => smbus(REGULATOR, "write-block", { command: 0x99, pec });
    expect((await bus.run(empty(false), empty(true))).failure).toBeUndefined();
    expect(bus.traffic()).toEqual(["1 ok w2@60:9900", "1 ok w3@60:9900d1"]);
    const { failure } = await (await openBus1(way, { adapter: "i801" })).run(empty(false));
    expect(failure).toMatchObject({ reason: "UNSUPPORTED", wireTouched: false });
  });

  test("a PEC is sent and checked for the steps that ask, and no others", async () => {
    const bus = await openBus1(way);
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

  test("messages share one START to STOP, and their reads are joined", async () => {
    const bus = await openBus1(way);
    const result = await bus.run(i2c(write(ROM, 1, 0x10), read(ROM, 3), write(REGULATOR, 0x88), read(REGULATOR, 2)));
    expect(replies(result)).toEqual(["11121330f0"]);
    expect(bus.traffic()).toEqual(["1 ok w2@54:0110 r3@54:111213 w1@60:88 r2@60:30f0"]);
  });

  test("the longest read arrives whole", async () => {
    const result = await (await openBus1(way)).run(i2c(write(ROM, 0, 0), read(ROM, 8192)));
    const twiceRound = Buffer.from(Array.from({ length: 8192 }, (_, at) => at + ((at % 4096) >> 8)));
    expect(replies(result)).toEqual([twiceRound.toString("hex")]);
  });

  test("a counted read gives the count, the block and, if asked, the PEC", async () => {
    const bus = await openBus1(way);
    const steps = [false, true].map((pec) => i2c(write(REGULATOR, 0x99), countedRead(REGULATOR, pec), read(MUX, 1)));
    expect(replies(await bus.run(...steps))).toEqual(["045749524500", "0457495245eb00"]);
    expect(bus.traffic()).toEqual([
      "1 ok w1@60:99 r5@60:0457495245 r1@72:00",
      "1 ok w1@60:99 r6@60:0457495245eb r1@72:00",
    ]);
  });

  test("a count above 32 is a protocol error, and nothing follows it", async () => {
    const bus = await openBus1(way);
    const result = await bus.run(i2c(write(ROM, 0, 33), countedRead(ROM)), readVout);
    expect(result).toMatchObject({ replies: [], failure: { reason: "PROTOCOL_ERROR", wireTouched: true } });
    expect(bus.traffic()).toEqual(["1 ok w2@54:0021 r1@54:21"]);
  });

  test("an empty message before the last is refused before the wire", async () => {
    const bus = await openBus1(way);
    const result = await bus.run(readVout, i2c(write(ROM), read(ROM, 1)), readVout);
    expect(result.failure).toMatchObject({ reason: "UNSUPPORTED", wireTouched: false });
    expect(result.durationsUs).toHaveLength(2);
    expect(bus.traffic()).toEqual(["1 ok w1@60:8b r2@60:0002"]);
  });
});

describe("opening", () => {
  test("reports what the adapter can do", async () => {
    const { description, channels, capabilities, speed } = await openBus1("addon");
    expect({ description, channels }).toEqual({ description: "/dev/i2c-1", channels: [1] });
    expect(capabilities).toMatchObject({ i2c: true, countedRead: true, emptyMessage: true, tenBit: false, pec: true });
    expect(capabilities).toMatchObject({ maxRead: 8192, maxWrite: 8192, maxBlock: 32 });
    expect(capabilities.smbus.size).toBe(13);
    expect(capabilities.smbus.has("block-process-call")).toBe(false);
    expect(speed.control.kind).toBe("fixed");
  });

  test("an SMBus-only adapter offers no I2C, and runs its commands", async () => {
    const bus = await openBus1("addon", { smbusOnly: true });
    expect(bus.capabilities).toMatchObject({ i2c: false, countedRead: false });
    const result = await bus.run(readVout, i2c(read(ROM, 1)));
    expect(replies(result)).toEqual(["0002"]);
    expect(result.failure).toMatchObject({ reason: "UNSUPPORTED", wireTouched: false });
  });

  test("a missing bus says what to do", async () => {
    await expect(startRemote(sharedWire(), "addon").call("open", 99999)).rejects.toMatchObject({
      reason: "CONTROLLER_UNAVAILABLE",
      message: expect.stringMatching(/i2c-99999 \(ENOENT\).*modprobe i2c-dev.*--simulate/),
    });
  });

  test("with no way to the ioctls, it says what to do", async () => {
    await expect(startRemote(sharedWire(), "nothing").call("open", 1)).rejects.toMatchObject({
      reason: "CONTROLLER_UNAVAILABLE",
      message: expect.stringMatching(/koffi.*install/),
    });
  });
});

describe("the addon's thread", () => {
  test("goes on to a run that follows, with no help from the main thread", async () => {
    const bus = await openBus1("addon");
    const results = await bus.call("runWhileBusy", 1, [readVout], [readVout, readVout], 3);
    expect(results.map(replies)).toEqual([["0002"], ["0002", "0002"]]);
  });

  test("takes a list that is too long for its usual memory", async () => {
    const bus = await openBus1("addon");
    const steps = Array.from({ length: 1000 }, (_, index) => i2c(write(ROM, 0, index % 256), read(ROM, 1)));
    expect((await bus.run(...steps)).replies.map(([byte]) => byte)).toEqual(steps.map((_, index) => index % 256));
  });

  test("is stopped when its worker ends with a list in flight, and the process lives on", async () => {
    const wire = sharedWire({ hz: 10_000 });
    const backend = new URL("../../dist/server/backends/linux/i2c/backend.js", import.meta.url);
    const inWorker = `import(${JSON.stringify(backend)}).then(async ({ LinuxBackend }) => {
      const { LOCAL_MACHINE } = await import(${JSON.stringify(new URL("../local/machine.js", backend))});
      const backend = await LinuxBackend.open(LOCAL_MACHINE, 1);
      const step = { channel: 1, transfer: { kind: "i2c", messages: [{ kind: "read", address: 0x54, length: 8 }] } };
      void backend.run(Array(100000).fill(step));
      require("node:worker_threads").parentPort.postMessage("running");
    })`;
    const program = `const worker = new (require("node:worker_threads").Worker)(${JSON.stringify(inWorker)}, { eval: true });
      const threads = () => require("node:fs").readdirSync("/proc/self/task").length;
      worker.on("message", async () => {
        const before = threads();
        await worker.terminate();
        console.log("threads that ended:", before - threads());
      });`;
    const { status, stdout } = await start(process.execPath, ["-e", program], { ...wire.env, BUSWAY_ADDON: ADDON })
      .exited;
    expect({ status, stdout }).toEqual({ status: 0, stdout: "threads that ended: 2\n" });
  });
});
