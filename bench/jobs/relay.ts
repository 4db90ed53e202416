/** The server on one side of the link, and the wire on the other. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { relayArchOf } from "../../scripts/relay.js";
import { buildRelayOnWire } from "../../test/rigs/wire/relay.js";
import { rackBoard } from "../boards.js";
import type { Measurements } from "../figures.js";
import { BUSES } from "../floor/protocol.js";
import { memoryMbOf } from "../processes.js";
import { PROGRAM, WORK } from "../programs.js";
import { LINK_ROUND_TRIP_US, localC, type Rig, serveArguments } from "../rig.js";
import { compareTimings, timed } from "../timing.js";
import { EVERY_BUS, ONE_BUS, readSensors } from "./sweeps.js";
import { readWord, WARM_UP_WORDS } from "./words.js";

const SWEEPS_OF_ALL = 20;

/** Where sysfs has an adapter, the server looks for the kernel's drivers with each sweep, as it would on a BMC. */
function makeSysfs(): string {
  const root = join(WORK, "sys");
  for (const path of ["kernel/uevent_seqnum", ...BUSES.map((bus) => `bus/i2c/devices/i2c-${bus}/name`)]) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), "1\n");
  }
  return root;
}

export async function relay(rig: Rig): Promise<Measurements> {
  const pidFile = join(WORK, "relay.pid");
  const program = await buildRelayOnWire(relayArchOf(process.arch));
  const link = `"${PROGRAM.link}" --run ${LINK_ROUND_TRIP_US / 2}`;
  const command = `BUSWAY_SYSFS="${makeSysfs()}" ${link} sh -c 'echo $$ >"$1"; exec "$0"' "${program}" "${pidFile}"`;
  const server = await rig.serve([...serveArguments(rackBoard()), "--relay", command]);
  const client = await rig.connect(server);
  await timed(() => readWord(client)).run(WARM_UP_WORDS);
  const { local, busway } = await rig.interleave(
    { local: localC("sweep"), busway: timed(() => readSensors(client, "i2c1", ONE_BUS), server) },
    { warmUp: 100, turns: 4, jobsPerTurn: 25 },
  );
  await timed(() => readSensors(client, "", EVERY_BUS)).run(SWEEPS_OF_ALL);
  const { now, peak } = memoryMbOf(Number(readFileSync(pidFile, "utf8")));
  return {
    sweepThroughRelay: compareTimings(busway, local),
    relayMemory: { value: peak, detail: `${peak.toFixed(2)} MB at its peak, and ${now.toFixed(2)} MB afterwards` },
  };
}
