import { expect, test } from "vitest";
import { boardOf } from "../support/rack.js";
import { serveOnBmc } from "./setup.js";

const TMP105S = {
  "temp-a": "0x72/1/0x48",
  "temp-b": "0x73/1/0x48",
  "temp-c": "0x73/1/0x49",
  "temp-d": "0x72/2/0x74/0/0x48",
  "temp-e": "0x72/2/0x74/3/0x48",
};

const guest = serveOnBmc(
  boardOf(
    {
      "i2c1/0/0x54": { part: "at24c32", label: "fru" },
      "i2c1/0/0x72": "pca9548",
      "i2c1/0/0x73": "pca9548",
      "i2c1/0/0x72/2/0x74": "pca9546",
      "i2c1/0/0x72/6/0x4c": { part: "tmp421", label: "remote" },
      ...Object.fromEntries(
        Object.entries(TMP105S).map(([label, path]) => [`i2c1/0/${path}`, { part: "tmp105", label }]),
      ),
    },
    { i2c1: { linux: 1 } },
  ),
);

test("sensors shows the temperatures that were set from outside", async () => {
  const truth = { "temp-a": 31.5, "temp-b": -12.5, "temp-c": 0, "temp-d": 85, "temp-e": 110.5 };
  for (const [name, celsius] of Object.entries(truth)) await guest.bmc.set(name, "temperature", celsius * 1000);
  await guest.bmc.set("remote", "temperature0", 20_000);
  await guest.bmc.set("remote", "temperature1", 55_000);
  const { status, stdout } = await guest.cli("sensors --json");
  const readings: { label: string; name: string; value: number }[] = JSON.parse(stdout);
  // QEMU's TMP421 reads half a degree low.
  const near = (celsius: number) => expect.toSatisfy((value: number) => Math.abs(value - celsius) < 1);
  expect(status).toBe(0);
  expect(Object.fromEntries(readings.map(({ label, name, value }) => [name === "temp" ? label : name, value]))).toEqual(
    { ...truth, local: near(20), remote1: near(55) },
  );
});

test("QEMU keeps a transfer's first device through a repeated START, which is why reads are not joined by default", async () => {
  await guest.bmc.set("temp-b", "temperature", 42_000);
  await guest.bmc.set("temp-c", "temperature", 7000);
  const { output } = await guest.client.withLock(
    "i2c1",
    async (hold) => {
      expect(await hold.device("temp-c").readByte(0)).toBe(7);
      return guest.bmc.shell("/usr/sbin/i2ctransfer -y 1 w1@0x48 0 r1 w1@0x49 0 r1");
    },
    { idleMs: 60_000 },
  );
  expect(output.trim().split(/\s+/).map(Number)).toEqual([42, 42]);
});

test("an unaligned EEPROM write reads back the same with i2ctransfer", async () => {
  const data = Uint8Array.from({ length: 75 }, (_, index) => 3 * index + 1);
  await guest.client.eeprom("fru").write(0x01f3, data);
  const { output } = await guest.bmc.shell("/usr/sbin/i2ctransfer -y 1 w2@0x54 0x01 0xf3 r75");
  expect(output.trim().split(/\s+/).map(Number)).toEqual([...data]);
});

test("check verifies the TMP421 by its ID, and finds the rest", async () => {
  const checks = await guest.client.check();
  expect(checks.filter(({ result }) => result !== "present")).toMatchObject([{ label: "remote", result: "verified" }]);
});
