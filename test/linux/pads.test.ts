/** A pin whose pad may belong to another function. The simulator's pins stand in for a chip that would give it up. */
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { namesGpio, requestsAreSafe } from "../../src/server/backends/linux/gpio/pads.js";
import { LOCAL_SYSFS } from "../../src/server/backends/linux/local/sysfs.js";
import { busway, scratch, scratchFile } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

async function rackWithPads(options = {}) {
  const gpio = { soc: { simulated: {}, pins: { 1: "LED" } } };
  const rack = await startRack(
    boardOf({}, undefined, { gpio, dpios: { button: { pin: "soc/2", read: true } } }),
    options,
  );
  const { provider } = rack.server.board.gpio.controllers.get("soc");
  provider.mayTakePad = () => true;
  const uses = [vi.spyOn(provider.pins, "attributes"), vi.spyOn(provider.pins, "apply"), vi.spyOn(provider, "retain")];
  return { ...rack, requests: () => uses.flatMap(({ mock }) => mock.calls).length };
}

const UNNAMED = { reason: "PIN_UNNAMED", wireTouched: false, message: expect.stringContaining("allow-unnamed: true") };

test("an unnamed pin is not requested without force, and one that the board file names is", async () => {
  const rack = await rackWithPads();
  const client = await rack.connect();
  await expect(client.pin("soc/0").get()).rejects.toMatchObject(UNNAMED);
  await expect(client.pin("soc/0").set({ output: "low" })).rejects.toMatchObject(UNNAMED);
  await expect(client.defineDpio("soc/3", "spare", { read: true })).rejects.toMatchObject(UNNAMED);
  const mux = { part: "pca9548", reset: "soc/4" };
  await expect(client.addDevice("i2c1/0/0x70", mux)).rejects.toMatchObject(UNNAMED);
  expect(rack.requests()).toBe(0);
  await client.defineDpio("soc/3", "spare", { read: true }, { force: true });
  await client.pin("soc/0").set({ output: "low" }, { force: true });
  expect((await client.pin("soc/0").get({ force: true })).attributes).toContainEqual(
    expect.objectContaining({ name: "output", value: "low" }),
  );
  expect(await client.pin("soc/1").get()).toMatchObject({ name: "LED" });
  expect(await client.pin("soc/2").get()).toMatchObject({ dpio: "button" });
});

test("the command line has --force", async () => {
  const { address } = await rackWithPads();
  const lines = ["gpio get soc/0", "gpio get --force soc/0", "gpio set -f soc/0 output=low"];
  const results = await Promise.all(lines.map((line) => busway(address, line)));
  expect(results.map(({ status }) => status)).toEqual([1, 0, 0]);
});

test("force needs admin on the pin", async () => {
  const tenants = { root: ROOT_GRANTS, user: [{ gpio: "soc", allow: ["read", "write", "configure"] }] };
  const rack = await rackWithPads({ access: scratchFile("access.json", accessOf(tenants)) });
  const pin = (await rack.connect({ token: "user" })).pin("soc/0");
  await expect(pin.get({ force: true })).rejects.toMatchObject({ reason: "PERMISSION_DENIED" });
  await expect(pin.set({ output: "low" }, { force: true })).rejects.toMatchObject({ reason: "PERMISSION_DENIED" });
  expect(rack.requests()).toBe(0);
  expect(await (await rack.connect({ token: "root" })).pin("soc/0").get({ force: true })).toMatchObject({ number: 0 });
});

test("a name in the device tree vouches for a pad, unless it is a bus signal's", () => {
  expect(["", "SDA1", "ID_SCL", "TXD0", "SPI_MOSI", "SPI_CE0_N", "i2c3-sda"].filter(namesGpio)).toEqual([]);
  const gpios = ["GPIO5", "HOST_RESET_N", "SDA_MUX_SEL", "PCIE0_N", "power-button"];
  expect(gpios.filter(namesGpio)).toEqual(gpios);
});

test.each([
  ["1e780000.gpio", "aspeed-gpio", true],
  ["3-0020", "pca953x", true],
  ["pinctrl-bcm2711", "pinctrl-bcm2835", false],
  ["gpio@f0010000", "npcm7xx-pinctrl", false],
])("requests on %s, of the driver %s, are safe: %s", (label, driver, isSafe) => {
  const root = scratch();
  for (const folder of ["devices/chip/gpiochip0", "bus/gpio/devices", driver])
    mkdirSync(join(root, folder), { recursive: true });
  symlinkSync(join(root, "devices/chip/gpiochip0"), join(root, "bus/gpio/devices/gpiochip0"));
  symlinkSync(join(root, driver), join(root, "devices/chip/driver"));
  vi.stubEnv("BUSWAY_SYSFS", root);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(requestsAreSafe(LOCAL_SYSFS, { label, file: "/dev/gpiochip0" })).toBe(isSafe);
});
