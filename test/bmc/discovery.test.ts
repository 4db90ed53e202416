import { expect, test } from "vitest";
import { serveOnBmc, THROUGH_RELAY } from "./setup.js";

const guest = serveOnBmc(undefined);
const value = async (path: string) =>
  (await guest.client.readSensors(path)).map((reading) => reading.error?.message ?? reading.value);

test("with no board file, the tree shows the kernel's mux and its bound devices", async () => {
  const { status, stdout } = await guest.cli("tree");
  expect([status, stdout]).toEqual([0, expect.stringMatching(/0x70 pca9548.*pca954x.*0x4d lm75/s)]);
  expect((await guest.client.tree("i2c3/0/0x70/5")).ports).toMatchObject([{ bus: 21 }]);
});

test("the kernel-bound sensor is read through hwmon, and its driver is named", async () => {
  const { output } = await guest.bmc.shell("cat /sys/bus/i2c/devices/8-004d/hwmon/*/temp1_input");
  expect(await value("i2c8")).toEqual([Number(output) / 1000]);
  await expect(guest.client.device("i2c8/0/0x4d").readWord(0)).rejects.toMatchObject({
    reason: "KERNEL_OWNED",
    message: expect.stringContaining('"lm75"'),
  });
});

test("the kernel-bound EEPROM is read and written through sysfs", async () => {
  await guest.client.eeprom("i2c7/0/0x50").write(3, [0x62, 0x75, 0x73]);
  expect(
    (await guest.bmc.shell("dd if=/sys/bus/i2c/devices/7-0050/eeprom bs=3 skip=1 count=1 2>/dev/null")).output.trim(),
  ).toBe("bus");
});

test("after device add, the temperatures behind the kernel's mux and behind our own are right", async () => {
  const sensors = {
    "temp-f": ["i2c3/0/0x70/0/0x48", 21.5],
    "temp-g": ["i2c3/0/0x70/5/0x48", -8],
    "temp-a": ["i2c1/0/0x72/1/0x48", 33],
    "temp-b": ["i2c1/0/0x73/1/0x48", 44.5],
  } as const;
  for (const mux of ["0x72", "0x73"]) expect((await guest.cli(`device add i2c1/0/${mux} pca9548`)).status).toBe(0);
  for (const [name, [path, celsius]] of Object.entries(sensors)) {
    await guest.bmc.set(name, "temperature", celsius * 1000);
    await guest.client.addDevice(path, { part: "tmp105" });
  }
  for (const [path, celsius] of Object.values(sensors)) expect(await value(path)).toEqual([celsius]);
  expect((await guest.cli("get -y 21 0x48 0x00 w")).stdout).toBe("0x00f8\n");
});

test("a hold on one kernel channel makes a client of another wait", async () => {
  const hold = await guest.client.lock("i2c3/0/0x70/0", { idleMs: 60_000 });
  let waiter: Promise<unknown> | undefined;
  const queued = await new Promise(
    (onQueued) => (waiter = guest.client.withLock("21", (inner) => inner.device("21/0x48").readByte(0), { onQueued })),
  );
  expect(queued).toMatchObject({ controller: "i2c3", holder: { grantId: hold.grantId } });
  await hold.release();
  expect(await waiter).toBe(0xf8);
});

test("drivers that are unbound and bound while the server runs are noticed", async () => {
  const driver = (name: string, action: string, id: string) =>
    guest.bmc.shell(`echo ${id} >/sys/bus/i2c/drivers/${name}/${action}`);
  await driver("lm75", "unbind", "8-004d");
  expect(await guest.client.readSensors("i2c8")).toMatchObject([{ name: "temp", value: expect.any(Number) }]);
  await driver("lm75", "bind", "8-004d");
  expect(await guest.client.readSensors("i2c8")).toMatchObject([{ name: "temp1", value: expect.any(Number) }]);

  await driver("pca954x", "unbind", "3-0070");
  expect(await value("i2c3/0/0x70/5")).toEqual([expect.stringContaining("no longer bound")]);
  await driver("pca954x", "bind", "3-0070");
  expect(await value("i2c3")).toEqual([21.5, -8]);
});

if (THROUGH_RELAY) {
  test("the BMC has no Node, and the relay takes under 2 MB with every controller in use", async () => {
    expect((await guest.bmc.shell("find / -xdev -name node")).output).toBe("");
    const { controllers } = await guest.client.tree();
    expect(controllers).toHaveLength(14);
    for (const { name } of controllers) await guest.client.scan(`${name}/0`, { first: 0x30, last: 0x30 });
    const { output } = await guest.bmc.shell("grep VmRSS /proc/$(pidof busway-relay)/status");
    console.log(output);
    expect(Number(/(\d+) kB/.exec(output)?.[1])).toBeLessThan(2000);
  });
} else {
  test("the bundle uses its addon, and its memory is printed for the docs", async () => {
    const { output } = await guest.bmc.shell(
      "cd /proc/$(pidof node); grep VmRSS status; grep -m1 -o 'i2c-runner.*' maps",
    );
    console.log(output);
    expect(output).toContain("i2c-runner-arm.node");
  });
}
