/** A made-up sysfs beside the modelled wire. Buses 2 and 3 pose as the channels of a kernel mux on bus 1. */
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { connect } from "busway";
import { describe, expect, onTestFinished, test } from "vitest";
import { buildDynamicRelay } from "../../scripts/relay.js";
import { SAMPLE_FRU } from "../decode/images.js";
import { parseWireLog, wireEnv } from "../rigs/wire/wire.js";
import { busway, scratch, scratchFile, serve } from "../support/process.js";

/** Through a relay, some changes take a moment to be seen. */
const SOON = { timeout: 30_000 };

function makeMachine(way: string) {
  const root = scratch();
  const at = (path: string) => join(root, "bus/i2c/devices", path);
  const put = (path: string, content: string | Uint8Array) => {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), content);
  };
  const bind = (id: string, driver: string) => {
    mkdirSync(join(root, driver), { recursive: true });
    symlinkSync(join(root, driver), at(`${id}/driver`));
  };
  const mux = (id: string, buses: number[], idle = "-1") => {
    put(`${id}/name`, "pca9543\n");
    put(`${id}/idle_state`, `${idle}\n`);
    bind(id, "pca954x");
    for (const [channel, bus] of buses.entries()) {
      put(`i2c-${bus}/name`, `i2c-${id.split("-")[0]}-mux (chan_id ${channel})\n`);
      symlinkSync(at(`i2c-${bus}`), at(`${id}/channel-${channel}`));
    }
  };
  put("i2c-1/name", "controller\n");
  mux("1-0070", [2, 3]);
  const log = join(root, "wire.log");
  const relay = async () => (way === "locally" ? [] : ["--relay", await buildDynamicRelay()]);
  const start = async (board?: object, owned = -1) => {
    const args = board ? ["--board", scratchFile("board.json", { version: 1, ...board })] : [];
    const server = await serve([...args, ...(await relay())], { ...wireEnv({ log, owned }), BUSWAY_SYSFS: root });
    const client = await connect(server.address);
    onTestFinished(() => client.close());
    return { ...server, client };
  };
  const traffic = () =>
    parseWireLog(readFileSync(log, "utf8")).map(({ bus, messages }) => `${bus} ${messages.join(" ")}`);
  return { root, at, put, bind, mux, relay, start, traffic };
}

describe.each(["locally", "through a relay"])("%s", (way) => {
  const machine = () => makeMachine(way);

  test("with no board file the tree comes from sysfs, with nothing on the wire, and a kernel mux is never written to", async () => {
    const { put, start, traffic } = machine();
    put("3-0060/name", "regulator\n");
    put("3-0060/of_node/label", "vr\0");
    const { client, address } = await start();
    expect(await client.tree()).toMatchObject({
      ports: [{ path: "i2c1/0", bus: 1 }, { bus: 2 }, { path: "i2c1/0/0x70/1", bus: 3 }],
      devices: [
        { path: "i2c1/0/0x70", kernelDriver: "pca954x", mux: { state: "kernel" } },
        { path: "i2c1/0/0x70/1/0x60", label: "vr" },
      ],
    });
    expect(traffic()).toEqual([]);
    expect([await client.device("vr").readWord(0x88), (await busway(address, "get 2 0x60 0x88 w")).stdout]).toEqual([
      0xf030,
      "0xf030\n",
    ]);
    expect(traffic()).toEqual(["3 w1@60:88 r2@60:30f0", "2 w1@60:88 r2@60:30f0"]);
  });

  test("our mux works behind the kernel's, and the arrangements that are not safe are refused", async () => {
    const { start, traffic } = machine();
    const { client } = await start({
      discover: true,
      devices: { "i2c1/0/0x70/0/0x72": "pca9548", "i2c1/0/0x70/0/0x72/1/0x48": "lm75" },
    });
    expect(await client.readSensors()).toMatchObject([{ value: 14.5 }]);
    expect(traffic()).toEqual(["2 w1@72:02", "2 w1@48:00 r2@48:0e80"]);
    await client.addDevice("i2c1/0/0x73", { part: "pca9548" });
    await expect(client.addDevice("i2c1/0/0x73/0/0x48", { part: "lm75" })).rejects.toThrow("switched by the kernel");
    await expect(
      start({
        controllers: { i2c1: { linux: 1 } },
        devices: { "i2c1/0/0x73": "pca9548", "i2c1/0/0x73/0/0x70": "pca9543" },
      }),
    ).rejects.toThrow("without setting our mux first");
  });

  test("channels that are declared as controllers share their root adapter's lock", async () => {
    const { client } = await machine().start({
      controllers: { left: { linux: 2 }, right: { linux: 3 } },
      devices: { "right/0/0x54": { part: "at24c32", label: "rom" } },
    });
    expect(await client.tree("rom")).toMatchObject({ devices: [{ path: "i2c1/0/0x70/1/0x54" }] });
    await client.lock("left");
    await expect(client.lock("right/0", { waitMs: 0 })).rejects.toMatchObject({ reason: "LOCK_BUSY" });
  });

  test("kernel muxes that stay open are warned of, and give no ambiguous answer until they are told to disconnect", async () => {
    const { mux, put, start } = machine();
    mux("1-0071", [4, 5]);
    for (const bus of [2, 4]) put(`${bus}-0060/name`, "regulator\n");
    const { client, output } = await start();
    expect(output.stderr).toMatch(/0x71\/0\/0x60 and i2c1\/0\/0x70\/0\/0x60 can answer together/);
    await expect(client.device("2/0x60").readWord(0x88)).rejects.toMatchObject({
      reason: "MUX_FAILED",
      hop: "i2c1/0/0x71",
    });
    put("1-0071/idle_state", "-2\n");
    await expect.poll(() => client.device("2/0x60").readWord(0x88), SOON).toBe(0xf030);
  });

  test("a mux's channels are followed when its driver is unbound, and bound again with other numbers", async () => {
    const { at, mux, start, traffic } = machine();
    const { client } = await start();
    const read = () => client.device("i2c1/0/0x70/0/0x60").readWord(0x88);
    rmSync(at("1-0070"), { recursive: true });
    await expect(read()).rejects.toMatchObject({ reason: "MUX_FAILED", wireTouched: false });
    mux("1-0070", [7, 8]);
    await read();
    expect(traffic()).toEqual(["7 w1@60:88 r2@60:30f0"]);
  });

  test("a channel's number that has gone to another mux is not used for the first", async () => {
    const { at, mux, start, traffic } = machine();
    const { client } = await start();
    rmSync(at("1-0070"), { recursive: true });
    mux("1-0071", [2, 3], "-2");
    mux("1-0070", [7, 8]);
    await client.device("i2c1/0/0x70/0/0x60").writeByte(0, 1);
    expect(traffic()).toEqual(["7 w2@60:0001"]);
  });

  test("a bound device is read through its driver's files, in its turn, for as long as it is bound", async () => {
    const { at, bind, put, start } = machine();
    put("1-0060/name", "pmbus\n");
    for (const [file, value] of Object.entries({
      temp1_input: "-2500",
      in1_input: "12000",
      in1_label: "vin",
      power1_input: "1500000",
      fan1_input: "0",
      fan1_fault: "1",
    })) {
      put(`1-0060/hwmon/hwmon3/${file}`, `${value}\n`);
    }
    put("1-0050/name", "24c02\n");
    put("1-0050/eeprom", new Uint8Array(256));
    bind("1-0060", "pmbus");
    bind("1-0050", "at24");
    const { client } = await start(undefined, 0x60);
    const readings = async (options = {}) =>
      (await client.readSensors("", options)).map(({ name, value, error }) => `${name} ${error?.reason ?? value}`);
    expect(await readings()).toEqual(["fan1 DEVICE_FAULT", "vin 12", "power1 1.5", "temp1 -2.5"]);
    await expect(client.device("1/0x60").readByte(0)).rejects.toMatchObject({
      reason: "KERNEL_OWNED",
      message: expect.stringContaining('driver "pmbus"'),
    });
    await client.eeprom("1/0x50").write(127, [1, 2]);
    expect([
      ...readFileSync(at("1-0050/eeprom")).subarray(126, 130),
      ...(await client.eeprom("1/0x50").read(128, 1)),
    ]).toEqual([0, 1, 2, 0, 2]);

    await client.withLock("i2c1", async () => expect(await readings({ timeoutMs: 1500 })).toEqual(["fan1 LOCK_BUSY"]));
    rmSync(at("1-0060/driver"));
    await expect.poll(async () => (await client.tree("1/0x60")).devices[0], SOON).not.toHaveProperty("kernelDriver");
  });

  test("a reservation keeps others from a kernel driver's files, and from a channel that the kernel may leave open", async () => {
    const { at, bind, put, start, traffic } = machine();
    put("1-0060/name", "pmbus\n");
    put("1-0060/hwmon/hwmon3/temp1_input", "21500\n");
    put("1-0050/name", "24c02\n");
    put("1-0050/eeprom", new Uint8Array(256));
    put("3-0048/name", "lm75\n");
    bind("1-0060", "pmbus");
    bind("1-0050", "at24");
    const { client } = await start(undefined, 0x60);
    const reservation = await client.reserve(["1/0x60", "1/0x50", "3"]);
    expect(await reservation.readSensors("1/0x60")).toMatchObject([{ value: 21.5 }]);
    expect(await client.readSensors("1/0x60")).toMatchObject([{ error: { reason: "RESERVED" } }]);
    await expect(client.eeprom("1/0x50").write(0, [1])).rejects.toMatchObject({ reason: "RESERVED" });
    await expect(client.device("1/0x48").readByte(0)).rejects.toMatchObject({ reason: "RESERVED" });
    expect([readFileSync(at("1-0050/eeprom"))[0], traffic()]).toEqual([0, []]);
  });

  test("with no adapters, or none that can be opened, the message says what to do", async () => {
    const { at, put, start } = machine();
    rmSync(at(""), { recursive: true });
    await expect(start()).rejects.toThrow(/no I2C adapters.*modprobe i2c-dev.*--simulate/);
    put("i2c-900/name", "controller\n");
    await expect(start()).rejects.toThrow(/\/dev\/i2c-900.*modprobe i2c-dev/);
  });

  test("import --live writes what discovery finds as a board file that serves", async () => {
    const { root, put, relay, start } = machine();
    put("3-0048/name", "lm75\n");
    const { stdout } = await busway("", ["import", "--live", "--json", ...(await relay())], { BUSWAY_SYSFS: root });
    expect(JSON.parse(stdout).devices).toEqual({
      "i2c1/0/0x70": { part: "pca9543", buses: { 0: 2, 1: 3 } },
      "i2c1/0/0x70/1/0x48": { part: "lm75" },
    });
    expect(await (await start(JSON.parse(stdout))).client.tree("3")).toMatchObject({ devices: [{ part: "lm75" }] });
  });

  test("readings that only the kernel's driver gave become an error when it is unbound, and come back with it", async () => {
    const { at, put, bind, start } = machine();
    put("1-002f/name", "acme-fan\n");
    put("1-002f/hwmon/hwmon3/fan1_input", "4800\n");
    bind("1-002f", "acme");
    const { client } = await start();
    rmSync(at("1-002f/driver"));
    expect(await client.readSensors()).toMatchObject([{ name: "fan1", error: { reason: "KERNEL_DRIVER_FAILED" } }]);
    bind("1-002f", "acme");
    expect(await client.readSensors()).toMatchObject([{ name: "fan1", value: 4800 }]);
  });

  test("a board from entity-manager serves behind the kernel's mux, with its keys on the kernel's readings", async () => {
    const { bind, put, start } = machine();
    const files = { in2_label: "vout1", in2_input: "900", in3_label: "vout2", in3_input: "3000" };
    for (const [file, value] of Object.entries(files)) put(`3-0060/hwmon/hwmon3/${file}`, `${value}\n`);
    put("3-0050/eeprom", SAMPLE_FRU);
    bind("3-0060", "pmbus");
    bind("3-0050", "at24");
    const Exposes = [
      { Type: "pmbus", Name: "PSU", Bus: 3, Address: "0x60", Labels: ["vout2"], vout2_Name: "P12V", vout2_Scale: 250 },
      { Type: "EEPROM", Name: "FRU", Bus: 3, Address: "0x50" },
    ];
    const imported = await busway("", ["import", "--json", scratchFile("psu.json", { Name: "PSU", Exposes })]);
    const { client } = await start(JSON.parse(imported.stdout), 0x60);
    expect(await client.readSensors("PSU")).toMatchObject([
      { path: "i2c1/0/0x70/1/0x60", name: "vout1", value: 0.9 },
      { name: "vout2", alias: "P12V", value: 12 },
    ]);
    expect(await client.inventory()).toMatchObject([
      { label: "FRU", result: "identified", serial: "PS0099" },
      { label: "PSU", kind: "supply", result: "failed", error: { reason: "KERNEL_OWNED" } },
    ]);
  });
});
