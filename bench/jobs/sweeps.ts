/** Sweeps of sensors, and the EEPROM: jobs that keep the wire busy for a long time. */
import { deepStrictEqual, equal } from "node:assert/strict";
import type { Client } from "busway";
import { type WireSensor, wireSensors } from "../../test/rigs/wire/wire.js";
import { rackBoard } from "../boards.js";
import type { Measurement, Measurements } from "../figures.js";
import { BUSES } from "../floor/protocol.js";
import { localC, type Rig, serveArguments } from "../rig.js";
import { compareDurations, compareTimings, type Timing, timed } from "../timing.js";
import { readWord, WARM_UP_WORDS } from "./words.js";

export const ONE_BUS = wireSensors();
export const EVERY_BUS = BUSES.flatMap((bus) => wireSensors(bus));
const ROM = Uint8Array.from({ length: 4096 }, (_, index) => index + (index >> 8));

export async function readSensors(client: Client, under: string, expected: readonly WireSensor[]): Promise<void> {
  const readings = await client.readSensors(under);
  equal(readings.length, expected.length);
  readings.forEach(({ path, value }, index) => {
    const sensor = expected[index];
    if (path !== sensor?.path || value !== sensor.celsius) throw new Error(`reading ${index} is ${value} at ${path}`);
  });
}

export async function sweep(rig: Rig): Promise<Measurements> {
  const client = await rig.nearClient();
  // A sweep is one message, so sweeps alone would leave grpc-js uncompiled. A slow floor would flatter busway.
  for (const words of [await rig.floor("word"), timed(() => readWord(client))]) await words.run(WARM_UP_WORDS);
  const { local, floor, busway } = await rig.interleave(
    {
      local: localC("sweep"),
      floor: await rig.floor("sweep"),
      busway: timed(() => readSensors(client, "i2c1", ONE_BUS), await rig.server()),
    },
    { warmUp: 200, turns: 6, jobsPerTurn: 25 },
  );
  return {
    sweep: compareTimings(busway, local),
    sweepCpu: compareDurations(busway.mainCpuUs ?? Number.NaN, floor.mainCpuUs ?? Number.NaN),
    floorSweep: compareTimings(floor, local),
  };
}

export async function link(rig: Rig): Promise<Measurements> {
  const client = await rig.farClient();
  const { local, busway } = await rig.interleave(
    { local: localC("sweep"), busway: timed(() => readSensors(client, "i2c1", ONE_BUS), await rig.server()) },
    { warmUp: 100, turns: 4, jobsPerTurn: 25 },
  );
  return { sweepOverLink: compareTimings(busway, local) };
}

/** What `join-reads` gains. It needs a server of its own. */
export async function joined(rig: Rig): Promise<Measurements> {
  const server = await rig.serve(serveArguments(rackBoard({ "join-reads": true })));
  const [near, far] = [await rig.connect(server), await rig.connectOverLink(server)];
  await timed(() => readWord(near)).run(WARM_UP_WORDS);
  const { local, busway, buswayFar } = await rig.interleave(
    {
      local: localC("sweep"),
      busway: timed(() => readSensors(near, "i2c1", ONE_BUS), server),
      buswayFar: timed(() => readSensors(far, "i2c1", ONE_BUS), server),
    },
    { warmUp: 100, turns: 3, jobsPerTurn: 25 },
  );
  return { sweepJoined: compareTimings(busway, local), sweepJoinedOverLink: compareTimings(buswayFar, local) };
}

function compareRates(all: Timing, one: Timing): Measurement {
  return { ...compareTimings(all, one), value: (BUSES.length * one.medianUs) / all.medianUs };
}

export async function parallel(rig: Rig): Promise<Measurements> {
  const client = await rig.nearClient();
  const { floorOne, floorAll, one, busway } = await rig.interleave(
    {
      floorOne: await rig.floor("sweep"),
      floorAll: await rig.floor("sweepAll"),
      one: timed(() => readSensors(client, "i2c1", ONE_BUS)),
      busway: timed(() => readSensors(client, "", EVERY_BUS), await rig.server()),
    },
    { warmUp: 40, turns: 4, jobsPerTurn: 15 },
  );
  return { parallel: compareRates(busway, one), floorParallel: compareRates(floorAll, floorOne) };
}

export async function eeprom(rig: Rig): Promise<Measurements> {
  const client = await rig.nearClient();
  const read = async (): Promise<void> => deepStrictEqual(await client.eeprom("rom").read(), ROM);
  const { local, busway } = await rig.interleave(
    { local: localC("dump"), busway: timed(read, await rig.server()) },
    { warmUp: 10, turns: 3, jobsPerTurn: 5 },
  );
  return { eeprom: compareTimings(busway, local) };
}
