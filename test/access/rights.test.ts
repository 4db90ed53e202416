import { expect, test } from "vitest";
import { scratchFile } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";

const BOARD = boardOf(
  {
    "i2c1/0/0x48": "lm75",
    "i2c1/0/0x70": "pca9543",
    "i2c1/0/0x70/0/0x49": { part: "lm75", label: "mine" },
    "i2c1/0/0x70/1/0x49": { part: "lm75", label: "theirs" },
  },
  undefined,
  {
    gpio: { sim0: { simulated: { pins: 2 } } },
    dpios: { reset: { pin: "sim0/0", write: true }, alert: { pin: "sim0/1", read: true } },
  },
);

async function tenantWith(grants) {
  const rack = await startRack(BOARD, { access: scratchFile("access.json", accessOf({ lab: grants })) });
  return rack.connect({ token: "lab" });
}

test("with no access file, everything is allowed", async () => {
  const client = await (await startRack(BOARD)).connect();
  const allow = ["read", "write", "lock", "reserve", "configure", "admin"];
  expect(await client.rights("mine")).toEqual([{ path: "i2c1/0/0x70/0/0x49", allow }]);
  expect(await client.rights()).toContainEqual({ path: "i2c1", allow });
});

test("a tenant learns its rights on what it sees, and nothing of the rest", async () => {
  const client = await tenantWith([
    { path: "i2c1/0/0x70/0", allow: ["read", "lock"] },
    { path: "mine", allow: ["write"], registers: [3] },
    { path: "mine", allow: ["write"], registers: [1, 3] },
    { dpio: "reset", allow: ["write"] },
  ]);
  expect(await client.rights()).toEqual([
    { path: "i2c1", allow: [] },
    { path: "i2c1/0", allow: [] },
    { path: "i2c1/0/0x70", allow: [] },
    { path: "i2c1/0/0x70/0", allow: ["read", "lock"] },
    { path: "i2c1/0/0x70/0/0x49", allow: ["read", "write", "lock"], registers: [1, 3] },
    { path: "dpio:reset", allow: ["write"] },
  ]);
  await expect(client.rights("theirs")).rejects.toMatchObject({ reason: "PERMISSION_DENIED" });
});

test.each([
  { limits: [[1], undefined], told: { allow: ["write"] }, writable: [1, 2] },
  { limits: [[1]], told: { allow: ["write"], registers: [1] }, writable: [1] },
  { limits: [[]], told: { allow: [] }, writable: [] },
])("what it is told of registers is what it may write: $limits", async ({ limits, told, writable }) => {
  const client = await tenantWith(limits.map((registers) => ({ path: "mine", allow: ["write"], registers })));
  expect(await client.rights("mine")).toEqual([{ path: "i2c1/0/0x70/0/0x49", ...told }]);
  const written = [];
  for (const register of [1, 2]) {
    await client
      .device("mine")
      .writeByte(register, 0)
      .then(
        () => written.push(register),
        (error) => expect(error.reason).toBe("PERMISSION_DENIED"),
      );
  }
  expect(written).toEqual(writable);
});
