/** Adapters that are named, missing, replugged or taken by another server. */
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { type SharedWire, sharedWire } from "../rigs/wire/shared.js";
import { scratch } from "../support/process.js";
import { startRemote } from "./remote.js";

vi.setConfig({ testTimeout: 60_000 });

const SOON = { timeout: 20_000 };
const SENSOR = "i2c1/0/0x72/1/0x48";
const devices = { "i2c1/0/0x72": "pca9548", [SENSOR]: "lm75" };
const boardWith = (controller: object) => ({ controllers: { i2c1: { linux: 1, ...controller } }, devices });
const UNAVAILABLE = { reason: "CONTROLLER_UNAVAILABLE" };

/** Puts an adapter in sysfs, and returns what takes it out. */
function plugIn({ sysfsRoot }: SharedWire, bus: number, name: string, device: string): () => void {
  const folder = join(sysfsRoot, "devices", device, `i2c-${bus}`);
  const link = join(sysfsRoot, "bus/i2c/devices", `i2c-${bus}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "name"), `${name}\n`);
  symlinkSync(folder, link);
  return () => rmSync(link);
}

test("after a replug the muxes are written again, however long they are trusted", async () => {
  const wire = sharedWire();
  const { client } = await wire.serve(boardWith({ "trust-ms": 3_600_000 }));
  const read = () => client.device(SENSOR).readWord(0);
  expect(await read()).toBe(0x800e);
  wire.turn({ unplugged: true });
  await expect(read()).rejects.toMatchObject(UNAVAILABLE);
  wire.replug();
  wire.transfer(0x72, { write: [0x80] });
  expect(await read()).toBe(0x800e);
});

test("an idle server lets go of an adapter that has gone, and its first read of the new one works", async () => {
  const wire = sharedWire();
  const server = await wire.serve({
    ...boardWith({ "trust-ms": 3_600_000 }),
    devices: { ...devices, "i2c1/0/0x72": { part: "pca9548", idle: "keep" } },
  });
  const read = () => server.client.device(SENSOR).readWord(0);
  expect(await read()).toBe(0x800e);
  wire.replug();
  wire.transfer(0x72, { write: [0x80] });
  await server.printed(/i2c-1 has gone/, "stderr");
  expect(await read()).toBe(0x800e);
});

test("an optional controller may be absent, hides only what is itself optional, and is used when it comes", async () => {
  const wire = sharedWire({ unplugged: true });
  await expect(wire.serve(boardWith({}))).rejects.toThrow(/optional: true/);
  const spare = { "i2c1/0/0x72/1/0x49": { part: "lm75", optional: true } };
  const { client } = await wire.serve({ ...boardWith({ optional: true }), devices: { ...devices, ...spare } });
  expect(await client.readSensors()).toMatchObject([{ path: SENSOR, error: UNAVAILABLE }]);
  await expect(client.device(SENSOR).readWord(0)).rejects.toMatchObject({ ...UNAVAILABLE, wireTouched: false });
  wire.replug();
  await expect.poll(() => client.readSensors(), SOON).toMatchObject([{ value: 14.5 }, { value: 15.5 }]);
});

test("the loss of a controller that is not optional is an error even on an optional device", async () => {
  const wire = sharedWire();
  const { client } = await wire.serve({ devices: { ...devices, [SENSOR]: { part: "lm75", optional: true } } });
  wire.turn({ unplugged: true });
  expect(await client.readSensors()).toMatchObject([{ path: SENSOR, error: UNAVAILABLE }]);
});

test("a named adapter is followed to its new number, and given its timeout there", async () => {
  const wire = sharedWire();
  const unplug = plugIn(wire, 5, "i2c-tiny-usb at bus 001 device 004", "usb1/1-2/1-2:1.0");
  const { client } = await wire.serve(boardWith({ linux: { name: "i2c-tiny-usb*" }, "timeout-ms": 200 }));
  expect(await client.device("5/0x72").receiveByte()).toBe(0);
  unplug();
  wire.replug();
  plugIn(wire, 9, "i2c-tiny-usb at bus 001 device 007", "usb1/1-2/1-2:1.0");
  await expect.poll(() => client.readSensors(), SOON).toMatchObject([{ value: 14.5 }]);
  expect(wire.transfers().at(-1)?.bus).toBe(9);
  expect([wire.timeoutMs(5), wire.timeoutMs(9)]).toEqual([200, 200]);
  await expect(client.device("5/0x72").receiveByte()).rejects.toMatchObject({ reason: "NOT_FOUND" });
});

test("a name that fits two adapters is refused, and a device tells them apart", async () => {
  const wire = sharedWire();
  plugIn(wire, 5, "CP2112 SMBus Bridge", "usb1/1-2/1-2:1.0");
  plugIn(wire, 6, "CP2112 SMBus Bridge", "usb1/1-21/1-21:1.0");
  const remote = startRemote(wire, "addon");
  await expect(remote.call("open", 1, { optional: true }, { name: "CP2112*" })).rejects.toThrow(/i2c-5.*i2c-6.*device/);
  await expect(remote.call("open", 1, {}, { name: "CP2112" })).rejects.toThrow(/not in sysfs.*CP2112 SMBus Bridge/);
  expect(await remote.call("open", 1, {}, { device: "1-2" })).toMatchObject({ description: "/dev/i2c-5" });
  expect(await remote.call("open", 2, {}, { device: "/sys/devices/usb1/1-21/" })).toMatchObject({
    description: "/dev/i2c-6",
  });
  await expect(remote.call("open", 5)).rejects.toThrow(/declared twice/);
});

test("a number that another kind of adapter has taken is not used", async () => {
  const wire = sharedWire();
  const { client } = await wire.serve(boardWith({}));
  wire.replug();
  wire.sysfs("i2c-1/name", "AUX A/DDI A/PHY A\n");
  const message = () =>
    client
      .device(SENSOR)
      .readWord(0)
      .catch((error: Error) => error.message);
  await expect.poll(message, SOON).toMatch(/is now "AUX A/);
  expect(wire.newTraffic()).toEqual([]);
});

test("the timeout is a property, which is checked and kept", async () => {
  const wire = sharedWire();
  const args = ["--state-dir", scratch()];
  const first = await wire.serve(boardWith({}), { args });
  expect(wire.timeoutMs()).toBe(0);
  await expect(first.client.setProperty("i2c1", "timeout-ms", 5)).rejects.toThrow(/10 to 60000/);
  await first.client.setProperty("i2c1", "timeout-ms", 35);
  expect(wire.timeoutMs()).toBe(40);
  first.child.kill();
  await first.exited;
  await wire.serve(boardWith({ "timeout-ms": 500 }), { args });
  expect(wire.timeoutMs()).toBe(40);
});

test.each([
  ["the addon", {}, {}],
  ["koffi", { BUSWAY_ADDON: "off" }, { BUSWAY_ADDON: "off" }],
  ["one of each", {}, { BUSWAY_ADDON: "off" }],
])("with %s, a second server is refused, and told which process has the adapter", async (_, firstEnv, env) => {
  const wire = sharedWire();
  const first = await wire.serve(boardWith({}), { env: firstEnv });
  const refusal = new RegExp(`already served by process ${first.child.pid}\\b.*allow-shared`);
  await expect(wire.serve(boardWith({ optional: true }), { env })).rejects.toThrow(refusal);
  await wire.serve(boardWith({ "allow-shared": true }), { env });
  first.child.kill("SIGKILL");
  await first.exited;
  const next = await wire.serve(boardWith({}), { env });
  expect(await next.client.device(SENSOR).readWord(0)).toBe(0x800e);
});
