/** Muxes on the modelled wire, which shares no code with the drivers or the simulator. */
import { describe, expect, test, vi } from "vitest";
import { sharedWire } from "../rigs/wire/shared.js";

const PCA = { "i2c1/0/0x72": "pca9548", "i2c1/0/0x72/1/0x48": "lm75", "i2c1/0/0x72/1/0x50": "at24c02" };
const LTC = { "i2c1/0/0x44": "ltc4306", "i2c1/0/0x44/1/0x4c": "lm75", "i2c1/0/0x44/2/0x4c": "lm75" };
/** Long enough that nothing in a test can be put down to its running out. */
const TRUSTING = { i2c1: { linux: 1, "trust-ms": 60_000 } };

const celsius = async (client, path: string) => {
  const [reading] = await client.readSensors(path);
  return reading.error ?? reading.value;
};

test("a real controller's muxes are closed when it falls idle, and at shutdown", async () => {
  const wire = sharedWire();
  const { client, child, exited } = await wire.serve({ devices: PCA });
  const control = () => wire.transfer(0x72, { read: 1 })[0];
  expect(await celsius(client, "i2c1/0/0x72/1/0x48")).toBe(14.5);
  await vi.waitUntil(() => control() === 0, { timeout: 20_000, interval: 200 });

  const hold = await client.lock("i2c1");
  await celsius(hold, "i2c1/0/0x72/1/0x48");
  expect(control()).toBe(0x02);
  child.kill("SIGTERM");
  expect([(await exited).status, control()]).toEqual([0, 0]);
});

test("an EEPROM write goes to the part that was named, although another process has just moved the mux", async () => {
  const wire = sharedWire();
  const { client } = await wire.serve({ controllers: TRUSTING, devices: PCA });
  const hold = await client.lock("i2c1");
  const rom = hold.eeprom("i2c1/0/0x72/1/0x50");
  await rom.read(0, 1);
  wire.transfer(0x72, { write: [0x08] });
  await rom.write(0, Uint8Array.of(1, 2));
  const contents = (control: number) => {
    wire.transfer(0x72, { write: [control] });
    return wire.transfer(0x50, { write: [0], read: 2 });
  };
  expect([contents(0x02), contents(0x08)]).toEqual([
    [1, 2],
    [0xa3, 0xa3],
  ]);
});

describe("an LTC4306", () => {
  test("that declines a port gives an error that names it, and connects once the port is mended", async () => {
    const wire = sharedWire({ ltcLow: 2 });
    const { client } = await wire.serve({ controllers: TRUSTING, devices: LTC });
    expect(await celsius(client, "i2c1/0/0x44/1/0x4c")).toBe(21);
    expect(await celsius(client, "i2c1/0/0x44/2/0x4c")).toMatchObject({
      reason: "MUX_FAILED",
      hop: "i2c1/0/0x44",
      message: expect.stringContaining("did not connect port 2"),
    });
    wire.turn({ ltcLow: 0 });
    expect(await celsius(client, "i2c1/0/0x44/2/0x4c")).toBe(62);
  });

  test("is set again after a write to its mass-write address", async () => {
    const { client } = await sharedWire().serve({ controllers: TRUSTING, devices: LTC });
    const [sensor, neighbour] = [client.device("i2c1/0/0x44/1/0x4c"), client.device("i2c1/0/0x44/1/0x5d")];
    const results = await client.batch([
      sensor.steps.readByte(0),
      neighbour.steps.writeByte(3, 0x40),
      sensor.steps.readByte(0),
    ]);
    expect([results[0], results[2]]).toEqual([21, 21]);
  });
});
