import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { getAttributes, updateAttributes } from "../../src/server/gpio/attributes.js";
import { callerOf, coreOf, pick, SEED } from "../support/core.js";
import { busway } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const SIM = {
  gpio: {
    sim0: {
      simulated: { kinds: { 4: "open-drain", 5: "input-only", 7: "strong" } },
      pins: { 0: "RESET_N", 1: "2", 3: "IO0" },
    },
  },
};
const behindMux = (part: string, more = {}) => ({
  "i2c1/0/0x70": "pca9548",
  "i2c1/0/0x70/2/0x20": { part, label: "x", ...more },
});
const EXPANDERS = ["pca9534", "pca9557", "max7310", "pca9555", "pca9506", "ltc4306", "pca9552"];

async function pinsOf(provider: string) {
  const core = await coreOf(behindMux(provider === "sim0" ? "thing" : provider), undefined, SIM);
  const { pins } = core.board.gpio.findController(core.board.policy, provider === "sim0" ? provider : "x");
  const state = () =>
    Promise.all(
      pins.map(async (pin) =>
        Object.fromEntries((await getAttributes(callerOf(), pin)).map(({ name, value }) => [name, value])),
      ),
    );
  return { ...core, pins, state };
}

test.each(["sim0", ...EXPANDERS])(
  "on %s, a refused update changes nothing, and an accepted one just what it names",
  async (provider) => {
    const outcomes = { accepted: 0, refused: 0 };
    const change = fc.oneof(
      {
        weight: 6,
        arbitrary: fc.tuple(fc.constant("output"), fc.constantFrom("low", "low", "high", "disabled", "on", 1)),
      },
      fc.tuple(fc.constant("sim:pull"), fc.constantFrom("up", "down", "none")),
      fc.tuple(fc.constant("pca953x:polarity"), fc.constantFrom("normal", "inverted")),
      fc.tuple(fc.constant("ltc4306:drive"), fc.constantFrom("push-pull", "open-drain")),
      fc.tuple(fc.constantFrom("input", "name", "sim:drive-ma"), fc.constantFrom("low", 4, 8)),
    );
    const updates = fc.array(
      fc.tuple(fc.nat(), fc.uniqueArray(change, { minLength: 1, maxLength: 3, selector: ([name]) => name })),
      { minLength: 10, maxLength: 10 },
    );
    const property = fc.asyncProperty(updates, async (list) => {
      const { pins, state } = await pinsOf(provider);
      let before = await state();
      for (const [choice, changes] of list) {
        const pin = pick(pins, choice);
        const error = await updateAttributes(callerOf(), pin, changes).catch((thrown) => thrown);
        const after = await state();
        if (error) expect(error.reason).toBe("BAD_ATTRIBUTES");
        const changed = { ...before[pin.number], ...Object.fromEntries(changes), input: after[pin.number]?.["input"] };
        expect(after).toEqual(error ? before : before.with(pin.number, changed));
        outcomes[error ? "refused" : "accepted"]++;
        before = after;
      }
    });
    await fc.assert(property, { ...SEED, numRuns: 10 });
    expect(Math.min(outcomes.accepted, outcomes.refused)).toBeGreaterThan(5);
  },
);

test.each(EXPANDERS)("concurrent updates to different pins of a %s lose none", async (part) => {
  const property = fc.asyncProperty(fc.array(fc.nat(), { minLength: 40, maxLength: 40 }), async (choices) => {
    const { pins, state } = await pinsOf(part);
    const wanted = pins.map((pin) => pick(pin.outputs, choices[pin.number] ?? 0));
    await Promise.all(
      pins.map((pin) =>
        updateAttributes(callerOf(`${pin.number}`, { tenant: `${pin.number % 3}` }), pin, [
          ["output", wanted[pin.number]],
        ]),
      ),
    );
    expect((await state()).map(({ output }) => output)).toEqual(wanted);
  });
  await fc.assert(property, { ...SEED, numRuns: 8 });
});

test.each([
  ["pca9554", 3, "low", ["01f7", "03f7"]],
  ["pca9555", 9, "low", ["03fd", "07fd"]],
  ["pca9506", 39, "high", ["0c80", "1c7f"]],
  ["ltc4306", 0, "low", ["0113", "0204"]],
  ["pca9552", 5, "low", ["0751"]],
])(
  "a %s has the level of pin %i set before its direction, and looking writes nothing",
  async (part, number, output, writes) => {
    const { pins, state, wire } = await pinsOf(part);
    const written = () =>
      wire()
        .flatMap((line) => /^w@0x20:(\w{4})$/.exec(line)?.[1] ?? [])
        .filter((bytes) => bytes !== "0300");
    await state();
    expect(written()).toEqual([]);
    await updateAttributes(callerOf(), pick(pins, number), [["output", output]]);
    expect(written()).toEqual(writes);
  },
);

test("an update that the bus cuts short is undone", async () => {
  const { pins, state, simulator } = await pinsOf("pca9554");
  const before = await state();
  let failures = 1;
  simulator.intercept = ([first]) =>
    first?.kind === "write" && first.data.length === 2 && first.data[0] === 3 && failures-- > 0 ? "glitch" : undefined;
  await expect(
    updateAttributes(callerOf(), pick(pins, 0), [
      ["pca953x:polarity", "inverted"],
      ["output", "low"],
    ]),
  ).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
  expect(await state()).toEqual(before);
});

describe("over gRPC", () => {
  const setUp = async (more = {}) => {
    const rack = await startRack(boardOf(behindMux("pca9557", more), undefined, SIM));
    return { ...rack, client: await rack.connect() };
  };

  test("a refusal lists every bad attribute with its own cause", async () => {
    const { client } = await setUp();
    const changes = { input: "low", colour: "red", "sim:pull": 1, "sim:drive-ma": 3, output: "high" };
    const error = await client
      .pin("sim0/7")
      .set(changes)
      .catch((thrown) => thrown);
    expect(error.attributes).toHaveLength(4);
    const causes = await client
      .pin("sim0/4")
      .set({ ...changes, "sim:drive-ma": 4 })
      .catch((thrown) => thrown.attributes);
    expect([...error.attributes, ...causes]).toEqual(
      expect.arrayContaining([
        { name: "input", cause: "read-only" },
        { name: "colour", cause: "unknown-attribute" },
        { name: "sim:pull", cause: "wrong-type" },
        { name: "sim:drive-ma", cause: "unknown-value" },
        { name: "output", cause: "not-possible" },
      ]),
    );
  });

  test("a pin is tried as a name first, and a unique name works alone", async () => {
    const { client } = await setUp({ pins: { 7: "A/B" } });
    const targets = ["sim0/2", "sim0/4", "RESET_N", "x/IO1", "i2c1/0/0x70/2/0x20/1", "A/B", "x/A/B"];
    expect(await Promise.all(targets.map(async (target) => (await client.pin(target).get()).target))).toEqual([
      "sim0/1",
      "sim0/4",
      "sim0/0",
      "x/1",
      "x/1",
      "x/7",
      "x/7",
    ]);
    await expect(client.pin("IO0").get()).rejects.toThrow('several pins are called "IO0": sim0/3, x/0');
    await expect(client.pin("sim0/8").get()).rejects.toMatchObject({ reason: "NOT_FOUND" });
    await expect(client.pin("sim/1").get()).rejects.toThrow('did you mean "sim0"?');
  });

  test("input is the level on the pin, whatever the polarity register says, and is never cached", async () => {
    const { client, chip } = await setUp();
    const input = async () => (await client.pin("x/7").get()).attributes.find(({ name }) => name === "input")?.value;
    expect(await input()).toBe("high");
    chip("i2c1/0/0x70/2/0x20").model.external?.fill(false);
    expect(await input()).toBe("low");
  });

  test("an expander works inside a hold, and comes and goes with its device", async () => {
    const { client } = await setUp();
    await client.withLock("i2c1", (hold) => hold.pin("x/0").set({ output: "low" }));
    await client.addDevice("i2c1/0/0x21", { part: "pca9555" });
    await client.removeDevice("x");
    expect((await client.gpioControllers()).map(({ name }) => name)).toEqual(["sim0", "i2c1/0/0x21"]);
  });

  test("the CLI shows a row for each attribute, and a refused update exits 1", async () => {
    const { address } = await startRack();
    expect((await busway(address, "gpio set sim0/3 output=low sim:pull=up")).status).toBe(0);
    expect((await busway(address, "gpio get sim0/3")).stdout).toMatch(
      /\ninput +ro +low +low,high\noutput +rw +low +disabled,low,high\nsim:pull +rw +up +none,up,down\n/,
    );
    expect(await busway(address, "gpio set sim0/3 output=high input=low")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('"input": read-only'),
    });
  });
});
