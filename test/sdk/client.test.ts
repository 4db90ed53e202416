import { getEventListeners, once } from "node:events";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { BuswayError, connect } from "busway";
import { describe, expect, onTestFinished, test } from "vitest";
import { pauseWire, startScript } from "../rpc/support.js";
import { scratch, scratchFile, serve } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const registers = { 0: Array.from({ length: 256 }, (_, index) => index) };
const BOARD = boardOf({ "i2c1/0/0x20": { part: "widget", label: "chip", sim: { registers } } });

async function connected(options = {}) {
  const rack = await startRack(BOARD, options);
  return { rack, client: await rack.connect() };
}

const waiters = (client) => expect.poll(async () => (await client.locks())[0].waiters.length);

describe("a signal or a timeout", () => {
  const WAITING_CALLS = [
    ["an operation", (client, options) => client.device("chip").sendByte(1, options)],
    ["a batch", (client, options) => client.batch([client.device("chip").steps.sendByte(1)], options)],
    ["a scan", (client, options) => client.scan("i2c1", options)],
    ["a lock", (client, options) => client.lock("i2c1", options)],
    [
      "an operation in a hold not yet granted",
      (client, options) => client.requestLock("i2c1").device("chip").sendByte(1, options),
    ],
    ["a scan in a hold not yet granted", (client, options) => client.requestLock("i2c1").scan("i2c1", options)],
    [
      "a stream in a hold not yet granted",
      (client, options) => client.requestLock("i2c1").watchTree("", options).next(),
    ],
  ];

  test.each(WAITING_CALLS)("stops %s that is waiting, which then never runs", async (_, call) => {
    const { rack, client } = await connected();
    const hold = await client.lock("i2c1");
    const other = await rack.connect();
    const abort = new AbortController();
    const waiting = call(other, { signal: abort.signal });
    await waiters(client).toBe(1);
    abort.abort("enough");
    await expect(waiting).rejects.toMatchObject({ reason: "CANCELLED", cause: "enough" });
    await expect(call(other, { signal: abort.signal })).rejects.toMatchObject({
      reason: "CANCELLED",
      wireTouched: false,
    });
    await expect(call(other, { timeoutMs: 50 })).rejects.toMatchObject({
      reason: expect.stringMatching(/LOCK_BUSY|DEADLINE_EXCEEDED/),
    });
    await other.locks();
    await hold.release();
    await other.locks();
    expect(rack.wire()).toEqual([]);
  });

  test("gives up on a transfer in flight, says that it may have run, and its late answer goes to nobody else", async () => {
    const { rack, client } = await connected();
    await client.device("chip").readByte(0);
    const wire = pauseWire(rack);
    await expect(client.device("chip").readByte(1, { timeoutMs: 300 })).rejects.toMatchObject({
      reason: "DEADLINE_EXCEEDED",
      wireTouched: true,
    });
    const next = client.device("chip").readByte(2);
    wire.resume();
    expect(await next).toBe(2);
  });

  test("drops an operation that is queued behind another's transfer", async () => {
    const { rack, client } = await connected();
    const hold = await client.lock("i2c1");
    const wire = pauseWire(rack);
    const first = hold.device("chip").sendByte(1);
    await wire.reached;
    await expect(hold.device("chip").sendByte(2, { timeoutMs: 50 })).rejects.toBeInstanceOf(BuswayError);
    await client.locks();
    wire.resume();
    await Promise.all([first, hold.release()]);
    expect(rack.wire()).toEqual(["w@0x20:01"]);
  });

  test("ends a stream", async () => {
    const { client } = await connected();
    const abort = new AbortController();
    const changes = client.watchTree("", { signal: abort.signal });
    await changes.next();
    const next = changes.next();
    abort.abort();
    await expect(next).rejects.toMatchObject({ reason: "CANCELLED" });
  });

  test("cuts a release short, even if it had aborted before", async () => {
    const { rack, client } = await connected();
    const hold = await client.lock("i2c1");
    const wire = pauseWire(rack);
    const write = hold
      .device("chip")
      .sendByte(1)
      .catch((error) => error);
    await wire.reached;
    await hold.release({ signal: AbortSignal.abort(), timeoutMs: Number.POSITIVE_INFINITY });
    expect(await write).toMatchObject({ reason: "HOLD_LOST", wireTouched: true });
    wire.resume();
  });

  test("bears on the wait for a hold only, and leaves no listener behind", async () => {
    const { client } = await connected();
    const abort = new AbortController();
    const { signal } = abort;
    await Promise.all([client.tree("", { signal }), client.device("chip").readByte(0, { signal })]);
    const hold = await client.lock("i2c1", { signal });
    expect(getEventListeners(signal, "abort")).toEqual([]);
    abort.abort();
    expect(await hold.device("chip").readByte(7)).toBe(7);
  });
});

test.each([
  ["a byte of 256", (chip) => chip.writeByte(0, 256)],
  ["a negative word", (chip) => chip.writeWord(0, -1)],
  ["a fraction", (chip) => chip.readByte(1.5)],
  ["a missing command", (chip) => chip.readByte()],
  ["a list with a bad byte", (chip) => chip.transfer({ write: [1, 300] })],
  ["text for bytes", (chip) => chip.writeBlock(0, "abc")],
  ["an empty transfer", (chip) => chip.transfer({})],
  ["a timeout that is no number", (chip) => chip.readByte(0, { timeoutMs: Number.NaN })],
])("%s is refused and not wrapped round", async (_, attempt) => {
  const { rack, client } = await connected();
  await expect(attempt(client.device("chip"))).rejects.toMatchObject({
    reason: "INVALID_ARGUMENT",
    path: "chip",
    wireTouched: false,
  });
  expect(rack.wire()).toEqual([]);
});

test.each(["client", "hold"])(
  "5,000 operations at once on a %s run in order, and each gets its own answer",
  async (kind) => {
    const { rack, client } = await connected();
    const chip = (kind === "hold" ? await client.lock("i2c1") : client).device("chip");
    const wanted = Array.from({ length: 5000 }, (_, index) => (index * 7) % 256);
    expect(await Promise.all(wanted.map((register) => chip.readByte(register)))).toEqual(wanted);
    expect(rack.wire()).toEqual(wanted.map((register) => `w@0x20:${register.toString(16).padStart(2, "0")} r@0x20:1`));
  },
);

describe("a hold", () => {
  const CLEANUP = "w@0x20:00";
  const withCleanup = (hold) => hold.setCleanup([hold.device("chip").steps.sendByte(0)]);

  test("is released by withLock, or abandoned if the work throws", async () => {
    const { rack, client } = await connected();
    expect(await client.withLock("chip", (hold) => withCleanup(hold).then(() => 7))).toBe(7);
    expect(rack.wire()).toEqual([]);
    await expect(
      client.withLock("chip", (hold) => withCleanup(hold).then(() => Promise.reject(new Error("mine")))),
    ).rejects.toThrow("mine");
    expect(rack.wire()).toEqual([CLEANUP]);
  });

  test("that is lost aborts its signal and fails withLock, although the work succeeded", async () => {
    const { client } = await connected();
    const work = (hold) => Promise.all([once(hold.signal, "abort"), client.breakLock(hold.grantId)]);
    await expect(client.withLock("i2c1", work)).rejects.toMatchObject({ reason: "HOLD_LOST", holdEnding: "broken" });
  });

  test("is released by `await using`, and refuses work from then on", async () => {
    const { rack, client } = await connected();
    const leaked = await (async () => {
      await using hold = await client.lock("i2c1");
      await withCleanup(hold);
      return hold;
    })();
    await expect(leaked.device("chip").sendByte(1)).rejects.toMatchObject({
      reason: "HOLD_LOST",
      holdEnding: "released",
      wireTouched: false,
    });
    await expect(leaked.scan("i2c1")).rejects.toMatchObject({ reason: "HOLD_LOST" });
    expect([leaked.signal.aborted, rack.wire(), (await client.lock("i2c1", { waitMs: 0 })).previous]).toEqual([
      false,
      [],
      [],
    ]);
  });

  test("runs calls and operations in the order in which they were made, and the release last", async () => {
    const { rack, client } = await connected();
    const hold = client.requestLock("i2c1");
    const added = hold.device("i2c1/0/0x21");
    await Promise.all([
      hold.device("chip").sendByte(1),
      hold.addDevice("i2c1/0/0x21", { part: "widget" }),
      added.sendByte(2),
      hold.scan("i2c1", { first: 0x21, last: 0x21 }),
      added.sendByte(3),
      hold.release(),
    ]);
    expect(rack.wire()).toEqual(["w@0x20:01", "w@0x21:02", "w@0x21:", "w@0x21:03"]);
  });

  test("is abandoned if its client is closed in the middle of withLock, which then fails", async () => {
    const { rack, client } = await connected();
    const other = await rack.connect();
    const work = client.withLock("chip", async (hold) => {
      await withCleanup(hold);
      await Promise.all([once(hold.signal, "abort"), client.close()]);
      await expect(hold.device("chip").sendByte(1)).rejects.toMatchObject({ reason: "HOLD_LOST", wireTouched: false });
    });
    await expect(work).rejects.toMatchObject({ reason: "HOLD_LOST", message: expect.stringContaining("was closed") });
    expect([(await other.lock("i2c1")).previous, rack.wire()]).toMatchObject([[{ ending: "half-closed" }], [CLEANUP]]);
  });

  test("stays released if its client is closed after withLock's work has released it", async () => {
    const { rack, client } = await connected();
    await client.withLock("chip", (hold) => Promise.all([withCleanup(hold), hold.release(), client.close()]));
    expect(rack.wire()).toEqual([]);
  });

  test("is released by closing its client, which also gives up its waits", async () => {
    const { rack, client } = await connected();
    const other = await rack.connect();
    await withCleanup(await client.lock("i2c1"));
    const waiting = client.lock("i2c1").catch((error) => error);
    await waiters(other).toBe(1);
    await client.close();
    expect(await waiting).toMatchObject({ reason: "CANCELLED" });
    await expect(client.device("chip").readByte(0)).rejects.toMatchObject({ reason: "CANCELLED", wireTouched: false });
    expect([(await other.lock("i2c1")).previous, rack.wire()]).toEqual([[], []]);
  });
});

test("after the server is killed and restarted, the client reconnects, repeats nothing and retakes nothing", async () => {
  const listen = `unix:${join(scratch(), "socket")}`;
  const first = await serve(["--board", scratchFile("board.json", BOARD), "--listen", listen]);
  const client = await connect(listen);
  onTestFinished(() => client.close());
  const hold = await client.lock("i2c1");
  const lost = once(hold.signal, "abort");
  const waiting = Promise.allSettled([client.device("chip").sendByte(1), client.lock("i2c1")]);
  await waiters(client).toBe(2);
  first.child.kill("SIGKILL");
  await Promise.all([first.exited, lost]);
  expect(await waiting).toMatchObject([
    { reason: { reason: "UNAVAILABLE", wireTouched: true } },
    { reason: { reason: "UNAVAILABLE" } },
  ]);

  const rack = await startRack(BOARD, { listen });
  expect(await client.device("chip").readByte(2)).toBe(2);
  await expect(hold.device("chip").sendByte(3)).rejects.toMatchObject({
    reason: "HOLD_LOST",
    holdEnding: "disconnected",
    wireTouched: false,
  });
  expect(await client.locks()).toEqual([{ controller: "i2c1", waiters: [] }]);
  expect(rack.wire()).toEqual(["w@0x20:02 r@0x20:1"]);
});

test("while the server is away, calls fail as unavailable and are not kept for its return", async () => {
  const { rack, client } = await connected();
  await rack.server.close();
  await expect(connect(rack.address)).rejects.toMatchObject({
    reason: "UNAVAILABLE",
    message: expect.stringContaining(rack.address),
  });
  const outcomes = await Promise.allSettled([client.device("chip").sendByte(1), client.tree(), client.lock("i2c1")]);
  expect(outcomes).toMatchObject(Array(3).fill({ reason: { reason: "UNAVAILABLE", wireTouched: false } }));
  const second = await startRack(BOARD, { listen: rack.address });
  await client.device("chip").sendByte(2);
  expect(second.wire()).toEqual(["w@0x20:02"]);
});

test.each([
  ["only connects", ""],
  ["reads", `await client.device("chip").readByte(0); await client.tree();`],
  ["fails", `await client.device("nothing").readByte(0).catch(() => {});`],
  ["takes a hold", `await client.withLock("i2c1", (hold) => hold.device("chip").readByte(0));`],
  ["leaves a stream", "for await (const _ of client.watchTree()) break;"],
])("a script that %s exits without closing its client", async (_, body) => {
  const rack = await startRack(BOARD);
  const script = startScript(rack.address, `const client = await connect(); ${body} console.log("done");`);
  expect(await script.exited).toEqual({ status: 0, stdout: "done\n", stderr: "" });
});

test("the SDK loads no server code and no addon", async () => {
  const rack = await startRack(BOARD);
  const hooks = scratchFile(
    "hooks.mjs",
    `import { writeSync } from "node:fs";
     export const load = (url, context, next) => (writeSync(1, url + "\\n"), next(url, context));`,
  );
  const register = scratchFile(
    "register.mjs",
    `import { register } from "node:module"; register("${pathToFileURL(hooks)}");`,
  );
  const body = `await (await connect()).withLock("i2c1", (hold) => hold.device("chip").readByte(0));`;
  const { status, stdout } = await startScript(rack.address, body, ["--no-addons", "--import", register]).exited;
  expect(status).toBe(0);
  expect(stdout).toContain("/client/api/hold.js");
  expect(stdout).not.toMatch(/\/(server|cli|koffi|i2c-bus|yaml|valibot|commander)\//);
});
