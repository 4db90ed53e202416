/** Word reads from the regulator: jobs whose cost is mostly that of the request. */
import { equal } from "node:assert/strict";
import type { Client, Scope } from "busway";
import type { Measurements } from "../figures.js";
import type { Listener } from "../processes.js";
import { LINK_ROUND_TRIP_US, localC, type Rig } from "../rig.js";
import { compareTimings, type Side, timed, timeEach } from "../timing.js";

export const REGULATOR = "i2c1/0/0x60";
export const READ_VIN = 0x88;
export const VIN = 0xf030;
export const WARM_UP_WORDS = 5000;
const PAGE = 0x00;
const READ_VOUT = 0x8b;
const TOGETHER = 200;

export async function readWord(scope: Scope): Promise<void> {
  equal(await scope.device(REGULATOR).readWord(READ_VIN), VIN);
}

/** Each turn has a hold of its own, taken before the clock starts. */
function timedInHold(client: Client, job: (hold: Scope) => Promise<unknown>, server: Listener): Side {
  return { server, run: (times) => client.withLock("i2c1", (hold) => timeEach(times, () => job(hold))) };
}

export async function word(rig: Rig): Promise<Measurements> {
  const [server, client] = [await rig.server(), await rig.nearClient()];
  const { local, floor, busway, buswayHeld } = await rig.interleave(
    {
      local: localC("word"),
      floor: await rig.floor("word"),
      busway: timed(() => readWord(client), server),
      buswayHeld: timedInHold(client, readWord, server),
    },
    { warmUp: WARM_UP_WORDS, turns: 10, jobsPerTurn: 400 },
  );
  return {
    word: compareTimings(busway, floor),
    wordHeld: compareTimings(buswayHeld, floor),
    floorWord: compareTimings(floor, local),
    wordAgainstLocal: compareTimings(busway, local),
  };
}

export async function together(rig: Rig): Promise<Measurements> {
  const readAll = (hold: Scope): Promise<unknown> =>
    Promise.all(Array.from({ length: TOGETHER }, () => readWord(hold)));
  const oneWord = localC("word");
  const { local, busway } = await rig.interleave(
    {
      local: { ...oneWord, run: (times) => oneWord.run(TOGETHER * times) },
      busway: timedInHold(await rig.nearClient(), readAll, await rig.server()),
    },
    { warmUp: 40, turns: 4, jobsPerTurn: 10 },
  );
  return { together: compareTimings(busway, { medianUs: TOGETHER * local.medianUs }) };
}

export async function trip(rig: Rig): Promise<Measurements> {
  const client = await rig.farClient();
  let page = 0;
  const lockWriteReadRelease = async (): Promise<void> => {
    // Each page has its own voltage, so a write that was skipped gives a wrong answer.
    page = (page + 1) % 4;
    const hold = client.requestLock("i2c1");
    const regulator = hold.device(REGULATOR);
    const [, vout] = await Promise.all([
      regulator.writeByte(PAGE, page),
      regulator.readWord(READ_VOUT),
      hold.release(),
    ]);
    equal(vout, 0x200 * (page + 1));
  };
  const { local, busway } = await rig.interleave(
    { local: localC("page"), busway: timed(lockWriteReadRelease, await rig.server()) },
    { warmUp: 1000, turns: 4, jobsPerTurn: 150 },
  );
  return { trip: compareTimings(busway, { medianUs: local.medianUs + LINK_ROUND_TRIP_US }) };
}
