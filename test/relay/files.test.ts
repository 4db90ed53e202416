/** A key that may only run the relay gets the sysfs files of the buses and the pins, and no others. */
import { execFileSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { buildDynamicRelay } from "../../scripts/relay.js";
import { ERRNO } from "../../src/server/backends/linux/errno.js";
import { Writer } from "../../src/server/backends/linux/relay/bytes.js";
import { resultOf } from "../../src/server/backends/linux/relay/connection.js";
import { RelayFiles } from "../../src/server/backends/linux/relay/files.js";
import { RelayLink } from "../../src/server/backends/linux/relay/link.js";
import { scratch } from "../support/process.js";
import { ADAPTER, EEPROM, MUX, makeSysfs, NODE, SENSOR } from "./sysfs.js";

async function startRelay() {
  const root = join(scratch(), "sys");
  makeSysfs(root);
  const link = await RelayLink.open(`BUSWAY_SYSFS=${root} ${await buildDynamicRelay()}`, {
    keepaliveMs: 60_000,
    warn() {},
  });
  onTestFinished(() => link.close());
  const files = new RelayFiles(link);
  const read = async (path: string, offset = 0, length = 100) =>
    Buffer.from(await files.read(`/sys/${path}`, offset, length)).toString();
  /** The path goes as it is. Gives an errno, or else throws or fails the link. */
  const refusal = async (name: "listFolder" | "readFile" | "writeFile", path: string) => {
    const body = new Writer().u8(0).counted(Buffer.from(path));
    if (name !== "listFolder") body.u32(0).u32(1);
    return -(await link.connection.call(name, name === "writeFile" ? body.u8(0x21) : body, resultOf));
  };
  return { root, files, read, refusal };
}

test("what describes a device, its sensors and its EEPROM can be reached, by real paths and through links", async () => {
  const { root, files, read } = await startRelay();
  expect(await files.list("/sys/bus/gpio/devices")).toMatchObject([
    { name: "gpiochip0", kind: "link", target: "../../../devices/platform/ahb/1e780000.gpio/gpiochip0" },
  ]);
  expect(await files.list(`/sys/${EEPROM}`)).toMatchObject([{ name: "eeprom", kind: "file", size: 10, target: "" }]);
  for (const folder of [MUX, NODE, `${NODE}/channel@0`, "devices/platform/ahb/1e780000.gpio"])
    expect(await files.list(`/sys/${folder}`)).not.toEqual([]);
  const paths = [
    `${SENSOR}/name`,
    "bus/i2c/devices/1-0048/hwmon/hwmon0/temp1_input",
    `${NODE}/label`,
    "kernel/uevent_seqnum",
  ];
  expect(await Promise.all(paths.map((path) => read(path)))).toEqual(["lm75\n", "31500\n", "inlet\0", "7\n"]);

  expect(await files.write("/sys/bus/i2c/devices/1-0050/eeprom", 3, Buffer.from("ab"))).toBe(2);
  expect([await read(`${EEPROM}/eeprom`, 2, 4), await read(`${EEPROM}/eeprom`, 8)]).toEqual(["2ab5", "89"]);
  await expect(read(`${SENSOR}/idle_state`)).rejects.toMatchObject({ errno: ERRNO.ENOENT });

  mkdirSync(join(root, ADAPTER, "1-0049"));
  writeFileSync(join(root, ADAPTER, "1-0049/eeprom"), "x".repeat(10_000));
  symlinkSync(join(root, ADAPTER, "1-0049"), join(root, "bus/i2c/devices/1-0049"));
  expect(await files.write(`/sys/${ADAPTER}/1-0049/eeprom`, 0, Buffer.from("y"))).toBe(1);
  expect(await read(`${ADAPTER}/1-0049/eeprom`, 0, 20_000)).toBe("y".padEnd(10_000, "x"));
});

test("nothing else can be listed, read or written", async () => {
  const { root, refusal } = await startRelay();
  const contents = () => execFileSync("grep", ["-ra", "", join(root, "..")], { encoding: "utf8" });
  const before = contents();
  const unreadable = [
    ...["../secret-shadow", `${SENSOR}/../1-0048/name`, "../nothing", `${SENSOR}/outside`],
    ...[`${SENSOR}/eeprom`, `${SENSOR}/driver/unbind`, `${ADAPTER}-secret/name`, `${MUX}/secret`],
    ...[
      "kernel/secret",
      "firmware/devicetree/base/secret-chosen/bootargs",
      "devices/platform/ahb/1e780000.gpio/secret",
    ],
  ];
  const unwritable = [
    ...[`${ADAPTER}/new_device`, `${SENSOR}/name`, `${SENSOR}/hwmon/hwmon0/temp1_max`, `${SENSOR}/hwmon/hwmon0/eeprom`],
    ...[`${NODE}/label`, "kernel/uevent_seqnum", ...unreadable],
  ];
  const unlistable = ["", "..", "devices", "kernel", `${SENSOR}/driver`, "firmware/devicetree/base", `${SENSOR}/..`];
  for (const path of unreadable) expect(await refusal("readFile", path), path).toBe(ERRNO.EACCES);
  for (const path of unwritable) expect(await refusal("writeFile", path), path).toBe(ERRNO.EACCES);
  for (const path of unlistable) expect(await refusal("listFolder", path), path).toBe(ERRNO.EACCES);
  // A path is always taken from the root, and no file is ever made.
  expect(await refusal("readFile", join(root, "../secret-shadow"))).toBe(ERRNO.ENOENT);
  expect(await refusal("writeFile", `${ADAPTER}/eeprom`)).toBe(ERRNO.ENOENT);
  expect(contents()).toBe(before);
});
