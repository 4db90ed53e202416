/** What clients and controllers cost each other. */
import { rejects } from "node:assert/strict";
import type { Client } from "busway";
import { rackBoard } from "../boards.js";
import type { Measurements } from "../figures.js";
import { BUSES } from "../floor/protocol.js";
import { localC, openClient, type Rig, serveArguments } from "../rig.js";
import { compareTimings, sum, timed, timeEach } from "../timing.js";
import { READ_VIN, readWord } from "./words.js";

const CLIENTS = 64;
const STUCK_BUSES = BUSES.slice(1, 9);

/** Each client reads one word after another until all of them together have read `total`. Gives each one's count. */
function compete(competitors: readonly Client[], total: number): Promise<number[]> {
  let left = total;
  const keepReading = async (client: Client): Promise<number> => {
    let count = 0;
    for (; left-- > 0; count++) await readWord(client);
    return count;
  };
  return Promise.all(competitors.map(keepReading));
}

export async function clients(rig: Rig): Promise<Measurements> {
  const server = await rig.server();
  const competitors = await Promise.all(Array.from({ length: CLIENTS }, () => openClient(server)));
  const schedule = { warmUp: 6400, turns: 3, jobsPerTurn: 5120 };
  const turns: number[][] = [];
  const run = async (total: number): Promise<number[]> => {
    const elapsed = await timeEach(1, async () => turns.push(await compete(competitors, total)));
    return elapsed.map((us) => us / total);
  };
  const { local, busway } = await rig.interleave({ local: localC("word"), busway: { run, server } }, schedule);
  await Promise.all(competitors.map((client) => client.close()));

  const measured = turns.slice(-schedule.turns);
  const counts = competitors.map((_, index) => sum(measured.map((turn) => turn[index] ?? 0)));
  const [least, most] = [Math.min(...counts), Math.max(...counts)];
  return {
    clients: {
      value: (100 * local.medianUs) / busway.medianUs,
      detail: `${compareTimings(busway, local).detail} for each read`,
      mainCpuUs: busway.mainCpuUs,
    },
    leastServed: { value: (100 * least * CLIENTS) / sum(counts), detail: `${least} to ${most} reads` },
  };
}

/** Keeps a read waiting on each stuck bus for as long as `work` lasts. */
async function besideTimeouts<T>(victim: Client, work: () => Promise<T>): Promise<T> {
  let working = true;
  const keepTimingOut = async (bus: number): Promise<void> => {
    while (working) await rejects(victim.device(`i2c${bus}/0/0x60`).readWord(READ_VIN), { reason: "BUS_TIMEOUT" });
  };
  const timeouts = Promise.all(STUCK_BUSES.map(keepTimingOut));
  const worked = work().finally(() => {
    working = false;
  });
  return (await Promise.all([worked, timeouts]))[0];
}

export async function stuck(rig: Rig): Promise<Measurements> {
  const server = await rig.serve(serveArguments(rackBoard()), { stuck: STUCK_BUSES });
  const [healthy, victim] = [await rig.connect(server), await rig.connect(server)];
  const reads = timed(() => readWord(healthy), server);
  const { quiet, busway } = await rig.interleave(
    { quiet: reads, busway: { server, run: (times) => besideTimeouts(victim, () => reads.run(times)) } },
    { warmUp: 2500, turns: 2, jobsPerTurn: 4000 },
  );
  return { stuck: compareTimings(busway, quiet) };
}
