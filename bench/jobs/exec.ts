/** The local C program's word read, under `busway exec`, against the SDK's. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import type { Measurements } from "../figures.js";
import { environment } from "../processes.js";
import { PROGRAM } from "../programs.js";
import { type Rig, TOKEN } from "../rig.js";
import { compareTimings, repeat, timed } from "../timing.js";
import { readWord, WARM_UP_WORDS } from "./words.js";

/** One `exec` serves every turn, as one SDK client does. Each line of input is a number of reads. */
const TURNS = 'while read -r times; do "$0" smbus "$times"; done';

export async function exec(rig: Rig): Promise<Measurements> {
  const [server, client] = [await rig.server(), await rig.nearClient()];
  const [node, ...args] = rig.busway(["exec", "--bus", "1=i2c1", "--", "sh", "-ec", TURNS, PROGRAM.local]);
  // Without the modelled wire, which would answer the program itself.
  const env = { ...environment(), LD_PRELOAD: "", BUSWAY_SERVER: server.address, BUSWAY_TOKEN: TOKEN };
  const child = spawn(node, args, { env, stdio: ["pipe", "pipe", "inherit"] });
  const closed = once(child, "close");
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextTime = async (): Promise<number> => {
    const { done, value } = await lines.next();
    if (done) throw new Error("the program under exec failed");
    return Number(value);
  };
  const run = (times: number): Promise<number[]> => {
    child.stdin.write(`${times}\n`);
    return repeat(times, nextTime);
  };
  try {
    const { sdk, busway } = await rig.interleave(
      { sdk: timed(() => readWord(client), server), busway: { run, server } },
      { warmUp: WARM_UP_WORDS, turns: 10, jobsPerTurn: 400 },
    );
    return { exec: compareTimings(busway, sdk) };
  } finally {
    child.stdin.end();
    await closed;
  }
}
