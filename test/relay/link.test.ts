/** The server's side: starting the command, and what it makes of a relay that fails or lies. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { buildDynamicRelay } from "../../scripts/relay.js";
import { ERRNO } from "../../src/server/backends/linux/errno.js";
import { GPIO_IOCTL, packValues, unpackEvents } from "../../src/server/backends/linux/gpio/structs.js";
import { RelayClock } from "../../src/server/backends/linux/relay/clock.js";
import { ROOT, scratch, scratchFile, serve } from "../support/process.js";
import { readWord, sendByte, step } from "./requests.js";
import { adapterOf, connectTo, EVENTUALLY, freeze, isRunning, lineOf, modelledBmc } from "./support.js";

test.each([
  [
    "echo 'ssh: connect to host bmc7 port 22: No route' >&2; exit 255",
    /exited with status 255\. Its standard error: ssh: connect to host bmc7 port 22: No route$/,
  ],
  ["./no-such-relay", /exited with status 127\. Its standard error: .*no-such-relay: .*not found$/],
  [
    "printf 'Welcome to\\n\\033[1mOpenBMC\\n'; RELAY",
    /printed "Welcome to\\n\\u001b\[1mOpenBMC.*" in place of the relay's greeting. If that is a login banner/,
  ],
  ["printf 'Password: '; cat >/dev/null", /printed "Password: " in place/],
  ["echo; RELAY", /printed "\\n(busway-relay 1\\n)?" in place/],
  ["printf 'busway-relay 1\\r\\n'", /printed "busway-relay 1\\r\\n" in place/],
  ["echo busway-relay 2; cat >/dev/null", /protocol version 2, and this server speaks 1: build the relay/],
  ["kill -ILL $$", /was killed by SIGILL\. The relay may be for another architecture/],
  ["script -qec RELAY /dev/null", /cannot speak through a terminal/],
  ["echo busway-relay 1; echo Last login: never; cat >/dev/null", /broke the protocol/],
])("a command that starts no relay gets a clear error: %s", async (command, message) => {
  await expect(connectTo(command.replace("RELAY", await buildDynamicRelay()))).rejects.toMatchObject({
    reason: "CONTROLLER_UNAVAILABLE",
    message: expect.stringMatching(message),
  });
});

test("a banner on standard error, and a link that passes one byte at a time, do no harm", async () => {
  const bmc = await modelledBmc();
  const trickle = "dd bs=1 status=none";
  const { machine, warnings } = await connectTo(`echo Authorised use only >&2; ${trickle} | ${bmc.relay} | ${trickle}`);
  const { reads } = await (await adapterOf(machine)).runner.run([readWord(0x60, 0x88)], false);
  await machine.close();
  expect([reads, warnings]).toEqual([[Uint8Array.of(0x30, 0xf0)], []]);
});

test("what was in flight is possibly done and is not sent again, and the command is started again with back-off", async () => {
  const bmc = await modelledBmc();
  const [starts, down] = [join(scratch(), "starts"), join(scratch(), "down")];
  const { machine, warnings } = await connectTo(
    `date +%s%3N >>${starts}; if [ -e ${down} ]; then echo No route >&2; exit 255; fi; ${bmc.command}`,
  );
  const [adapter, line] = [await adapterOf(machine), await lineOf(machine, 0)];
  const heard: unknown[] = [];
  machine.link.onChange(() => heard.push(machine.link.failure ? "down" : "up"));
  writeFileSync(down, "");
  const out = bmc.pid("out");
  freeze(out);
  const inFlight = adapter.runner.run([sendByte(0x72, 1)], false).finally(() => heard.push("answered"));
  await expect.poll(() => bmc.wire.transfers(), EVENTUALLY).toHaveLength(1);
  for (const pid of [bmc.pid("in"), out]) process.kill(pid, "SIGKILL");
  expect((await inFlight).fault).toMatchObject({ kind: "link", wasSent: true });
  expect(await machine.openAdapter(1, { allowShared: false, warn() {} })).toEqual({
    refusal: "unopened",
    errno: ERRNO.ENOLINK,
  });

  const times = () => readFileSync(starts, "utf8").trim().split("\n").map(Number);
  await expect.poll(() => times().length, EVENTUALLY).toBeGreaterThan(3);
  rmSync(down);
  await expect.poll(() => heard, EVENTUALLY).toEqual(["down", "answered", "up"]);
  const [, first, second, third] = times();
  expect([second - first >= 145, third - second >= 295]).toEqual([true, true]);
  expect(warnings).toEqual([
    expect.stringContaining("the link to the relay has failed"),
    "cannot start the relay again yet: the command exited with status 255. Its standard error: No route",
    "the link to the relay is up again",
  ]);

  // The new relay gives these the numbers that the old ones had.
  const [again] = [await adapterOf(machine), await lineOf(machine, 0)];
  expect((await adapter.runner.run([sendByte(0x72, 2)], false)).fault).toMatchObject({ kind: "link", wasSent: false });
  expect(await line.set("low")).toBe(-ERRNO.ENOLINK);
  await again.runner.run([sendByte(0x72, 4)], false);
  expect([bmc.wire.newTraffic(), bmc.pinLog()]).toEqual([["ok w1@72:01", "ok w1@72:04"], []]);
});

test.each(["SIGINT", "SIGTERM"] as const)(
  "a command that hangs does not outlive a server that gets %s",
  async (signal) => {
    const file = join(scratch(), "pid");
    writeFileSync(file, "");
    const words = ["serve", "--listen", "127.0.0.1:0", "--relay", `sleep 100 & echo $! >${file}; wait`];
    const server = spawn(process.execPath, [join(ROOT, "dist/cli/main.js"), ...words], { stdio: "ignore" });
    await expect.poll(() => readFileSync(file, "utf8"), EVENTUALLY).toMatch(/\n/);
    server.kill(signal);
    expect(await once(server, "exit")).toEqual([null, signal]);
    await expect.poll(() => isRunning(Number(readFileSync(file, "utf8"))), EVENTUALLY).toBe(false);
  },
);

test("a command that has been stopped is ended too, and its relay carries out its orders", async () => {
  const bmc = await modelledBmc();
  const { machine } = await connectTo(bmc.command);
  await (await adapterOf(machine)).orders.leave([[step(sendByte(0x72, 0))]]);
  const relay = bmc.pid("relay");
  freeze(relay);
  await machine.close();
  await expect.poll(() => isRunning(relay), EVENTUALLY).toBe(false);
  expect(bmc.wire.newTraffic()).toEqual(["ok w1@72:00"]);
});

test("a server that stops while its link is silent leaves no command behind", async () => {
  const bmc = await modelledBmc();
  const board = scratchFile("board.json", { version: 1, controllers: { i2c1: { linux: 1 } } });
  const server = await serve(["--board", board, "--relay", bmc.command]);
  const stopped = bmc.pid("out");
  freeze(stopped);
  server.child.kill("SIGTERM");
  await server.exited;
  await expect.poll(() => isRunning(stopped), EVENTUALLY).toBe(false);
});

test("a server that was itself frozen does not blame the relay", async () => {
  const { warnings } = await connectTo(await buildDynamicRelay(), 1000);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
  await expect.poll(() => warnings[0], EVENTUALLY).toMatch(/failed: the server itself was frozen/);
});

const readFile = (machine) => machine.sysfs.files.read("/sys/name", 0, 2);
const listFolder = (machine) => machine.sysfs.files.list("/sys/bus");
const runList = async (machine) => (await adapterOf(machine)).runner.run([readWord(0x48, 0)], false);

test.each([
  ["raw 01004000 80 02000000", readFile, "a frame had 4194305 bytes"],
  ["raw 04000000 80 63000000 00000000", readFile, "request 99, which is not waiting"],
  ["00000000 010203", readFile, "more of a file than was asked for"],
  ["00000000 00 0000 00000000 0200 2e2e 0000", listFolder, "whose name is not one"],
  ["00000000 00 0000 00000000 ff00 61", listFolder, "too short"],
  ["00000000 01 00000000 0a", runList, "too short"],
  ["00000000 01 00000000 0a80 01", runList, "too long"],
  ["00000000 09 00000000 00000000", runList, "outcome 9"],
])("a reply of %s is not believed, and fails the link", async (reply, call, why) => {
  const { machine, warnings } = await connectTo(
    `${process.execPath} ${join(ROOT, "test/relay/fake-relay.mjs")} '${reply}'`,
  );
  const outcome = await call(machine).catch((error) => error);
  expect(outcome).toMatchObject(
    call === runList ? { reads: [], fault: { wasSent: true } } : { errno: ERRNO.ECONNRESET },
  );
  expect(warnings[0]).toMatch(new RegExp(`broke the protocol: .*${why}`));
});

test("an adapter says who owns addresses, takes a timeout, is kept from another relay, and is seen to go", async () => {
  const bmc = await modelledBmc({ owned: 0x54 });
  const { machine } = await connectTo(bmc.command);
  const [adapter, idle] = [await adapterOf(machine), await adapterOf(machine, 2)];
  const options = { allowShared: false, warn() {} };
  expect(await machine.openAdapter(1, options)).toEqual({ refusal: "taken", holder: bmc.pid("relay") });
  expect(await machine.openAdapter(1, { ...options, allowShared: true })).toHaveProperty("runner");
  adapter.runner.setTimeout(7);
  expect([await adapter.kernelOwned(1), bmc.wire.timeoutMs()]).toEqual([[0x54], 70]);
  expect((await adapter.runner.run([readWord(0x54, 0)], false)).fault).toEqual({ kind: "owned", address: 0x54 });
  expect(adapter.hasGone()).toBe(false);

  bmc.wire.replug();
  expect((await adapter.runner.run([readWord(0x60, 0x88)], false)).fault).toEqual({
    kind: "transfer",
    errno: ERRNO.ENODEV,
  });
  expect(adapter.hasGone()).toBe(true);
  await expect.poll(() => idle.hasGone(), EVENTUALLY).toBe(true);
});

test("edges come by themselves, and all that came before an ioctl's answer are there with it", async () => {
  const bmc = await modelledBmc();
  const { gpio, fd } = await lineOf((await connectTo(bmc.command)).machine, 2);
  const memory = new ArrayBuffer(48 * 128);
  const sequences = () => unpackEvents(memory, gpio.readSync(fd, memory)).map(({ sequence }) => sequence);
  expect(gpio.readSync(fd, memory)).toBe(-ERRNO.EAGAIN);
  const readable = new Promise<void>((resolve) => gpio.watch(fd, resolve));
  bmc.edge(2, 1);
  await readable;
  expect(sequences()).toEqual([1]);

  for (let sequence = 2; sequence <= 100; sequence++) bmc.edge(2, sequence);
  await gpio.ioctl(fd, GPIO_IOCTL.getValues, packValues());
  expect(sequences()).toEqual(Array.from({ length: 99 }, (_, index) => index + 2));
});

test("the relay's clock is followed only as far as a ping proves it to have moved", () => {
  const clock = new RelayClock();
  clock.learn(1000n, 50n, 1100n);
  expect(clock.toOurs(60n)).toBe(1060n);
  clock.learn(2000n, 1090n, 2500n);
  expect(clock.toOurs(60n)).toBe(1060n);
  clock.learn(3000n, 2030n, 3010n);
  expect(clock.toOurs(60n)).toBe(1040n);
  clock.learn(4000n, 2990n, 4010n);
  expect(clock.toOurs(60n)).toBe(1070n);
});
