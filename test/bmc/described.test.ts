import { expect, test } from "vitest";
import { boardOf } from "../support/rack.js";
import { serveOnBmc } from "./setup.js";

const twelveBits = (register: number) => ({
  kind: "temperature",
  register,
  bytes: 2,
  bits: [15, 4],
  signed: true,
  scale: 0.0625,
});

const cases = [{ when: { register: 0x09, mask: 0x04, not: 0 }, signed: false, offset: -64 }];

/** By names that no built-in driver has. */
const parts = {
  "my-105": { sensors: { temp: twelveBits(0) } },
  "my-421": {
    id: [
      { register: 0xfe, value: 0x55 },
      { register: 0xff, value: 0x21 },
    ],
    sensors: { local: { ...twelveBits(0), cases }, remote: { ...twelveBits(1), cases } },
  },
};

const guest = serveOnBmc(
  boardOf(
    { "i2c1/0/0x72": "pca9548", "i2c1/0/0x72/1/0x48": "my-105", "i2c1/0/0x72/6/0x4c": "my-421" },
    { i2c1: { linux: 1 } },
    { parts },
  ),
);

test.each([
  [31.5, 20, 55],
  [-12.5, -5, 100],
])(
  "parts that only the board file describes read %d, %d and %d °C as set from outside",
  async (temp, local, remote) => {
    await guest.bmc.set("temp-a", "temperature", temp * 1000);
    await guest.bmc.set("remote", "temperature0", local * 1000);
    await guest.bmc.set("remote", "temperature1", remote * 1000);
    // QEMU's TMP421 reads half a degree low.
    const near = (celsius: number) => expect.toSatisfy((value: number) => Math.abs(value - celsius) < 1);
    const readings = await guest.client.readSensors();
    expect(Object.fromEntries(readings.map(({ name, value }) => [name, value]))).toEqual({
      temp,
      local: near(local),
      remote: near(remote),
    });
  },
);

test("check verifies the described TMP421 by its ID", async () => {
  expect(await guest.client.check("i2c1/0/0x72/6")).toMatchObject([{ result: "verified", detail: "ID 0x5521" }]);
});
