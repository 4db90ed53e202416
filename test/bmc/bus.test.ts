import { expect, test } from "vitest";
import { habitsOf } from "../../src/server/backends/linux/i2c/habits.js";
import { startCli } from "../support/process.js";
import { serveOnBmc } from "./setup.js";

const SENSORS = [
  { label: "temp-a", path: "i2c1/0/0x72/1/0x48", celsius: 31.5, word: "0x801f" },
  { label: "temp-b", path: "i2c1/0/0x73/1/0x48", celsius: 42, word: "0x002a" },
  { label: "temp-d", path: "i2c1/0/0x72/2/0x74/0/0x48", celsius: -12.5, word: "0x80f3" },
  { label: "temp-e", path: "i2c1/0/0x72/2/0x74/3/0x48", celsius: 77, word: "0x004d" },
];

const guest = serveOnBmc({
  version: 1,
  controllers: { i2c1: { linux: 1 }, i2c8: { linux: 8 } },
  devices: {
    "i2c1/0/0x54": { part: "at24c32", label: "fru" },
    "i2c1/0/0x72": "pca9548",
    "i2c1/0/0x73": "pca9548",
    "i2c1/0/0x72/2/0x74": "pca9546",
    ...Object.fromEntries(SENSORS.map(({ path, label }) => [path, { part: "tmp105", label }])),
  },
});

async function setTemperatures() {
  for (const { label, celsius } of SENSORS) await guest.bmc.set(label, "temperature", celsius * 1000);
}

test("the SDK reads each of four sensors at 0x48, in every order", async () => {
  await setTemperatures();
  const order = SENSORS.flatMap((first) => SENSORS.flatMap((second) => [first, second]));
  const reads = await Promise.all(
    order.map(({ label }) => guest.client.device(label).transfer({ write: [0], read: 2 })),
  );
  expect(reads.map((bytes) => Buffer.from(bytes).readInt16BE() / 256)).toEqual(order.map(({ celsius }) => celsius));
});

test("the CLI reads each of them by its path", async () => {
  await setTemperatures();
  for (const { path, word } of SENSORS) {
    expect(await guest.cli(`get ${path} 0 w`)).toEqual({ status: 0, stdout: `${word}\n`, stderr: "" });
  }
});

async function inGuest(command: string): Promise<string[]> {
  const { status, output } = await guest.bmc.shell(command);
  expect(status, output).toBe(0);
  return output.trim().split(/\s+/);
}

const muxRegisters = () => inGuest("/usr/sbin/i2cget -y 1 0x72; /usr/sbin/i2cget -y 1 0x73");
const SOON = { timeout: 60_000, interval: 500 };

test("the kernel's own tool sees the muxes set for a hold's last path and no other, and closed once it is idle", async () => {
  const hold = await guest.client.lock("i2c1", { idleMs: 60_000 });
  await hold.device("temp-e").readWord(0);
  await hold.device("temp-b").readWord(0);
  expect(await muxRegisters()).toEqual(["0x00", "0x02"]);
  await hold.release();
  await expect.poll(muxRegisters, SOON).toEqual(["0x00", "0x00"]);
});

test.each([
  { mux: "0x73", exposed: "0x002a", label: "temp-a", word: 0x801f },
  { mux: "0x72", exposed: "0x801f", label: "temp-b", word: 0x002a },
])("after i2cset opens $mux while the server is idle, $label is still right", async (move) => {
  await setTemperatures();
  await guest.client.device(move.label).readWord(0);
  await expect.poll(muxRegisters, SOON).toEqual(["0x00", "0x00"]);
  const open = `/usr/sbin/i2cset -y 1 ${move.mux} 0x02 && /usr/sbin/i2cget -y 1 0x48 0 w`;
  expect(await inGuest(open)).toEqual([move.exposed]);
  expect(await guest.client.device(move.label).readWord(0)).toBe(move.word);
});

test("the kernel's name for the adapter is one whose errors are known", async () => {
  const [name] = await inGuest("cat /sys/bus/i2c/devices/i2c-1/name");
  expect(habitsOf(name)).not.toBe(habitsOf(undefined));
});

test("the EEPROM gives back what the SDK and the CLI wrote", async () => {
  const fru = guest.client.device("fru");
  await fru.transfer({ write: [0x01, 0x20, 0xde, 0xad] });
  expect((await guest.cli("transfer fru w4 0x01 0x22 0xbe 0xef")).status).toBe(0);
  expect([...(await fru.transfer({ write: [0x01, 0x20], read: 4 }))]).toEqual([0xde, 0xad, 0xbe, 0xef]);
  expect((await guest.cli("transfer fru w2 0x01 0x20 r4")).stdout).toBe("0xde 0xad 0xbe 0xef\n");
  expect((await guest.bmc.shell("/usr/sbin/i2ctransfer -y 1 w2@0x54 0x01 0x20 r4")).output).toContain(
    "0xde 0xad 0xbe 0xef",
  );
});

test("an address that a kernel driver has is refused, and a scan says so", async () => {
  const owned = guest.client.device("i2c8/0/0x4d");
  const refusal = { reason: "KERNEL_OWNED", path: "i2c8/0/0x4d", wireTouched: false };
  await expect(owned.readWord(0)).rejects.toMatchObject(refusal);
  await expect(owned.transfer({ write: [0], read: 2 })).rejects.toMatchObject(refusal);
  expect(await guest.cli("get i2c8/0/0x4d 0 w")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("KERNEL_OWNED"),
  });
  expect((await guest.client.scan("i2c8/0", { first: 0x4d, last: 0x4d }))[0x4d]?.result).toBe("kernel-owned");
});

test("a scan behind two muxes finds the sensor there, and tells it from what is upstream", async () => {
  const found = (await guest.client.scan("i2c1/0/0x72/2/0x74/3")).filter(({ result }) => result === "found");
  expect(found.map(({ address, upstream }) => [address, upstream])).toEqual([
    [0x48, false],
    [0x54, true],
    [0x72, true],
    [0x73, true],
    [0x74, true],
  ]);
});

test("a killed holder's bus passes on", async () => {
  await setTemperatures();
  const holder = startCli(["--server", guest.address, "lock", "i2c1", "--", "sh", "-c", "echo held; read line"]);
  await holder.printed(/held/);
  const hold = await guest.client.lock("i2c1", { onQueued: () => holder.child.kill("SIGKILL") });
  holder.child.stdin.end();
  expect(hold.previous).toMatchObject([{ controller: "i2c1", ending: "disconnected" }]);
  expect(await hold.device("temp-a").readWord(0)).toBe(0x801f);
  await hold.release();
});

test("the adapter's driver can be unbound under an idle server, which works again once it is bound", async () => {
  await setTemperatures();
  const [device] = await inGuest("basename $(dirname $(readlink /sys/bus/i2c/devices/i2c-1))");
  const driver = "/sys/bus/platform/drivers/aspeed-i2c-bus";
  const read = () => guest.client.device("temp-a").readWord(0);
  // This returns only once the server has closed its descriptor.
  await inGuest(`echo ${device} >${driver}/unbind`);
  await expect(read()).rejects.toMatchObject({ reason: "CONTROLLER_UNAVAILABLE", wireTouched: false });
  await inGuest(`echo ${device} >${driver}/bind`);
  expect(await read()).toBe(0x801f);
});
