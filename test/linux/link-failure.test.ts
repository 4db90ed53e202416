/** What the server and the relay do when the link between them fails. The wire is watched from outside both. */
import { once } from "node:events";
import { connect } from "busway";
import { expect, test, vi } from "vitest";
import { relayLink } from "../rigs/wire/link.js";
import { sharedWire } from "../rigs/wire/shared.js";
import { busway } from "../support/process.js";

const [MUX, LTC, REGULATOR] = [0x72, 0x44, 0x60];
const [PAGE, READ_VOUT] = [0x00, 0x8b];
/** The LTC4306's register of levels, and the bits of its two pins there. */
const [LEVELS, GPIO1, GPIO2] = [1, 0x20, 0x10];
const SOON = { timeout: 30_000, interval: 20 };
/** Long enough that a busy machine is not taken for a silent link. */
const SHORT_KEEPALIVE = ["--keepalive", "5s"];
const UNAVAILABLE = { reason: "CONTROLLER_UNAVAILABLE" };

const BOARD = {
  devices: {
    "i2c1/0/0x44": { part: "ltc4306", label: "pins" },
    "i2c1/0/0x60": { part: "pmbus", label: "regulator" },
    "i2c1/0/0x72": "pca9548",
    "i2c1/0/0x73": "pca9548",
    "i2c1/0/0x72/1/0x48": { part: "lm75", label: "inlet" },
    "i2c1/0/0x73/0/0x48": { part: "lm75", label: "outlet" },
  },
  dpios: {
    reset: { pin: "pins/0", read: true, write: true, safe: "high" },
    button: { pin: "pins/1", read: true, write: true },
  },
};

async function rig(board: object = BOARD, args: readonly string[] = [], options = {}) {
  const wire = sharedWire(options);
  const link = await relayLink(wire.env);
  const server = await link.serve(board, args);
  const register = (address: number, number: number) => wire.transfer(address, { write: [number], read: 1 })[0];
  const writes = (start: string) =>
    wire
      .transfers()
      .flatMap(({ messages }) => (messages.length === 1 && messages[0].startsWith(start) ? messages : []));
  const isHigh = (bit: number) => (register(LTC, LEVELS) & bit) !== 0;
  return { wire, link, server, client: server.client, register, writes, isHigh };
}

type Rig = Awaited<ReturnType<typeof rig>>;

/** Leaves a page selected, a reset asserted, another pin of its register changed, and a mux open. */
async function makeMess({ client, wire, isHigh }: Rig) {
  const hold = await client.lock("i2c1", { idleMs: 60_000 });
  await hold.setCleanup([hold.device("regulator").steps.writeByte(PAGE, 0)]);
  await hold.device("regulator").writeByte(PAGE, 2);
  await hold.dpio("reset").write("low");
  await hold.dpio("button").write("high");
  await hold.device("inlet").readWord(0);
  expect([isHigh(GPIO1), wire.transfer(MUX, { read: 1 })]).toEqual([false, [0x02]]);
  return hold;
}

function expectTidy({ wire, register, isHigh }: Rig) {
  expect({
    page: register(REGULATOR, PAGE),
    reset: isHigh(GPIO1),
    button: isHigh(GPIO2),
    mux: wire.transfer(MUX, { read: 1 }),
  }).toEqual({ page: 0, reset: true, button: true, mux: [0] });
}

const celsius = async ({ client }: Pick<Rig, "client">, label: string) => (await client.readSensors(label))[0].value;

test("when the server is killed, the relay cleans up, sets the safe value and closes the muxes", async () => {
  const all = await rig();
  await makeMess(all);
  all.server.child.kill("SIGKILL");
  await all.link.relayEnded();
  expectTidy(all);
});

test.each([
  ["is cut", ({ link }: Rig) => link.cut()],
  ["falls silent", ({ link }: Rig) => link.drop("everything")],
])("when the link %s, the hold ends, the relay tidies up once, and the next client is served", async (_, fail) => {
  const all = await rig(BOARD, SHORT_KEEPALIVE);
  const { client, link, wire, server } = all;
  const hold = await makeMess(all);
  let waiter: Promise<unknown> | undefined;
  await new Promise((onQueued) => (waiter = client.lock("i2c1", { onQueued }).catch((error) => error)));
  const lost = once(hold.signal, "abort");
  fail(all);
  await Promise.all([lost, link.relayEnded()]);
  expect(hold.signal.reason).toMatchObject({ reason: "HOLD_LOST", holdEnding: "revoked" });
  expect(await waiter).toMatchObject(UNAVAILABLE);
  expectTidy(all);
  for (const call of [
    () => client.device("inlet").readWord(0),
    () => client.dpio("reset").write("low"),
    () => client.lock("i2c1"),
  ])
    await expect(call()).rejects.toMatchObject({
      ...UNAVAILABLE,
      wireTouched: false,
      message: expect.stringMatching(/^(?!.*mux).*the link to the relay failed/),
    });

  wire.transfer(0x73, { write: [0x01] });
  link.mend();
  await server.isUpAgain();
  expect([await celsius(all, "inlet"), await celsius(all, "outlet")]).toEqual([14.5, 42.5]);
  const next = await client.lock("i2c1");
  expect(next.previous).toMatchObject([{ ending: "revoked", cleanupFailed: true }]);
  expect(await next.device("regulator").readWord(READ_VOUT)).toBe(512);
  expect(all.writes("w2@60:00")).toEqual(["w2@60:0002", "w2@60:0000"]);
});

test("a write that comes as soon as the link is back is not undone by the safe value", async () => {
  const { client, link, server, isHigh } = await rig();
  link.cut();
  await server.printed(/has failed/, "stderr");
  link.mend();
  const hold = await vi.waitFor(() => client.lock("i2c1"), { ...SOON, interval: 1 });
  await hold.dpio("reset").write("low");
  await hold.release();
  await client.withLock("i2c1", async () => expect(isHigh(GPIO1)).toBe(false));
});

test("a mux that an expander's pin switches is closed too", async () => {
  const devices = {
    "i2c1/0/0x44": { part: "ltc4306", label: "pins" },
    "i2c1/0/selector": { part: "gpio-mux", select: ["pins/0"], idle: 1 },
  };
  const { client, link, isHigh } = await rig({ devices });
  await (await client.lock("i2c1")).device("i2c1/0/selector/0/0x60").readByte(PAGE);
  expect(isHigh(GPIO1)).toBe(false);
  link.cut();
  await link.relayEnded();
  expect(isHigh(GPIO1)).toBe(true);
});

test("writes whose answers are lost are reported as possibly done, and are not sent again", async () => {
  const all = await rig(BOARD, SHORT_KEEPALIVE);
  const { client, link } = all;
  link.drop("answers");
  link.mend();
  const pages = [1, 2, 3];
  const outcomes = await Promise.all(
    pages.map((page) =>
      client
        .device("regulator")
        .writeByte(PAGE, page)
        .catch((error) => error),
    ),
  );
  await all.server.isUpAgain();
  expect(await celsius(all, "inlet")).toBe(14.5);
  expect(outcomes).toMatchObject(pages.map(() => ({ ...UNAVAILABLE, wireTouched: true })));
  expect(all.writes("w2@60:00")).toEqual(["w2@60:0001", "w2@60:0002", "w2@60:0003"]);
});

test("a write inside a hold is reported as possibly done too", async () => {
  const { client, link, writes } = await rig();
  const hold = await client.lock("i2c1");
  link.drop("answers");
  const outcome = hold
    .device("regulator")
    .writeByte(PAGE, 3)
    .catch((error) => error);
  await expect.poll(() => writes("w2@60:00"), SOON).toHaveLength(1);
  link.cut();
  link.relay().kill();
  expect(await outcome).toMatchObject({ wireTouched: true });
});

test("a clean-up that was released, or that the server has run, is not the relay's to run", async () => {
  const { client, link, writes } = await rig();
  for (const [page, end] of [
    [1, "release"],
    [2, "abandon"],
  ] as const) {
    const hold = await client.lock("i2c1");
    await hold.setCleanup([hold.device("regulator").steps.writeByte(PAGE, page)]);
    await hold[end]();
  }
  await client.device("inlet").readWord(0);
  link.cut();
  await link.relayEnded();
  expect(writes("w2@60:00")).toEqual(["w2@60:0002"]);
});

test("a release that the relay never hears of is no release, since its clean-up runs", async () => {
  const { client, link, server, writes } = await rig();
  let token: string | undefined;
  const outcome = client
    .withLock("i2c1", async (hold) => {
      await hold.setCleanup([hold.device("regulator").steps.writeByte(PAGE, 1)]);
      link.drop("everything");
      token = hold.token;
    })
    .catch((error) => error);
  const inside = { hold: await vi.waitUntil(() => token, SOON) };
  const enter = async () => (await connect(server.address, inside)).close();
  // The token dies as soon as the server has the release.
  await expect.poll(() => enter().catch(({ reason }) => reason), SOON).toBe("HOLD_LOST");
  link.cut();
  link.relay().stdin.end();
  expect(await outcome).toMatchObject({
    reason: "HOLD_LOST",
    message: expect.stringContaining("clean-up may have run"),
  });
  link.mend();
  await Promise.all([server.isUpAgain(), expect.poll(() => writes("w2@60:00"), SOON).toEqual(["w2@60:0001"])]);
  expect((await client.lock("i2c1")).previous).toMatchObject([{ ending: "revoked", cleanupFailed: true }]);
});

test("a clean-up behind a mux goes to its own device, or to none if a neighbour cannot be closed", async () => {
  for (const [deaf, expected] of [
    [0, ["ok"]],
    [0x73, []],
  ] as const) {
    const { client, link, wire } = await rig();
    const hold = await client.lock("i2c1");
    await hold.setCleanup([hold.device("inlet").steps.writeByte(1, 0x60)]);
    await hold.device("outlet").readWord(0);
    wire.turn({ deaf });
    link.cut();
    await link.relayEnded();
    const transfers = wire.transfers();
    const at = transfers.findIndex(({ messages }) => messages[0] === "w2@48:0160");
    expect(at < 0 ? [] : [transfers[at].outcome]).toEqual(expected);
    if (at >= 0)
      expect(transfers.slice(at - 2, at).map(({ messages }) => messages[0])).toEqual(["w1@73:00", "w1@72:02"]);
  }
});

test("nested muxes are closed deepest first, and one that is to be parked is parked", async () => {
  const devices = { "i2c1/0/0x72": { part: "pca9548", idle: 3 }, "i2c1/0/0x72/7/0x73": "pca9548" };
  const { client, link, wire } = await rig({ devices }, [], { nested: true });
  await (await client.lock("i2c1")).device("i2c1/0/0x72/7/0x73/2/0x48").readWord(0);
  wire.newTraffic();
  link.cut();
  await link.relayEnded();
  expect(wire.newTraffic()).toEqual(["ok w1@72:80", "ok w1@73:00", "ok w1@72:08"]);
});

test("the orders follow DPIOs as they are defined and undefined", async () => {
  const { client, link, isHigh } = await rig();
  await client.undefineDpio("reset");
  await client.undefineDpio("button");
  await client.defineDpio("pins/1", "enable", { write: true, safe: "high" });
  await client.dpio("enable").write("low");
  await client.pin("pins/0").set({ output: "low" });
  link.cut();
  await link.relayEnded();
  expect([isHigh(GPIO1), isHigh(GPIO2)]).toEqual([false, true]);
});

test.each(["SIGKILL", "SIGSTOP"] as const)(
  "the relay ends a pulse on time after the server gets %s",
  async (signal) => {
    const { client, server, wire, writes } = await rig(BOARD, ["--keepalive", "10m"]);
    await client.dpio("button").write("high");
    const levels = () => wire.transfers().filter(({ messages }) => messages[0].startsWith("w2@44:01"));
    const before = levels().length;
    client
      .dpio("button")
      .pulse("low", 2000)
      .catch(() => {});
    await expect.poll(() => writes("w2@44:01").length, SOON).toBeGreaterThan(before);
    server.child.kill(signal);
    await expect.poll(() => levels().length, SOON).toBeGreaterThan(before + 1);
    const [start, end] = levels().slice(before);
    const isHighAfter = ({ messages }) => (Number.parseInt(messages[0].slice(-2), 16) & GPIO2) !== 0;
    expect([isHighAfter(start), isHighAfter(end)]).toEqual([false, true]);
    expect(end.startUs - start.startUs).toBeGreaterThanOrEqual(2_000_000);
    server.child.kill("SIGKILL");
  },
);

test("a pulse that is cut off fails at once, and the relay does not cut it short", async () => {
  const { client, link, isHigh } = await rig();
  await client.dpio("reset").write("high");
  const outcome = client
    .dpio("reset")
    .pulse("low", 60_000)
    .catch((error) => error);
  await expect.poll(() => isHigh(GPIO1), SOON).toBe(false);
  link.cut();
  expect(await outcome).toMatchObject({ ...UNAVAILABLE, wireTouched: true });
  expect(isHigh(GPIO1)).toBe(false);
});

test("a clean-up that is too long for the orders is warned of, and does not crowd out the safe values", async () => {
  const muxes = [0x70, 0x71, 0x74, 0x75].map((address) => [`i2c1/0/${address}`, "pca9548"]);
  const devices = { ...BOARD.devices, ...Object.fromEntries(muxes) };
  const { client, link, server, isHigh } = await rig({ ...BOARD, devices });
  const hold = await client.lock("i2c1", { idleMs: 60_000 });
  await hold.setCleanup(Array(600).fill(hold.device("regulator").steps.writeByte(PAGE, 0)));
  await server.printed(/i2c1: the clean-up would take the relay over 4096 transfers/, "stderr");
  await hold.dpio("reset").write("low");
  link.cut();
  await link.relayEnded();
  expect(isHigh(GPIO1)).toBe(true);
});

test("after a relay is killed outright, the server sets the safe value, and the exclusive owner is told", async () => {
  const { client, link, isHigh } = await rig();
  const reset = await client.dpio("reset").open({ exclusive: true });
  await reset.write("low");
  link.relay().kill("SIGKILL");
  await expect.poll(() => isHigh(GPIO1), SOON).toBe(true);
  await expect(reset.write("low")).rejects.toThrow();
  await client.dpio("reset").write("low");
  expect(isHigh(GPIO1)).toBe(false);
  // The new relay has the orders too.
  link.cut();
  await link.relayEnded();
  expect(isHigh(GPIO1)).toBe(true);
});

test("a reservation lasts through the link's failure", async () => {
  const { client, link, server } = await rig();
  const reservation = await client.reserve(["inlet"]);
  link.cut();
  await server.printed(/has failed/, "stderr");
  await expect(reservation.device("inlet").readWord(0)).rejects.toMatchObject(UNAVAILABLE);
  link.mend();
  await server.isUpAgain();
  expect(await reservation.device("inlet").readWord(0)).toBe(0x800e);
  await expect(client.device("inlet").writeByte(1, 0)).rejects.toMatchObject({ reason: "RESERVED" });
});

test("a reservation that ends while the link is down keeps its clean-up for the grace time", async () => {
  const { client, link, server, writes } = await rig();
  const reserve = async (label: string, page: number, graceMs: number) => {
    const reservation = await client.reserve([label], { graceMs });
    await reservation.setCleanup([reservation.device("regulator").steps.writeByte(PAGE, page)]);
    return reservation;
  };
  const [patient, hasty] = [await reserve("inlet", 1, 60_000), await reserve("outlet", 2, 100)];
  link.cut();
  await server.printed(/has failed/, "stderr");
  const released = patient.release();
  await hasty.release();
  link.mend();
  await released;
  expect([patient.cleanupFailed, hasty.cleanupFailed, writes("w2@60:00")]).toEqual([false, true, ["w2@60:0001"]]);
});

test("an adapter that does not come back with the link is warned of", async () => {
  const { link, server, wire } = await rig();
  link.cut();
  await Promise.all([server.printed(/has failed/, "stderr"), link.relayEnded()]);
  wire.turn({ unplugged: true });
  link.mend();
  await server.printed(/is up again.*cannot open \/dev\/i2c-1/s, "stderr");
  wire.replug();
  await server.printed(/i2c-1 has come/, "stderr");
});

test("a server that stops in good order tidies up by itself, and leaves the relay nothing to do", async () => {
  const all = await rig();
  await makeMess(all);
  all.server.child.kill("SIGTERM");
  expect(await all.server.exited).toMatchObject({ status: 0, stderr: "" });
  await all.link.relayEnded();
  expectTidy(all);
  expect(all.writes("w2@60:00")).toEqual(["w2@60:0002", "w2@60:0000"]);
});

test.each([
  [["serve", "--simulate", "--relay", "true"], 2, "either --relay or --simulate"],
  [["serve", "--relay", " "], 2, "the command is empty"],
  [["import", "board.dtb", "--relay", "true"], 2, "--relay needs --live"],
  [["serve", "--listen", "127.0.0.1:0", "--relay", "echo no route to host >&2"], 1, "no route to host"],
  [["import", "--live", "--relay", "echo no route to host >&2"], 1, "no route to host"],
])("%j is refused", async (args, status, words) => {
  expect(await busway("", args)).toMatchObject({ status, stderr: expect.stringContaining(words) });
});
