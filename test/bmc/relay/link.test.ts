/** Breaks the link to a relay that dropbear has started. QEMU shows the pins from outside the guest. */
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Client, connect } from "busway";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { bootRelayedBmc, type RelayedBmc } from "../../rigs/bmc/relayed.js";
import { busway, scratch, scratchFile, serve, start } from "../../support/process.js";

const SOC = "/machine/soc/gpio";
const [RESET, POWER, BUTTON, MUX_ENABLE] = ["gpioB6", "gpioB1", "gpioB0", "gpioB3"];
const SOON = { timeout: 120_000, interval: 100 };
const PAGE = 0x00;

const BOARD = {
  version: 1,
  controllers: { i2c1: { linux: 1 }, i2c2: { linux: 2 }, i2c4: { linux: 4 }, i2c5: { linux: 5 } },
  gpio: { soc: { label: "1e780000.gpio" } },
  devices: {
    "i2c1/0/0x72": "pca9548",
    "i2c1/0/0x73": "pca9548",
    "i2c1/0/0x72/1/0x48": { part: "tmp105", label: "temp-a" },
    "i2c1/0/0x73/1/0x48": { part: "tmp105", label: "temp-b" },
    "i2c2/0/0x60": { part: "isl69260", label: "regulator" },
    "i2c4/0/0x60": { part: "pca9552", label: "leds" },
    "i2c5/0/selector": { part: "gpio-mux", select: ["soc/10"], enable: "soc/11" },
  },
  dpios: {
    reset: { pin: "soc/14", read: true, write: true, safe: "high" },
    power: { pin: "soc/9", read: true, write: true },
    button: { pin: "soc/8", read: true },
    lamp: { pin: "leds/9", write: true, safe: "disabled" },
  },
};

let folder: string;
let guest: RelayedBmc;

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), "bmc-"));
  guest = await bootRelayedBmc(folder);
  await guest.bmc.set("temp-a", "temperature", 31_500);
  await guest.bmc.set("temp-b", "temperature", 42_000);
});

afterAll(async () => {
  await guest?.bmc.stop();
  await rm(folder, { recursive: true, force: true });
});

const isHigh = (pin: string) => guest.bmc.get(SOC, pin);
const lamp = () => guest.bmc.get("leds", "led9");
const inGuest = async (command: string) => (await guest.bmc.shell(command)).output.trim().split(/\s+/);

/** Once `isAllowed` is removed, the command fails, so that only the old relay can have moved a pin. */
async function serveThroughSsh() {
  const [pidFile, isAllowed] = [join(scratch(), "pid"), scratchFile("allowed", "")];
  const command = `test -e '${isAllowed}' && echo $$ >'${pidFile}' && exec ${guest.command}`;
  const server = await serve(["--board", scratchFile("board.json", BOARD), "--relay", command, "--keepalive", "15s"]);
  const newClient = async () => {
    const client = await connect(server.address, { timeoutMs: SOON.timeout });
    onTestFinished(() => client.close());
    return client;
  };
  return {
    ...server,
    newClient,
    killSsh: async () => process.kill(Number(await readFile(pidFile, "utf8")), "SIGKILL"),
    forbidSsh: () => rm(isAllowed),
    async allowSsh() {
      await writeFile(isAllowed, "");
      await server.printed(/is up again/, "stderr");
    },
  };
}

/** QEMU discards a level that is written while the pin is still an input, so the first write only turns it round. */
async function makeHigh(client: Client, name: string) {
  await client.dpio(name).write("high");
  await client.dpio(name).write("high");
}

async function holdInReset(client: Client) {
  await makeHigh(client, "reset");
  const hold = await client.lock(["i2c1", "i2c2"], { idleMs: 300_000, maxHoldMs: 300_000 });
  await hold.setCleanup([hold.device("regulator").steps.writeByte(PAGE, 0)]);
  await hold.device("regulator").writeByte(PAGE, 1);
  expect(await hold.device("temp-b").readByte(0)).toBe(42);
  await client.dpio("lamp").write("low");
  await client.dpio("reset").write("low");
  expect([await isHigh(RESET), await lamp(), ...(await registers())]).toEqual([false, "on", "0x01", "0x02"]);
  return hold;
}

const registers = () => inGuest("/usr/sbin/i2cget -y 2 0x60 0; /usr/sbin/i2cget -y 1 0x73");
const pinsBecomeSafe = () => expect.poll(async () => [await isHigh(RESET), await lamp()], SOON).toEqual([true, "off"]);

async function expectRelayGoneAndBusesTidy() {
  await expect.poll(() => inGuest("pidof busway-relay"), SOON).toEqual([""]);
  expect(await registers()).toEqual(["0x00", "0x00"]);
}

async function expectRightValues(client: Client) {
  expect((await client.readSensors("i2c1")).map(({ value }) => value)).toEqual([31.5, 42]);
  expect(await client.dpio("reset").read()).toBe("high");
}

test("killing the server leaves the pins safe, and the next server reads the right values", async () => {
  const server = await serveThroughSsh();
  await holdInReset(await server.newClient());
  server.child.kill("SIGKILL");
  await pinsBecomeSafe();
  await expectRelayGoneAndBusesTidy();
  await expectRightValues(await (await serveThroughSsh()).newClient());
});

test.each(["killing ssh", "dropping packets"])(
  "%s leaves the pins safe, and the next client reads the right values",
  async (how) => {
    const server = await serveThroughSsh();
    const client = await server.newClient();
    const hold = await holdInReset(client);
    const lost = once(hold.signal, "abort");
    await server.forbidSsh();
    onTestFinished(() => guest.bmc.plugNetwork(true));
    await (how === "killing ssh" ? server.killSsh() : guest.bmc.plugNetwork(false));
    await Promise.all([pinsBecomeSafe(), lost]);
    await expect(client.dpio("reset").write("low")).rejects.toMatchObject({ reason: "CONTROLLER_UNAVAILABLE" });
    await guest.bmc.plugNetwork(true);
    await expectRelayGoneAndBusesTidy();
    await server.allowSsh();
    await expectRightValues(await server.newClient());
  },
);

test("after a new link, the lines are ours again, have their orders, and report their edges", async () => {
  const server = await serveThroughSsh();
  const client = await server.newClient();
  await makeHigh(client, "reset");
  await server.killSsh();
  await server.printed(/is up again/, "stderr");
  await expect.poll(() => inGuest("gpioinfo gpiochip0 | grep -c busway"), SOON).toEqual(["5"]);
  await expect.poll(() => inGuest("grep -c busway /proc/interrupts"), SOON).not.toEqual(["0"]);
  await guest.bmc.set(SOC, BUTTON, true);
  await expect.poll(async () => (await client.dpio("button").info()).lastEdge, SOON).toBeDefined();
  await client.dpio("reset").write("low");
  const hold = await client.lock("i2c5", { idleMs: 60_000 });
  await expect(hold.device("i2c5/0/selector/1/0x48").readByte(0)).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
  const levels = async () => [await isHigh(RESET), await isHigh(MUX_ENABLE)];
  expect(await levels()).toEqual([false, true]);
  server.child.kill("SIGKILL");
  await expect.poll(levels, SOON).toEqual([true, false]);
});

test("a pulse that has begun lasts its time and ends, although the server is killed", async () => {
  const server = await serveThroughSsh();
  const client = await server.newClient();
  await makeHigh(client, "power");
  const askedAt = performance.now();
  client
    .dpio("power")
    .pulse("low", 10_000)
    .catch(() => {});
  await expect.poll(() => isHigh(POWER), SOON).toBe(false);
  server.child.kill("SIGKILL");
  await expect.poll(() => isHigh(POWER), SOON).toBe(true);
  expect(performance.now() - askedAt).toBeGreaterThanOrEqual(10_000);
});

test("import --live describes the BMC", async () => {
  const { status, stdout, stderr } = await busway("", ["import", "--live", "--json", "--relay", guest.command]);
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({
    controllers: { i2c0: { linux: 0 }, i2c15: { linux: 15 } },
    gpio: { gpiochip0: { linux: 0 }, gpiochip1: { linux: 1 } },
    devices: {
      "i2c3/0/0x70": { part: "pca9548", buses: { 0: 16, 7: 23 } },
      "i2c7/0/0x50": { "page-size": 16 },
      "i2c8/0/0x4d": { part: "lm75" },
    },
  });
});

test("the limited key gets the relay whatever it asks for, and no tunnel", async () => {
  const asked = start("ssh", ["-n", ...guest.ssh, "touch /tmp/escaped"]);
  expect((await asked.exited).stdout).toContain("busway");
  expect(await inGuest("test -e /tmp/escaped; echo $?")).toEqual(["1"]);
  const tunnel = await start("ssh", ["-n", "-W", "127.0.0.1:22", ...guest.ssh]).exited;
  expect(tunnel).toMatchObject({ status: 255, stdout: "", stderr: expect.stringContaining("forwarding failed") });
});
