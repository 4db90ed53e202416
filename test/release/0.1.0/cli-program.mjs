/** A script written against this release's command line. It runs every command that prints JSON, on the demo rack. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";

const LINES = [
  "controller list",
  "controller get i2c1",
  "controller set i2c1 speed=100000",
  "device list",
  "device add i2c1/0/0x72/3/0x48 lm75 --label added --dry-run",
  "device add i2c1/0/0x72/3/0x54 lm75 --dry-run",
  "device add i2c1/0/0x72/3/0x54 lm75",
  'device add i2c1/0/0x72/3/0x4a lm75 --label dead sim={"fault":"nack"}',
  'device add i2c1/0/0x72/4/0x33 acme --label stuck sim={"fault":"timeout"}',
  "device control riser0",
  "device control psu0",
  "device control riser0 set-limit limit=high value=85",
  "device control psu0 status",
  "device control psu0 info",
  "map i2c1/0",
  "map smb0/0",
  "map i2c1/0 0x48",
  "scan i2c1/0/0x72/1",
  "get riser0 0 w",
  "get fru 0 i 2",
  "get dead 0",
  "get nowhere 0",
  "get riser0 0 x",
  "set -r cpld 0x10 1",
  "set cpld 0x10 1 2 i",
  "dump -r 0-3 cpld",
  "transfer fru w2 0 0 r2",
  "mux list",
  "sensors",
  "check",
  "device remove dead",
  "dump -r 0-0 stuck",
  "scan i2c1/0/0x72/4 0x33 0x33",
  "get stuck 0",
  "port list",
  "port retry i2c1/0/0x72/0",
  "tree",
  "trace --failures",
  "eeprom read fru --length 2",
  "eeprom read riser0-fru copy.bin --length 8",
  "eeprom write riser0-fru copy.bin",
  "fru fru",
  "fru riser0-fru",
  "spd dimm-a0",
  "spd dimm-b0",
  "gpio list",
  "gpio get sim0/8",
  "gpio set sim0/3 output=low",
  "gpio set sim0/3 output=sideways",
  "dpio define sim0/0 line --read --write --safe high",
  "dpio write line low",
  "dpio pulse line high 1ms",
  "dpio read line",
  "dpio list",
  "dpio undefine line",
  "token team-a",
];

const DEVICE_TREE = `/dts-v1/;
/ { aliases { i2c1 = &bus; };
  bus: i2c@1000 { compatible = "aspeed,ast2600-i2c-bus"; #address-cells = <1>; #size-cells = <0>;
    sensor@48 { compatible = "national,lm75"; reg = <0x48>; label = "inlet"; }; }; };`;

/**
 * `run` notes the keys of what a command prints. `follow` does so for the first lines of one that does not end, and
 * calls `provoke` over and over until they have come.
 */
export async function runCommands({ run, follow, client, address, folder, exec }) {
  for (const line of LINES) await run(line);
  await run("dpio read heartbeat", ["--server", address, "--server", "unix:absent.sock"]);

  writeFileSync(join(folder, "board.dts"), DEVICE_TREE);
  await exec("dtc", ["-q", "-o", "board.dtb", "board.dts"]);
  await run("import board.dtb");

  const hold = await client.lock("i2c2", { purpose: "first", idleMs: 300_000, maxHoldMs: 300_000 });
  let waiter;
  await new Promise((onQueued) => {
    waiter = client.requestLock("i2c2", { onQueued });
  });
  await run("locks");
  await run("lock -n i2c2 -- true");
  await run("break", [hold.grantId]);
  await waiter.abandon();
  await run("lock i2c2 -- true");

  await follow("serve --simulate --listen 127.0.0.1:0", 1);
  await follow("sensors riser0 --watch", 1);
  await follow("dpio watch heartbeat", 1);
  await follow("trace i2c2/0/0x30", 1, () => client.device("cpld").readByte(0));
  await follow("watch smb0", 3, async () => {
    await client.addDevice("smb0/1/0x49", { part: "lm75" });
    await client.removeDevice("smb0/1/0x49");
  });
}
