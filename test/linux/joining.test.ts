/** A sweep's neighbouring reads share a transfer, and no answer is the worse for it. */
import { expect, test, vi } from "vitest";
import { sharedWire } from "../rigs/wire/shared.js";
import type { WireOptions } from "../rigs/wire/wire.js";

vi.setConfig({ testTimeout: 60_000 });

const ADDRESSES = ["0x48", "0x49", "0x4a", "0x4b"];
const RIGHT = [10.5, 11.5, 12.5, 13.5, 14.5, 15.5, 16.5, 17.5];

async function twoPorts(options: WireOptions = {}, controller: object = {}, sensor: object = {}, env = {}) {
  const wire = sharedWire(options);
  const sensors = [0, 1].flatMap((port) =>
    ADDRESSES.map((address) => [`i2c1/0/0x72/${port}/${address}`, { part: "lm75", ...sensor }]),
  );
  const devices = { "i2c1/0/0x72": "pca9548", ...Object.fromEntries(sensors) };
  const { client } = await wire.serve(
    { controllers: { i2c1: { linux: 1, "join-reads": true, ...controller } }, devices },
    { env },
  );
  return {
    wire,
    client,
    sweep: async () => (await client.readSensors()).map(({ value, error }) => error?.reason ?? value),
    /** How many reads each transfer had since the last call, of those that had several. */
    groups: () =>
      wire
        .newTraffic()
        .map((line) => line.split(" r2@").length - 1)
        .filter((reads) => reads > 1),
  };
}

test.each([
  ["the addon", {}],
  ["koffi", { BUSWAY_ADDON: "off" }],
])("through %s, each port's reads are one transfer, and a mux's write keeps its STOP", async (_, env) => {
  const { wire, sweep } = await twoPorts({}, { "trust-ms": 60_000 }, {}, env);
  expect(await sweep()).toEqual(RIGHT);
  expect(wire.newTraffic().slice(0, 4)).toEqual([
    "ok w1@72:01",
    "ok w1@48:00 r2@48:0a80 w1@49:00 r2@49:0b80 w1@4a:00 r2@4a:0c80 w1@4b:00 r2@4b:0d80",
    "ok w1@72:02",
    "ok w1@48:00 r2@48:0e80 w1@49:00 r2@49:0f80 w1@4a:00 r2@4a:1080 w1@4b:00 r2@4b:1180",
  ]);
});

test("a client's own reads are never joined", async () => {
  const { client, groups } = await twoPorts();
  const words = await Promise.all(ADDRESSES.map((address) => client.device(`i2c1/0/0x72/0/${address}`).readWord(0)));
  expect(words).toEqual([0x800a, 0x800b, 0x800c, 0x800d]);
  expect(groups()).toEqual([]);
});

test.each<[string, WireOptions, object, object]>([
  ["the board file does not ask, even on ASPEED", {}, { "join-reads": undefined }, {}],
  ["the parts need a delay", {}, {}, { "delay-ms": 1 }],
  ["the adapter refuses them", { adapter: "npcm" }, {}, {}],
  ["the adapter takes no read before the last message", { adapter: "bcm" }, {}, {}],
  ["the adapter has only SMBus", { adapter: "i801" }, {}, {}],
])("reads go one by one where %s", async (_, options, controller, sensor) => {
  const { sweep, groups } = await twoPorts(options, controller, sensor);
  expect([await sweep(), await sweep()]).toEqual([RIGHT, RIGHT]);
  expect(groups()).toEqual([]);
});

test.each<[string, WireOptions, WireOptions]>([
  ["ADDRESS_NACK", { deaf: 0x4a }, { deaf: 0 }],
  ["BUS_TIMEOUT", { stretch: 0x4a }, { stretch: 0 }],
  ["KERNEL_OWNED", { owned: 0x4a }, { owned: -1 }],
])("%s is laid at the right device, and the others are joined again in time", async (reason, fault, mended) => {
  const { wire, sweep, groups } = await twoPorts();
  wire.turn(fault);
  const expected = RIGHT.map((value, index) => (index % 4 === 2 ? reason : value));
  expect(await sweep()).toEqual(expected);
  groups();
  expect(await sweep()).toEqual(expected);
  expect(groups()).toEqual([]);
  wire.turn(mended);
  for (let round = 0; round < 101; round++) expect(await sweep()).toEqual(RIGHT);
  groups();
  await sweep();
  expect(groups()).toEqual([4, 4]);
});

test("lost arbitration in joined reads has the mux written again, and costs no reading", async () => {
  const { wire, sweep } = await twoPorts({ loseEvery: 4 }, { "trust-ms": 60_000 });
  expect(await sweep()).toEqual(RIGHT);
  expect(
    wire
      .newTraffic()
      .slice(2, 6)
      .map((line) => line.slice(0, 13)),
  ).toEqual(["ok w1@72:02", "lost w1@48:00", "ok w1@72:02", "ok w1@48:00 r"]);
});
