/** A board that changes between clients' operations, judged by what the chips themselves saw and hold. */
import { BuswayError, type Client } from "busway";
import fc from "fast-check";
import { expect, test } from "vitest";
import { makeChip } from "../../src/server/backends/sim/chip.js";
import { skippingClock } from "../support/clock.js";
import { pick, SEED } from "../support/core.js";
import { boardOf, type Rack, startRack } from "../support/rack.js";

const TRUST_MS = 100;
const RECOVERY_MS = 10_000;

const MUXES = {
  "i2c1/0/0x70": { part: "pca9548" },
  "i2c1/0/0x71": { part: "pca9544", optional: true },
  "i2c1/0/0x70/2/0x73": { part: "pca9543" },
  "i2c1/0/0x44": { part: "ltc4306" },
};
const PORTS = ["0x70/0", "0x70/1", "0x70/2/0x73/0", "0x70/2/0x73/1", "0x71/0", "0x71/3", "0x44/2"];

/** Each kind is at the same address on every port. A serial number decides all that a part reports. */
const KINDS = {
  "0x48": {
    part: "lm75",
    sim: (serial: number) => ({ celsius: serial / 2 - 40 }),
    readings: (serial: number) => ({ temp: serial / 2 - 40 }),
  },
  "0x50": {
    part: "at24c02",
    sim: (serial: number) => ({ data: serial.toString(16).padStart(2, "0"), "write-ms": 0 }),
    readings: () => ({}),
  },
  // Every other supply has a second temperature, so a swap changes what there is to read.
  "0x58": {
    part: "pmbus",
    sim: (serial: number) => ({
      serial: String(serial),
      vin: serial + 1,
      vout: [12],
      iout: [6],
      temperatures: serial % 2 ? [30, 55] : [30],
      lacks: [0x89, 0x96, 0x97],
    }),
    readings: (serial: number) => ({
      vin: serial + 1,
      temp1: 30,
      ...(serial % 2 && { temp2: 55 }),
      vout0: 12,
      iout0: 6,
    }),
  },
};

const PARTS = PORTS.flatMap((port, index) =>
  Object.entries(KINDS).map(([address, kind]) => ({
    ...kind,
    path: `i2c1/0/${port}/${address}`,
    address: Number(address),
    optional: index % 2 === 1,
  })),
);
const partsOf = (part: string) => PARTS.filter((one) => one.part === part);

const BOARD = boardOf(
  { ...MUXES, ...Object.fromEntries(PARTS.map(({ path, part, optional }) => [path, { part, optional }])) },
  { i2c1: { simulated: {}, "trust-ms": TRUST_MS } },
);

/** What is really on the board, and the ways to change it. */
class Hardware {
  readonly serials = new Map<string, number>();
  #nextSerial = 0;

  constructor(private readonly rack: Rack) {
    for (const part of PARTS) this.fit(part);
  }

  fit({ path, part, address, sim }) {
    const serial = this.#nextSerial++ % 250;
    this.serials.set(path, serial);
    this.rack.simulator().plug(path, makeChip(part, { address, pec: false, settings: {} }, sim(serial), [], []));
  }

  isThere(path: string) {
    return [path, ...Object.keys(MUXES).filter((mux) => path.startsWith(`${mux}/`))].every(
      (one) => this.rack.chip(one).present,
    );
  }

  powerCycle(path: string) {
    for (const mux of Object.keys(MUXES)) if (mux.startsWith(path)) this.rack.chip(mux).model.reset?.();
  }

  move(path: string, control: number) {
    const { model } = this.rack.chip(path);
    model.start(Number(path.slice(-4)), false);
    if (MUXES[path].part === "ltc4306") model.write(3);
    model.write(control);
    model.stop();
  }
}

interface Scene {
  rack: Rack;
  client: Client;
  hardware: Hardware;
  skip(ms: number): void;
  count(what: string): void;
}

/** Undefined if the operation failed. An error is always allowed: only a wrong answer is not. */
async function attempt<T>({ count }: Scene, what: string, operation: Promise<T>) {
  try {
    const result = await operation;
    count(what);
    return { result };
  } catch (error) {
    if (!(error instanceof BuswayError) || error.reason === "INTERNAL") throw error;
    count("error");
    return undefined;
  }
}

/** @param isSettled The board has been whole for long enough, so every reading must be there. */
async function sweep({ client, hardware, count }: Scene, isSettled = false) {
  const all = await client.readSensors("i2c1");
  for (const { path, readings, optional, part } of [...partsOf("lm75"), ...partsOf("pmbus")]) {
    const own = all.filter((reading) => reading.path === path);
    const values = Object.fromEntries(own.flatMap(({ name, value, error }) => (error ? [] : [[name, value]])));
    const truth = hardware.isThere(path) ? readings(hardware.serials.get(path)) : {};
    expect(truth, path).toMatchObject(values);
    if (isSettled) expect([values, own.length], path).toEqual([truth, Object.keys(truth).length]);
    const mayBeMissing = !hardware.isThere(path) && (optional || path.includes("0x71"));
    if (own.some(({ error }) => error) || mayBeMissing) continue;
    // With no error, all is there but a reading that only a new supply has, which is found within the recovery time.
    expect(Object.keys(values), path).toEqual(
      expect.arrayContaining(part === "lm75" ? ["temp"] : ["vin", "temp1", "vout0", "iout0"]),
    );
  }
  count("sweep");
}

/** Every byte of data that any chip took must have gone to the one that was named, and to no other. */
async function write(scene: Scene, which: number, how: "driver" | "raw") {
  const { rack, client, hardware } = scene;
  const { path } = pick(partsOf("at24c02"), which);
  const traffic = [];
  rack.simulator().traffic = traffic;
  const data = Uint8Array.from({ length: 12 }, (_, index) => which + index);
  const writing = how === "raw" ? client.device(path).writeByte(20, 1) : client.eeprom(path).write(4, data);
  const done = await attempt(scene, "write", writing);
  const takers = traffic.flatMap(({ messages: [first], answered }) =>
    first.address === 0x50 && first.data?.length > 1 ? answered.flat() : [],
  );
  expect(takers.filter((taker) => taker !== path)).toEqual([]);
  if (done) expect([takers[0], hardware.isThere(path)]).toEqual([path, true]);
}

const STEPS: Record<string, (scene: Scene, which: number, value: number) => unknown> = {
  powerCycle: ({ hardware }, which) => hardware.powerCycle(pick(Object.keys(MUXES), which)),
  moveWhileIdle({ hardware, skip }, which, control) {
    hardware.move(pick(Object.keys(MUXES), which), control);
    skip(TRUST_MS);
  },
  swap: ({ hardware }, which) => hardware.fit(pick(PARTS, which)),
  remove({ rack }, which) {
    rack.chip(pick(PARTS, which).path).present = false;
  },
  pullOrFitRiser({ rack, hardware }) {
    rack.chip("i2c1/0/0x71").present = !rack.chip("i2c1/0/0x71").present;
    hardware.powerCycle("i2c1/0/0x71");
  },
  // A mux can stop answering with a port still open, whoever opened it.
  async deafenWhileOpen(scene, which, control) {
    const riser = scene.rack.chip("i2c1/0/0x71");
    scene.hardware.move("i2c1/0/0x71", control % 2 ? 0x04 : 0x07);
    scene.skip(TRUST_MS);
    riser.fault = "nack";
    await STEPS.read(scene, which, control);
    await write(scene, which, "raw");
    riser.fault = undefined;
  },
  // Even inside the trust window, a moved mux must not misdirect a write.
  async moveThenWrite(scene, which, control) {
    const { path } = pick(partsOf("at24c02"), which);
    await attempt(scene, "read", scene.client.device(path).readByte(0));
    scene.hardware.move(pick(Object.keys(MUXES), which + control), control);
    await write(scene, which, control % 2 ? "driver" : "raw");
    scene.skip(TRUST_MS);
  },
  write: (scene, which, value) => write(scene, which, value % 2 ? "driver" : "raw"),
  async read(scene, which, value) {
    const { client, hardware } = scene;
    const { path } = pick(partsOf("at24c02"), which);
    const ways = [
      () => client.device(path).readByte(0),
      async () => (await client.eeprom(path).read(0, 1))[0],
      () => client.withLock(path, (hold) => hold.device(path).readByte(0)),
    ];
    const done = await attempt(scene, "read", pick(ways, value)());
    if (done) expect([done.result, hardware.isThere(path)], path).toEqual([hardware.serials.get(path), true]);
  },
  sweep: (scene) => sweep(scene),
};

test("no wrong value, no write to the wrong part, no silent omission, and recovery without help", async () => {
  const skip = skippingClock();
  const counts: Record<string, number> = {};
  const count = (what: string) => {
    counts[what] = (counts[what] ?? 0) + 1;
  };
  const step = fc.tuple(fc.constantFrom(...Object.keys(STEPS), "read", "read"), fc.nat(200), fc.nat(255));
  const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 60 }), async (steps) => {
    const rack = await startRack(BOARD);
    const scene = { rack, client: await rack.connect(), hardware: new Hardware(rack), skip, count };
    for (const [name, which, value] of steps) await STEPS[name](scene, which, value);

    for (const part of PARTS) if (!rack.chip(part.path).present) scene.hardware.fit(part);
    rack.chip("i2c1/0/0x71").present = true;
    // A monitor that polls: the first sweep may still report what the old parts had.
    await sweep(scene);
    skip(RECOVERY_MS);
    await sweep(scene, true);
    await scene.client.close();
    await rack.server.close();
  });
  await fc.assert(property, { ...SEED, numRuns: 10, endOnFailure: true });
  for (const what of ["read", "write", "sweep", "error"]) expect(counts[what], what).toBeGreaterThan(15);
}, 120_000);
