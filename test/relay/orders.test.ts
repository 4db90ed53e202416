/** What the relay does by itself. */
import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { packConfig } from "../../src/server/backends/linux/gpio/structs.js";
import { readWord, sendByte, step, writeByte } from "./requests.js";
import { adapterOf, connectTo, EVENTUALLY, freeze, isRunning, lineOf, modelledBmc } from "./support.js";

const [MUX, ROM, REGULATOR, NOBODY] = [0x72, 0x56, 0x60, 0x33];
const changes = (bmc) => bmc.pinLog().map(({ change }) => change);
const exitOf = (pid: number) => expect.poll(() => isRunning(pid), EVENTUALLY).toBe(false);

const ENDINGS = {
  "its input ends": (bmc) => process.kill(bmc.pid("in"), "SIGKILL"),
  "its output is closed": (bmc) => process.kill(bmc.pid("out"), "SIGKILL"),
  "it is sent SIGTERM": (bmc) => process.kill(bmc.pid("relay"), "SIGTERM"),
  "it is sent SIGHUP": (bmc) => process.kill(bmc.pid("relay"), "SIGHUP"),
  "the server closes it": (_, machine) => machine.close(),
};

test.each(Object.keys(ENDINGS))("the latest standing orders are carried out, once, when %s", async (ending) => {
  const bmc = await modelledBmc();
  const { machine } = await connectTo(bmc.command);
  const [adapter, closed] = [await adapterOf(machine), await adapterOf(machine, 2)];
  const [reset, withdrawn] = [await lineOf(machine, 1), await lineOf(machine, 2)];
  await reset.orders.leave(packConfig("high"));
  await reset.set("low");
  await withdrawn.orders.leave(packConfig("high"));
  await withdrawn.orders.leave(undefined);
  await closed.orders.leave([[step(sendByte(MUX, 4))]]);
  await closed.close();
  await adapter.orders.leave([[step(sendByte(MUX, 8))]]);
  await adapter.orders.leave([[step(writeByte(REGULATOR, 0, 0))], [step(sendByte(MUX, 0))]]);
  expect([changes(bmc), bmc.wire.newTraffic()]).toEqual([["1 low"], []]);

  const relay = bmc.pid("relay");
  await ENDINGS[ending](bmc, machine);
  await exitOf(relay);
  expect([changes(bmc), bmc.wire.newTraffic()]).toEqual([
    ["1 low", "1 high"],
    ["ok w2@60:0000", "ok w1@72:00"],
  ]);
});

test("a chore stops at a failure unless that is allowed, keeps the bits that are not its own, and may set pins", async () => {
  const bmc = await modelledBmc();
  const { machine, warnings } = await connectTo(bmc.command);
  const [adapter, select] = [await adapterOf(machine), await lineOf(machine, 3)];
  const line = (fd: number) => ({ kind: "line", fd, config: packConfig("high") }) as const;
  await adapter.orders.leave([
    [step(sendByte(NOBODY, 1)), step(sendByte(MUX, 1))],
    [step(sendByte(NOBODY, 2), { mayFail: true }), step(sendByte(MUX, 2), { delayMs: 30 }), line(select.fd)],
    [line(999), step(sendByte(MUX, 4))],
    // Byte 5 starts as 0xc5.
    [step(writeByte(ROM, 5, 0x3a), { keepBits: 0xf0 })],
    [step(writeByte(NOBODY, 5, 0x3a), { keepBits: 0xf0 })],
  ]);
  const relay = bmc.pid("relay");
  await machine.close();
  await exitOf(relay);
  const [, , muxWrite, next] = bmc.wire.transfers();
  expect(next.startUs - muxWrite.startUs).toBeGreaterThanOrEqual(30_000);
  expect(bmc.wire.newTraffic().map((line) => line.replace(/(@33).*/, "$1"))).toEqual([
    ...["nack w1@33", "nack w1@33", "ok w1@72:02"],
    ...["ok w1@56:05 r1@56:c5", "ok w2@56:05ca", "nack w1@33"],
  ]);
  expect(changes(bmc)).toEqual(["3 high"]);
  expect(warnings.join()).toContain("1 of its orders failed");
});

test("a pulse is ended by the relay, no sooner than asked, counting from the change that began it", async () => {
  const bmc = await modelledBmc();
  const { machine } = await connectTo(bmc.command);
  const [adapter, reset] = [await adapterOf(machine), await lineOf(machine, 1)];
  await adapter.orders.time([[step(writeByte(REGULATOR, 0, 0))]], 1);
  await reset.orders.time(packConfig("high"), 80);
  await reset.set("low");
  await expect.poll(() => changes(bmc), EVENTUALLY).toEqual(["1 low", "1 high"]);
  const [began, ended] = bmc.pinLog();
  expect(ended.us - began.us).toBeGreaterThanOrEqual(80_000);
  expect(bmc.wire.newTraffic()).toEqual([]);

  await adapter.runner.run([writeByte(REGULATOR, 0, 2)], false);
  await expect.poll(() => bmc.wire.transfers(), EVENTUALLY).toHaveLength(2);
  expect(bmc.wire.newTraffic()).toEqual(["ok w2@60:0002", "ok w2@60:0000"]);
});

test("a pulse keeps its length when the link fails, and then comes the standing order; one that was withdrawn never ends", async () => {
  const bmc = await modelledBmc();
  const { machine } = await connectTo(bmc.command);
  const [reset, other] = [await lineOf(machine, 1), await lineOf(machine, 2)];
  await other.orders.time(packConfig("high"), 50_000);
  await other.set("low");
  await other.orders.time(undefined, 0);
  await reset.orders.leave(packConfig("input"));
  await reset.orders.time(packConfig("high"), 400);
  await reset.set("low");
  const relay = bmc.pid("relay");
  process.kill(bmc.pid("in"), "SIGKILL");
  await exitOf(relay);
  expect(changes(bmc)).toEqual(["2 low", "1 low", "1 high", "1 input"]);
  const [, began, ended] = bmc.pinLog();
  expect(ended.us - began.us).toBeGreaterThanOrEqual(400_000);
});

test("the list in flight stops, those behind it never run, and a stuck bus keeps no pin or other bus waiting", async () => {
  const bmc = await modelledBmc({ hz: 20_000, stuck: [2], timeoutMs: 600_000 });
  const { machine } = await connectTo(bmc.command);
  const [adapter, stuck, reset] = [await adapterOf(machine), await adapterOf(machine, 2), await lineOf(machine, 1)];
  await adapter.orders.leave([[step(sendByte(MUX, 0))]]);
  await reset.orders.leave(packConfig("high"));
  const long = Array.from({ length: 40_000 }, () => readWord(REGULATOR, 0x88));
  const runs = [
    stuck.runner.run([{ ...sendByte(MUX, 1), bus: 3 }, sendByte(MUX, 1)], false),
    adapter.runner.run(long, false),
    adapter.runner.run([sendByte(MUX, 4)], false),
  ];
  await expect.poll(() => new Set(bmc.wire.transfers().map(({ bus }) => bus)), EVENTUALLY).toEqual(new Set([1, 3]));
  await reset.set("low");
  const relay = bmc.pid("relay");
  process.kill(relay, "SIGTERM");
  try {
    await expect.poll(() => changes(bmc), EVENTUALLY).toEqual(["1 low", "1 high"]);
    await expect.poll(() => bmc.wire.transfers().at(-1)?.messages, EVENTUALLY).toEqual(["w1@72:00"]);
  } finally {
    if (isRunning(relay)) process.kill(relay, "SIGKILL");
  }
  const traffic = bmc.wire.newTraffic();
  expect(traffic.length).toBeLessThan(long.length);
  expect(traffic).not.toContain("ok w1@72:04");
  await machine.close();
  for (const { reads, fault } of await Promise.all(runs))
    expect([reads, fault]).toMatchObject([[], { kind: "link", wasSent: true }]);
});

test("after silence, the server and the relay each give the other up; the next relay waits for the old, whose stale list never runs", async () => {
  const bmc = await modelledBmc();
  // As on a real BMC, the server cannot signal the old relay.
  const { machine, warnings } = await connectTo(`exec setsid -w sh -c '${bmc.command.replaceAll("'", "'\\''")}'`, 3000);
  const [adapter, reset] = [await adapterOf(machine), await lineOf(machine, 1)];
  await adapter.orders.leave([[step(sendByte(MUX, 0))]]);
  await reset.orders.leave(packConfig("high"));
  const old = bmc.pid("relay");
  const thaw = freeze(old);
  await expect.poll(() => /\) T /.test(readFileSync(`/proc/${old}/stat`, "utf8")), EVENTUALLY).toBe(true);
  expect((await adapter.runner.run([sendByte(MUX, 4)], false)).fault).toEqual({
    kind: "link",
    why: "the link to the relay failed: the relay sent nothing for 3000 ms",
    wasSent: true,
  });
  await expect.poll(() => warnings, EVENTUALLY).toContain("the link to the relay is up again");

  const next = adapterOf(machine).then((again) => again.runner.run([sendByte(MUX, 2)], false));
  const nextLine = lineOf(machine, 1).then(({ set }) => set("low"));
  // A round trip, and a little more, for a relay that would not wait.
  await machine.gpioChips();
  await setTimeout(200);
  expect([changes(bmc), bmc.wire.newTraffic()]).toEqual([[], []]);
  thaw();
  await Promise.all([next, nextLine]);
  expect([changes(bmc), bmc.wire.newTraffic()]).toEqual([
    ["1 high", "1 low"],
    ["ok w1@72:00", "ok w1@72:02"],
  ]);
});
