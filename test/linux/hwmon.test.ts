/** Devices that a kernel driver owns, in a made-up sysfs. A file that holds `errno N` fails to read with that. */
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { LOCAL_SYSFS } from "../../src/server/backends/linux/local/sysfs.js";
import { KernelDevice } from "../../src/server/backends/linux/sysfs/devices.js";
import { fileFailure } from "../../src/server/backends/linux/sysfs/failure.js";
import { kernelSensors } from "../../src/server/backends/linux/sysfs/hwmon.js";
import { Sysfs } from "../../src/server/backends/linux/sysfs/sysfs.js";
import { scratch } from "../support/process.js";

const sysfs = new Sysfs(LOCAL_SYSFS.layout, {
  ...LOCAL_SYSFS.files,
  async read(...args) {
    const content = await LOCAL_SYSFS.files.read(...args);
    const errno = /^errno (\d+)/.exec(Buffer.from(content).toString())?.[1];
    if (errno) throw Object.assign(new Error("the driver failed"), { errno: -errno });
    return content;
  },
});

function deviceWith(files, { name = "1-0048", driver = "lm75" } = {}) {
  const folder = join(scratch(), name);
  mkdirSync(join(folder, "..", driver), { recursive: true });
  mkdirSync(folder);
  symlinkSync(`../${driver}`, join(folder, "driver"));
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), Buffer.isBuffer(content) ? content : `${content}\n`);
  }
  return new KernelDevice(sysfs, folder);
}

const inHwmon = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, value]) => [`hwmon/hwmon2/${name}`, value]));

async function readings(files) {
  const measurements = await kernelSensors(deviceWith(files)).read();
  return measurements.map(({ name, kind, value, error }) => `${name} ${kind} ${error?.reason ?? value}`);
}

test.each([
  ["hwmonN", { "hwmon/hwmon2/temp1_input": 21500 }],
  ["the device's own folder", { "hwmon/hwmon2/uevent": "", temp1_input: 21500 }],
  ["a child device", { "pmic-adc.0/hwmon/hwmon7/temp1_input": 21500 }],
  ["a power supply", { "power_supply/battery/hwmon4/temp1_input": 21500 }],
])("files are found in %s, and not behind a mux's channel", async (_, files) => {
  const behind = { "i2c-9/9-0048/hwmon/hwmon9/temp2_input": 99000 };
  expect(await readings({ ...files, ...behind })).toEqual(["temp1 temperature 21.5"]);
});

test("every kind of value is read, in our units", async () => {
  const files = { in0_input: 1200, cpu0_vid: 1350, curr1_input: 250, fan10_input: 900, fan2_input: 800 };
  const power = { power1_average: 2500000, power2_input: 1000000, power2_average: 7, power2_average_interval: 5 };
  expect(await readings(inHwmon({ ...files, ...power }))).toEqual([
    ...["cpu0 voltage 1.35", "curr1 current 0.25", "fan2 fan 800", "fan10 fan 900", "in0 voltage 1.2"],
    ...["power1 power 2.5", "power2 power 1"],
  ]);
});

test.each([
  [11, "NOT_READY"],
  [61, "NOT_READY"],
  [6, "ADDRESS_NACK"],
  [5, "IO_ERROR"],
  [74, "PEC_MISMATCH"],
  [19, "KERNEL_DRIVER_FAILED"],
  [22, "KERNEL_DRIVER_FAILED"],
  [95, "KERNEL_DRIVER_FAILED"],
])("errno %d on one channel is %s there, and the next is still read", async (errno, reason) => {
  const files = inHwmon({ temp1_input: `errno ${errno}`, temp2_input: 1000 });
  expect(await readings(files)).toEqual([`temp1 temperature ${reason}`, "temp2 temperature 1"]);
});

test("a value is withheld if its fault flag is set or cannot be read", async () => {
  const files = { temp1_input: "errno 61", temp1_fault: 1, temp2_input: 1000, temp2_fault: "errno 5" };
  expect(await readings(inHwmon(files))).toEqual(["temp1 temperature DEVICE_FAULT", "temp2 temperature IO_ERROR"]);
});

test("after a timeout the channels before it are kept, and those after it are reported and not waited for", async () => {
  expect(await readings(inHwmon({ in1_input: 1000, in2_input: "errno 110", in3_input: 3000 }))).toEqual([
    "in1 voltage 1",
    "in2 voltage BUS_TIMEOUT",
    "in3 voltage BUS_TIMEOUT",
  ]);
});

test("a device that is dead, or has every channel turned off, is one error", async () => {
  const dead = readings(inHwmon({ in1_input: "errno 6", in2_input: "errno 6" }));
  await expect(dead).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
  await expect(readings(inHwmon({ in1_input: 0, in1_enable: 0 }))).rejects.toMatchObject({ reason: "NOT_READY" });
  expect(await readings(inHwmon({ in1_input: 0, in1_enable: 0, in2_input: 5 }))).toEqual(["in2 voltage 0.005"]);
});

test("a driver that is unbound in the middle of a round is not taken for a failed sensor", async () => {
  const device = deviceWith(inHwmon({ in1_input: 1 }));
  const sensors = kernelSensors(device);
  rmSync(join(device.folder, "hwmon"), { recursive: true });
  expect(await sensors.read()).toMatchObject([{ error: { reason: "KERNEL_OWNED" } }]);
});

test("at24's ETIMEDOUT is no bus fault", async () => {
  const error = Object.assign(new Error(), { errno: -110 });
  expect(await fileFailure(sysfs, "eeprom", "eeprom", error)).toMatchObject({
    reason: "KERNEL_DRIVER_FAILED",
    wireTouched: true,
  });
});

const cell = (value) => Buffer.from(Int32Array.of(value).buffer).reverse();
const DISCONNECT = { "of_node/i2c-mux-idle-disconnect": "" };

test.each([
  ["1-0070", "pca954x", { idle_state: -2 }, true],
  ["1-0070", "pca954x", { idle_state: -1, ...DISCONNECT }, false],
  ["1-0070", "pca954x", { idle_state: 1 }, false],
  ["1-0044", "ltc4306", DISCONNECT, true],
  ["1-0044", "ltc4306", { "of_node/idle-state": cell(7) }, false],
  ["1-0074", "pca9541", {}, true],
  ["riser", "i2c-mux-gpio", { "of_node/idle-state": cell(3) }, true],
  ["riser", "i2c-mux-gpio", { "of_node/idle-state": cell(1) }, false],
  ["riser", "i2c-mux-gpio", { "of_node/idle-state": cell(-1) }, false],
  ["riser", "i2c-mux-gpio", DISCONNECT, false],
  ["riser", "i2c-mux-pinctrl", { "of_node/pinctrl-names": Buffer.from("a\0b\0idle\0") }, true],
  ["riser", "i2c-mux-pinctrl", { "of_node/pinctrl-names": Buffer.from("a\0b\0") }, false],
])("the mux %s of %s with %j disconnects when idle: %s", (name, driver, files, disconnects) => {
  const device = deviceWith({ "channel-0": "", "channel-1": "", ...files }, { name, driver });
  expect(device.disconnectsWhenIdle).toBe(disconnects);
});

test.each([
  [{ temp1_max: 90000, temp1_min: 0, temp1_crit: 0, temp1_alarm: 0 }, []],
  [{ temp1_max: 80000, temp1_alarm: 1 }, ["temp1-high warning"]],
  [{ temp1_max: 80000, temp1_max_alarm: 1, temp1_crit_alarm: 1 }, ["temp1-high critical"]],
  [{ temp1_lcrit: 86000, temp1_label: "CPU" }, ["CPU-low critical"]],
  [{ temp1_alarm: 1 }, ["temp1-alarm warning"]],
  [{ temp1_max: "errno 5", temp1_emergency_alarm: 1 }, ["temp1-high critical", "temp1-limits unknown"]],
  [{ temp1_crit_alarm: "errno 5" }, ["temp1-alarms unknown"]],
])("at 85 °C, %j gives the alarms %j", async (files, expected) => {
  const { alarms } = await kernelSensors(deviceWith(inHwmon({ temp1_input: 85000, ...files }))).inspect();
  expect(alarms.map(({ name, state }) => `${name} ${state}`)).toEqual(expected);
});
