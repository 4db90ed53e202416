/** The jobs by name. Each measures one or more rows, and checks every answer that it gets. */
import type { Measurements } from "../figures.js";
import type { Rig } from "../rig.js";
import { exec } from "./exec.js";
import { idle, peak } from "./memory.js";
import { clients, stuck } from "./neighbours.js";
import { relay } from "./relay.js";
import { scale } from "./scale.js";
import { get, start } from "./starts.js";
import { eeprom, joined, link, parallel, sweep } from "./sweeps.js";
import { together, trip, word } from "./words.js";

export type Job = (rig: Rig) => Promise<Measurements>;

/** The jobs that load the shared server. Its peak memory means nothing without them. */
const LOADS = { sweep, link, together, word, trip, eeprom, clients, parallel };
/** In the order that they run: `idle` needs the shared server unused. */
const JOBS: Record<string, Job> = { idle, ...LOADS, peak, joined, relay, exec, get, start, stuck, scale };

/** All of them, if none is named. */
export function jobsNamed(names: readonly string[]): [name: string, job: Job][] {
  const unknown = names.find((name) => !Object.hasOwn(JOBS, name));
  if (unknown !== undefined)
    throw new Error(`there is no job "${unknown}": choose from ${Object.keys(JOBS).join(", ")}`);
  const wanted = names.includes("peak") ? [...names, ...Object.keys(LOADS)] : names;
  return Object.entries(JOBS).filter(([name]) => names.length === 0 || wanted.includes(name));
}
