/** The program that goes on a BMC, on an emulated ARM926: the AST2400's core, which has no floating point. */
import { execFileSync } from "node:child_process";
import { chmodSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { buildRelayOnWire } from "../rigs/wire/relay.js";
import { sharedWire } from "../rigs/wire/shared.js";
import { wireBoard, wireSensors } from "../rigs/wire/wire.js";
import { ROOT, scratch, scratchFile, start } from "../support/process.js";
import { connectTo } from "./support.js";
import { EEPROM, makeSysfs } from "./sysfs.js";

const ARM926 = "qemu-arm -cpu arm926";
/** The first build downloads its C library. */
const BUILDING = { timeout: 600_000 };

test("the arm build is small, static, and for ARMv5 with soft float, and it reads sysfs there", BUILDING, async () => {
  const built = await start("npx", ["tsx", "scripts/relay.ts", "--arch", "arm"]).exited;
  expect(built).toMatchObject({ status: 0, stdout: expect.stringMatching(/^build\/busway-relay-arm: \d+ kB\n$/) });
  const relay = join(ROOT, "build/busway-relay-arm");
  expect(statSync(relay).size).toBeLessThan(600_000);
  const elf = execFileSync("readelf", ["-hlA", relay], { encoding: "utf8", env: { ...process.env, LC_ALL: "C" } });
  expect(elf).toMatch(/soft-float ABI[\s\S]*Tag_CPU_arch: v5TE?\n/);
  expect(elf).not.toMatch(/INTERP|Tag_FP_arch/);

  const root = join(scratch(), "sys");
  makeSysfs(root);
  const { sysfs } = (await connectTo(`BUSWAY_SYSFS=${root} ${ARM926} ${relay}`)).machine;
  await sysfs.layout.look();
  expect(sysfs.text("/sys/bus/i2c/devices/1-0048/of_node/label")).toBe("inlet");
  expect(await sysfs.files.write(`/sys/${EEPROM}/eeprom`, 7, Buffer.from("x"))).toBe(1);
  expect(Buffer.from(await sysfs.files.read(`/sys/${EEPROM}/eeprom`, 5, 4)).toString()).toBe("56x8");
});

test("with 32-bit pointers, it runs the lists of two controllers", BUILDING, async () => {
  // The wire's shared state is laid out for this machine, so the relay has a wire of its own.
  const relay = `env -u LD_PRELOAD -u WIRE_DIR ${ARM926} ${await buildRelayOnWire("arm")}`;
  const { client } = await sharedWire().serve(wireBoard([1, 2]), { args: ["--relay", relay, "--keepalive", "60s"] });
  const sensors = [...wireSensors(1), ...wireSensors(2)];
  const readings = (await client.readSensors()).filter(({ path }) => path.includes("/0x7"));
  expect(readings.map(({ path, value }) => ({ path, celsius: value }))).toEqual(sensors);
  expect([...(await client.eeprom("rom").read(255, 3))]).toEqual([255, 1, 2]);
  expect(await client.device("regulator").readWord(0x88)).toBe(0xf030);
});

test("a relay for another architecture is called that", async () => {
  // An ELF header for a processor that no kernel, and no emulator, will take.
  const header = Buffer.from("7f454c46010101000000000000000000020042420100000000000000", "hex");
  const file = scratchFile("busway-relay", header);
  chmodSync(file, 0o755);
  await expect(connectTo(file)).rejects.toThrow(/status 126. Its standard error: .*another architecture/);
});
