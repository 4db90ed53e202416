/** Ten times the devices. These run on the simulator, which has room for them and takes no time on the wire. */
import { equal } from "node:assert/strict";
import { boardWith } from "../boards.js";
import type { Measurements } from "../figures.js";
import { type Rig, serveArguments } from "../rig.js";
import { type Side, timeEach } from "../timing.js";
import { compareMedians, timedBuswayStart } from "./starts.js";

const SMALL = 500;
const LARGE = 5000;
const SIMULATED_CELSIUS = 25;

async function queries(rig: Rig, devices: number): Promise<Record<"tree" | "sweep", Side>> {
  const board = boardWith(devices);
  const sensors = Object.values(board.devices).filter((part) => part === "lm75").length;
  const client = await rig.connect(await rig.serve([...serveArguments(board), "--simulate"]));
  // A sample covers as many devices on either board, so that both are as warm and pay for their own garbage.
  const repeats = LARGE / devices;
  const side = (query: () => Promise<void>): Side => ({
    run: async (times) => (await timeEach(times, () => timeEach(repeats, query))).map((us) => us / repeats),
  });
  return {
    tree: side(async () => equal((await client.tree()).devices.length, devices)),
    sweep: side(async () => {
      const readings = await client.readSensors();
      equal(readings.filter(({ value }) => value === SIMULATED_CELSIUS).length, sensors);
    }),
  };
}

export async function scale(rig: Rig): Promise<Measurements> {
  const { smallStart, buswayStart } = await rig.interleave(
    {
      smallStart: timedBuswayStart(rig, SMALL, ["--simulate"]),
      buswayStart: timedBuswayStart(rig, LARGE, ["--simulate"]),
    },
    { warmUp: 0, turns: 3, jobsPerTurn: 1 },
  );
  const [small, large] = [await queries(rig, SMALL), await queries(rig, LARGE)];
  const { smallTree, buswayTree, smallSweep, buswaySweep } = await rig.interleave(
    { smallTree: small.tree, buswayTree: large.tree, smallSweep: small.sweep, buswaySweep: large.sweep },
    { warmUp: 4, turns: 9, jobsPerTurn: 1 },
  );
  return {
    scaleStart: compareMedians(buswayStart, smallStart),
    scaleTree: compareMedians(buswayTree, smallTree),
    scaleSweep: compareMedians(buswaySweep, smallSweep),
  };
}
