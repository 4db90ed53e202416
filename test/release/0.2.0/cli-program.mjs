/**
 * A script written against this release's command line, on the demo rack. It runs the commands whose JSON is new or
 * has new keys, but for `precompile`, which would rewrite the build under other tests. Earlier records have the rest.
 */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const BUSWAY = fileURLToPath(new URL("../../../dist/cli/main.js", import.meta.url));

const LINES = [
  "health",
  "health cpld --all",
  "inventory",
  "parts",
  "pmbus regulator",
  "pmbus regulator OT_WARN_LIMIT 110 --page 0",
  "pmbus regulator OPERATION margin-high --page 0",
  "device control psu0 info",
  'device add i2c1/0/0x72/5/0x48 lm75 --label off powered-by={"dpio":"host-reset","level":"low"}',
  "get off 0",
  "sensors",
  "sensors NIC0_ASIC",
  "fru --file damaged.bin --lenient",
  "eeprom write riser0-fru damaged.bin",
];

/**
 * `run` notes the keys of what a command prints. `follow` does so for the first lines of one that prints a line at a
 * time, and calls `provoke` over and over until they have come.
 */
export async function runCommands({ run, follow, client, folder }) {
  const image = await client.eeprom("backplane-fru").read(0, 72);
  image[71] ^= 1;
  writeFileSync(join(folder, "damaged.bin"), image);
  for (const line of LINES) await run(line);

  await client.addDevice("i2c1/0/0x72/3/0x4a", { part: "lm75", label: "dead", sim: { fault: "nack" } });
  await run("health dead");
  await follow("events --no-follow", Number.POSITIVE_INFINITY);

  const reservation = await client.reserve("cpld", { purpose: "first" });
  await client.withLock("i2c1", () => run("locks"), { idleMs: 300_000, maxHoldMs: 300_000 });
  await run("get cpld 0");
  await run("reserve -n cpld -- true");
  await reservation.abandon();
  await run("reserve cpld -- true");
  await run("reserve cpld --for 10m --", [process.execPath, BUSWAY, "--json", "extend", "5m"]);

  await follow("sensors riser0 --watch", 1);
  await follow("web --listen 127.0.0.1:0", 1);
}
