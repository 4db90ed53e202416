import { join } from "node:path";
import { connect } from "busway";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Lifetime } from "../../src/common/lifetime.js";
import { EdgeLog } from "../../src/server/gpio/edges.js";
import { levelOf } from "../../src/server/gpio/provider.js";
import { busway, CLI, scratch, scratchFile, serve, start } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const EXPANDER = "i2c1/0/0x70/2/0x20";
const boardWith = (expander = {}, dpios = {}) =>
  boardOf(
    { "i2c1/0/0x70": "pca9548", [EXPANDER]: { part: "pca9555", label: "x", "poll-ms": 5, ...expander } },
    undefined,
    { gpio: { sim0: { simulated: {} } }, dpios },
  );
const until = (condition: () => unknown) => vi.waitUntil(condition, { timeout: 20_000, interval: 2 });

async function setUp(expander = {}, dpios = {}) {
  const rack = await startRack(boardWith(expander, dpios));
  const pins = rack.server.board.simulation?.pins.get("sim0");
  if (!pins) throw new Error("there is no sim0");
  const { model } = rack.chip(EXPANDER);
  /** As seen from outside the server. */
  const level = (target: string) => (target === "x/0" ? levelOf(model.driven?.(0) !== false) : pins.level(0));
  return { ...rack, pins, model, level, client: await rack.connect() };
}

test("a name is checked and unique, and a pin has one DPIO at most", async () => {
  const { client } = await setUp();
  await client.defineDpio("sim0/0", "0_a.b+c-".padEnd(31, "x"));
  for (const name of ["", "_a", "a b", "a/b", "x".repeat(32)])
    await expect(client.defineDpio("sim0/1", name)).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
  await client.defineDpio("sim0/1", "a");
  await expect(client.defineDpio("sim0/2", "a")).rejects.toMatchObject({ reason: "NAME_IN_USE" });
  await expect(client.defineDpio("sim0/1", "b")).rejects.toMatchObject({ reason: "HAS_DPIO" });
  await expect(client.defineDpio("sim0/2", "b", { safe: "low" })).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
});

test("it freezes its pin, guards its expander, and keeps that from being removed", async () => {
  const { client } = await setUp();
  await client.defineDpio("x/0", "wp");
  await expect(client.pin("x/0").set({ output: "low" })).rejects.toMatchObject({ reason: "PIN_FROZEN" });
  await expect(client.device("x").writeByte(2, 0)).rejects.toMatchObject({ reason: "PIN_FROZEN", wireTouched: false });
  await expect(client.removeDevice("x")).rejects.toMatchObject({
    reason: "HAS_DPIO",
    message: expect.stringContaining("wp"),
  });
  await client.pin("x/1").set({ output: "low" });
  await client.device("x").writeByte(3, 0x55, { force: true });
  expect(await client.device("x").readWord(2)).toBe(0x55fd);
  await client.undefineDpio("wp");
  await client.removeDevice("x");
});

test("read and write work only as defined, and an internal one only shows that it exists", async () => {
  const { client } = await setUp(
    {},
    {
      r: { pin: "sim0/0", read: true },
      w: { pin: "sim0/1", write: true },
      n: { pin: "sim0/2" },
      i: { pin: "sim0/3", internal: true, read: true, write: true },
    },
  );
  const works = (attempt: Promise<unknown>) =>
    attempt.then(
      () => true,
      ({ reason }) => reason !== "PERMISSION_DENIED" && reason,
    );
  const uses = await Promise.all(
    ["r", "w", "n", "i"].map(async (name) => [
      await works(client.dpio(name).read()),
      await works(client.dpio(name).write("high")),
    ]),
  );
  expect(uses).toEqual([
    [true, false],
    [false, true],
    [false, false],
    [false, false],
  ]);
  expect(await client.dpio("i").info()).toEqual({ name: "i", internal: true });
  expect(await client.dpio("w").info()).toMatchObject({
    target: "sim0/1",
    output: "high",
    lastWrite: expect.any(Date),
  });
});

describe.each(["sim0/0", "x/0"])("on %s", (pin) => {
  const withReset = () => setUp({}, { reset: { pin, read: true, write: true, safe: "high" } });

  test("an exclusive owner keeps others out, and a normal close leaves the output", async () => {
    const { client, level } = await withReset();
    const dpio = client.dpio("reset");
    const shared = await Promise.all([dpio.open(), dpio.open()]);
    await expect(dpio.open({ exclusive: true })).rejects.toMatchObject({ reason: "DPIO_BUSY" });
    await Promise.all(shared.map((one) => one.close()));
    const owner = await dpio.open({ exclusive: true });
    await owner.write("low");
    const others = [dpio.open(), dpio.write("high"), dpio.pulse("high", 1), client.undefineDpio("reset")];
    for (const other of await Promise.allSettled(others))
      expect(other).toMatchObject({ reason: { reason: "DPIO_BUSY" } });
    await owner.close();
    await expect(owner.write("high")).rejects.toMatchObject({ reason: "HOLD_LOST" });
    expect(level(pin)).toBe("low");
  });

  test("killing the exclusive owner puts the output at its safe value", async () => {
    const { address, client, level } = await withReset();
    const script = `import { connect } from ${JSON.stringify(join(CLI, "../../client/index.js"))};
      const owner = await (await connect("${address}")).dpio("reset").open({ exclusive: true });
      await owner.write("low");
      console.log("in reset");`;
    const owner = start(process.execPath, ["--input-type=module", "-e", script]);
    await owner.printed(/in reset/);
    expect(level(pin)).toBe("low");
    owner.child.kill("SIGKILL");
    await until(async () => (await client.dpios()).every((dpio) => !dpio.internal && dpio.opens === 0));
    expect(level(pin)).toBe("high");
  });

  test("the safe value is set at start and at shutdown, which cuts a pulse short", async () => {
    const { client, server, level } = await withReset();
    expect(await client.dpio("reset").info()).toMatchObject({ output: "high" });
    await client.dpio("reset").write("low");
    const pulse = client
      .dpio("reset")
      .pulse("disabled", 50_000)
      .catch(({ reason }) => reason);
    await until(() => server.board.gpio.dpios.get("reset")?.isPulsing);
    await server.close();
    expect([await pulse, level(pin)]).toEqual(["UNAVAILABLE", "high"]);
  });

  test("a pulse finishes although its client and its hold are gone", async () => {
    const { address, level } = await withReset();
    const leaver = await connect(address);
    const hold = await leaver.lock("i2c1");
    const abort = new AbortController();
    const pulse = hold.dpio("reset").pulse("low", 400, { signal: abort.signal });
    await until(() => level(pin) === "low");
    abort.abort();
    await expect(pulse).rejects.toMatchObject({ reason: "CANCELLED" });
    await hold.abandon();
    await leaver.close();
    await until(() => level(pin) === "high");
    expect(level(pin)).toBe("high");
  });
});

describe("edges", () => {
  test("of a local line come with times and sequence numbers, until the DPIO is undefined", async () => {
    const { client, pins } = await setUp({}, { button: { pin: "sim0/0", read: true } });
    const events = client.dpio("button").watch();
    expect((await events.next()).value).toMatchObject({ kind: "level", level: "low", sequence: 0 });
    pins.drive(0, "high");
    pins.drive(0, "low");
    expect((await events.next()).value).toMatchObject({
      kind: "edge",
      level: "high",
      sequence: 1,
      time: expect.any(Date),
    });
    expect((await events.next()).value).toMatchObject({ kind: "edge", level: "low", sequence: 2 });
    expect(await client.dpio("button").info()).toMatchObject({ lastEdge: expect.any(Date) });
    await client.undefineDpio("button");
    await expect(events.next()).rejects.toMatchObject({ reason: "NOT_FOUND" });
  });

  test("of an expander are polled, and a failed poll is a gap", async () => {
    const { client, model, chip } = await setUp({}, { button: { pin: "x/0", read: true } });
    const events = client.dpio("button").watch();
    await events.next();
    chip(EXPANDER).present = false;
    expect((await events.next()).value).toMatchObject({ kind: "gap", lost: 0 });
    model.external?.fill(false);
    chip(EXPANDER).present = true;
    expect((await events.next()).value).toMatchObject({ kind: "edge", level: "low", sequence: 1 });
  });

  test("of an expander with an interrupt line are read when that fires", async () => {
    const { client, model, pins } = await setUp({ interrupt: "sim0/7" }, { button: { pin: "x/0", read: true } });
    const events = client.dpio("button").watch();
    await events.next();
    // More rounds than the slow poll behind the interrupt could serve in the time that a test has.
    for (let round = 1; round <= 100; round++) {
      pins.drive(7, "high");
      model.external?.fill(round % 2 === 0);
      pins.drive(7, "low");
      expect((await events.next()).value).toMatchObject({ kind: "edge", sequence: round });
    }
  });

  const edge = (high: boolean, lost = 0) => ({ level: high ? "high" : "low", timeMs: Date.now(), lost }) as const;

  test("are reported only once they have lasted the debounce time", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const log = new EdgeLog("low", 20, new Lifetime());
    for (const [high, ms] of [
      [true, 19],
      [false, 30],
      [true, 5],
      [false, 5],
      [true, 20],
    ] as const) {
      log.edge(edge(high));
      vi.advanceTimersByTime(ms);
    }
    expect(await log.take()).toMatchObject([
      { kind: "level" },
      { kind: "edge", level: "high", sequence: 1, timeMs: Date.now() - 20 },
    ]);
  });

  test("that the kernel or a slow watcher lost are a gap that counts them", async () => {
    const log = new EdgeLog("low", 0, new Lifetime());
    log.edge(edge(false, 3));
    expect((await log.take()).slice(1)).toMatchObject([
      { kind: "gap", lost: 3, sequence: 3 },
      { kind: "edge", sequence: 4 },
    ]);
    for (let count = 0; count < 2001; count++) log.edge(edge(count % 2 === 0));
    const events = await log.take();
    expect([events.length, events.at(-1)]).toMatchObject([
      1025,
      { kind: "gap", lost: 977, sequence: 2005, level: "high" },
    ]);
  });
});

test("killing and restarting the server keeps every DPIO", async () => {
  const args = [
    "--simulate",
    "--board",
    scratchFile("board.json", boardWith({}, { kept: { pin: "sim0/0" }, dropped: { pin: "sim0/1" } })),
    "--state-dir",
    scratch(),
  ];
  const first = await serve(args);
  const commands = [
    "dpio undefine dropped",
    "dpio define sim0/1 again --read",
    "device add i2c1/0/0x21 pca9554 --label late",
    "dpio define late/3 power --write --safe low",
    "dpio define x/1 own --internal",
  ];
  for (const command of commands) expect(await busway(first.address, command), command).toMatchObject({ status: 0 });
  first.child.kill("SIGKILL");
  await first.exited;
  const { stdout } = await busway((await serve(args)).address, "dpio list --json");
  expect(JSON.parse(stdout)).toMatchObject([
    { name: "again", read: true },
    { name: "kept" },
    { name: "own", internal: true },
    { name: "power", target: "late/3", output: "low" },
  ]);
});
