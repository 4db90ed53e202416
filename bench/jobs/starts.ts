/** How long the server and the command take to start. */
import { equal } from "node:assert/strict";
import { boardWith } from "../boards.js";
import type { Measurement, Measurements } from "../figures.js";
import { type Command, environment, type Listener, listen, outputOf } from "../processes.js";
import { PROGRAM } from "../programs.js";
import { openClient, type Rig, serveArguments, TOKEN } from "../rig.js";
import { compareDurations, repeat, type Side, type Timing, timed } from "../timing.js";
import { READ_VIN, REGULATOR, VIN } from "./words.js";

/** There are too few samples for a percentile. */
export const compareMedians = (timing: Timing, baseline: Timing): Measurement =>
  compareDurations(timing.medianUs, baseline.medianUs);

function timedStart(command: Command, check?: (server: Listener) => Promise<void>): Side {
  const startOnce = async (): Promise<number> => {
    const server = await listen(command, environment());
    await check?.(server);
    await server.stop();
    return server.startUs;
  };
  return { run: (times) => repeat(times, startOnce) };
}

/** Once the clock has stopped, the server must prove to have all of the devices. */
export function timedBuswayStart(rig: Rig, devices: number, options: readonly string[] = []): Side {
  return timedStart(rig.busway([...serveArguments(boardWith(devices)), ...options]), async (server) => {
    const client = await openClient(server);
    equal((await client.tree()).devices.length, devices);
    await client.close();
  });
}

export async function start(rig: Rig): Promise<Measurements> {
  const { bare, bundledBare, busway } = await rig.interleave(
    {
      bare: timedStart([process.execPath, PROGRAM.bareServer]),
      bundledBare: timedStart([process.execPath, PROGRAM.bundledBareServer]),
      busway: timedBuswayStart(rig, 500),
    },
    { warmUp: 1, turns: 7, jobsPerTurn: 1 },
  );
  return { start: compareMedians(busway, bare), startAgainstBundled: compareMedians(busway, bundledBare) };
}

export async function get(rig: Rig): Promise<Measurements> {
  const answer = `0x${VIN.toString(16)}`;
  const env = { ...environment(), BUSWAY_SERVER: (await rig.server()).address, BUSWAY_TOKEN: TOKEN };
  const answering = (command: Command): Side => timed(async () => equal(await outputOf(command, env), answer));
  const echo = await listen([process.execPath, PROGRAM.bareServer], environment());
  const args = ["get", REGULATOR, String(READ_VIN), "w"];
  const { bare, bundledBare, busway } = await rig.interleave(
    {
      bare: answering([process.execPath, PROGRAM.bareClient, echo.address, answer]),
      bundledBare: answering([process.execPath, PROGRAM.bundledBareClient, echo.address, answer]),
      busway: answering(rig.busway(args)),
    },
    { warmUp: 1, turns: 7, jobsPerTurn: 1 },
  );
  await echo.stop();
  return { get: compareMedians(busway, bare), getAgainstBundled: compareMedians(busway, bundledBare) };
}
