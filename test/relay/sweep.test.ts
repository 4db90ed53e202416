import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { wireBoard, wireSensors } from "../rigs/wire/wire.js";
import { EVENTUALLY, freeze, modelledBmc } from "./support.js";

test("a sweep of 64 sensors takes one round trip: all of it is on the wire before any reply has come", async () => {
  const { wire, command, pid } = await modelledBmc();
  mkdirSync(join(wire.sysfsRoot, "kernel"));
  writeFileSync(join(wire.sysfsRoot, "kernel/uevent_seqnum"), "1\n");
  const board = wireBoard();
  board.devices["i2c1/0/0x60"] = "regulator";
  // Otherwise a list that closes them might be the one whose reply is held back.
  for (const mux of ["0x72", "0x73"]) board.devices[`i2c1/0/${mux}`] = { part: "pca9548", idle: "keep" };
  const { client } = await wire.serve(board, { args: ["--relay", command, "--keepalive", "60s"] });
  const sensorReads = () => wire.transfers().filter(({ messages }) => /^r2@4/.test(messages[1] ?? "")).length;
  await client.readSensors("i2c1");
  const before = sensorReads();

  const thaw = freeze(pid("out"));
  const readings = client.readSensors("i2c1");
  await expect.poll(sensorReads, EVENTUALLY).toBe(before + 64);
  thaw();
  expect((await readings).map(({ path, value }) => ({ path, celsius: value }))).toEqual(wireSensors());
  expect(sensorReads()).toBe(before + 64);
});
