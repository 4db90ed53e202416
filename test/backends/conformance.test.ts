/** What the core relies on, from every backend and each of its ways to the hardware. A new one adds a subject here. */
import { describe, expect, test, vi } from "vitest";
import { buildDynamicRelay } from "../../scripts/relay.js";
import { BACKENDS, type BackendName } from "../../src/server/backends/table.js";
import type { RunResult, Step } from "../../src/server/i2c/protocol/backend.js";
import { startRemote, type Way } from "../linux/remote.js";
import { i2c, read, smbus, write } from "../linux/steps.js";
import { sharedWire } from "../rigs/wire/shared.js";
import { boardOf, startRack } from "../support/rack.js";
import { SCENARIOS, type Scenario } from "./scenarios.js";

// Some subjects are a process, which is slow to start on a busy machine.
vi.setConfig({ testTimeout: 60_000 });

/** Each subject has a PCA9548, an LM75 at 10.5 °C on its port 0, and nothing at 0x33. */
const [MUX, SENSOR, NOBODY] = [0x72, 0x48, 0x33];

interface Subject {
  readonly speaksI2c: boolean;
  run(steps: readonly Step[]): Promise<RunResult>;
  play(name: Scenario, first: readonly Step[], second: readonly Step[]): Promise<RunResult[]>;
}

async function onLinux(way: Way, smbusOnly = false, relay?: string): Promise<Subject> {
  const remote = startRemote(sharedWire({ hz: 400_000, smbusOnly }), way, relay);
  const { capabilities } = await remote.call("open", 1, { joinReads: true });
  return {
    speaksI2c: capabilities.i2c,
    run: (steps) => remote.call("run", 1, steps),
    play: (name, first, second) => remote.call("scenario", 1, name, first, second),
  };
}

async function onSimulator(type: string): Promise<Subject> {
  const devices = { "i2c1/0/0x72": "pca9548", "i2c1/0/0x72/0/0x48": { part: "lm75", sim: { celsius: 10.5 } } };
  const rack = await startRack(boardOf(devices, { i2c1: { simulated: { type } } }));
  const backend = rack.server.board.tree.controllers.get("i2c1")?.backend;
  if (!backend) throw new Error("the board has no controller");
  const own = (steps: readonly Step[]): Step[] => steps.map((step) => ({ ...step, channel: backend.channels[0] ?? 0 }));
  return {
    speaksI2c: backend.capabilities.i2c,
    run: (steps) => backend.run(own(steps)),
    play: (name, first, second) => SCENARIOS[name](backend, own(first), own(second)),
  };
}

const SUBJECTS: Record<BackendName, Record<string, () => Promise<Subject>>> = {
  linux: {
    addon: () => onLinux("addon"),
    "addon, SMBus only": () => onLinux("addon", true),
    koffi: () => onLinux("koffi"),
    "i2c-bus": () => onLinux("i2c-bus"),
    relay: async () => onLinux("nothing", false, await buildDynamicRelay()),
    "relay, SMBus only": async () => onLinux("nothing", true, await buildDynamicRelay()),
  },
  simulated: { I2C: () => onSimulator("i2c"), SMBus: () => onSimulator("smbus") },
};

const select = (mask: number): Step => smbus(MUX, "send-byte", { data: [mask] });
const selection = smbus(MUX, "receive-byte");
const temperature = smbus(SENSOR, "read-word");
const unanswered = smbus(NOBODY, "read-byte");
const hex = ({ replies }: RunResult): string[] => replies.map((reply) => Buffer.from(reply).toString("hex"));

test("every backend in the table has a subject", () => {
  expect(Object.keys(SUBJECTS)).toEqual(Object.keys(BACKENDS));
});

describe.each(
  Object.entries(SUBJECTS).flatMap(([name, ways]) => Object.entries(ways).map(([way, open]) => ({ name, way, open }))),
)("$name: $way", ({ open }) => {
  test("steps run in order until one fails, each with its own reply and duration", async () => {
    const { run, speaksI2c } = await open();
    expect(await run([])).toMatchObject({ replies: [], durationsUs: [] });

    const whole = await run([select(1), selection, temperature]);
    expect(whole.failure).toBeUndefined();
    expect(whole.durationsUs).toHaveLength(3);

    const broken = await run([select(2), selection, unanswered, select(4)]);
    expect(hex(broken)).toEqual(["", "02"]);
    expect(broken.failure).toMatchObject({ reason: "ADDRESS_NACK", wireTouched: true });
    expect(broken.durationsUs).toHaveLength(3);

    const plain = speaksI2c ? i2c(write(SENSOR, 0), read(SENSOR, 2)) : temperature;
    const joinable = [plain, temperature, unanswered].map((step) => ({ ...step, joinable: true }));
    const after = await run([selection, select(1), ...joinable]);
    expect(hex(after)).toEqual(["02", "", "0a80", "0a80"]);
    expect(after.failure?.reason).toBe("ADDRESS_NACK");
    // Later runs must not have written over it.
    expect(hex(whole)).toEqual(["", "01", "0a80"]);
  });

  test("a run goes ahead only if the one before it was whole, and an interrupt or a close ends it between steps", async () => {
    const { run, play } = await open();
    expect((await play("follow", [select(1)], [temperature])).map(hex)).toEqual([[""], ["0a80"]]);
    for (const name of ["follow", "followLate"] as const) {
      const [, dropped] = await play(name, [select(2), unanswered], [select(4)]);
      expect([dropped?.replies, dropped?.failure]).toEqual([[], undefined]);
      expect(hex(await run([selection]))).toEqual(["02"]);
    }

    const long = Array.from({ length: 20_000 }, () => selection);
    const [stopped, behind] = await play("interrupt", long, [select(4)]);
    expect(stopped?.replies.length).toBeLessThan(long.length);
    expect([stopped?.failure, behind?.replies, behind?.failure]).toEqual([undefined, [], undefined]);
    expect(hex(await run([selection]))).toEqual(["02"]);

    const [closed] = await play("close", long, []);
    expect(closed?.replies.length).toBeLessThan(long.length);
  });
});
