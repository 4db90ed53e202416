/** The modelled wire itself, as i2c-tools and a second process see it. */
import { expect, test } from "vitest";
import { type SharedWire, sharedWire } from "../rigs/wire/shared.js";
import { start } from "../support/process.js";

async function i2ctransfer(wire: SharedWire, words: string): Promise<string> {
  const env = { ...wire.env, PATH: `${process.env["PATH"]}:/usr/sbin`, LC_ALL: "C" };
  const { stdout, stderr } = await start("i2ctransfer", ["-y", "1", ...words.split(" ")], env).exited;
  return (stdout + stderr).trim();
}

test("processes share the chips, the knobs and the log", async () => {
  const wire = sharedWire();
  wire.transfer(0x72, { write: [0x02] });
  expect(await i2ctransfer(wire, "w1@0x48 0 r2")).toBe("0x0e 0x80");
  wire.turn({ deaf: 0x48 });
  expect(() => wire.transfer(0x48, { read: 2 })).toThrow("No such device or address");
  wire.turn({ deaf: 0, loseEvery: 1 });
  expect(() => wire.transfer(0x48, { read: 2 })).toThrow("temporarily unavailable");
  expect(wire.newTraffic()).toEqual(["ok w1@72:02", "ok w1@48:00 r2@48:0e80", "nack r2@48:0000", "lost r2@48:0000"]);
  expect(wire.newTraffic()).toEqual([]);
});

test.each([
  ["aspeed", "Input/output error", "Connection timed out"],
  ["npcm", "No such device or address", "Resource temporarily unavailable"],
  ["dw", "Remote I/O error", "Connection timed out"],
  ["bcm", "Remote I/O error", "Connection timed out"],
] as const)("%s reports a refused byte and a stuck bus in its own way", async (adapter, refused, stuck) => {
  const wire = sharedWire({ adapter });
  expect(await i2ctransfer(wire, "w3@0x55 0 0 1")).toContain(refused);
  wire.turn({ stuck: [1] });
  expect(await i2ctransfer(wire, "r1@0x54")).toContain(stuck);
});
