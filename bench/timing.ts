/** Times several programs at the same job. They take turns, so that a change in the machine's speed falls on all alike. */
import { formatDuration, type Measurement } from "./figures.js";
import type { Listener } from "./processes.js";

/** One party to a comparison. */
export interface Side {
  /** Does the job so many times, and gives the microseconds that each took. */
  run(times: number): Promise<number[]>;
  /** The server whose CPU time is counted. */
  readonly server?: Listener;
  /** It is C, and so needs no warming up. */
  readonly compiled?: true;
}

export interface Schedule {
  /** How many jobs each side does first, unmeasured, so that V8 has compiled its code. */
  readonly warmUp: number;
  readonly turns: number;
  readonly jobsPerTurn: number;
}

/** When a side had a turn, in microseconds of the monotonic clock, which V8's profiles use too. */
export interface Turn {
  readonly side: string;
  readonly jobs: number;
  readonly fromUs: number;
  readonly toUs: number;
}

export interface Timing {
  readonly medianUs: number;
  readonly p99Us: number;
  /** The mean for one job. */
  readonly mainCpuUs: number | undefined;
}

const nowUs = (): number => Number(process.hrtime.bigint() / 1000n);

export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

function percentile(samples: readonly number[], share: number): number {
  return samples.toSorted((a, b) => a - b)[Math.floor(share * samples.length)] ?? Number.NaN;
}

/** Calls `sample` so many times, one after another. */
export async function repeat(times: number, sample: () => Promise<number>): Promise<number[]> {
  const samples: number[] = [];
  while (samples.length < times) samples.push(await sample());
  return samples;
}

export async function timeEach(times: number, job: () => Promise<unknown>): Promise<number[]> {
  const samples: number[] = [];
  while (samples.length < times) {
    const began = performance.now();
    await job();
    samples.push((performance.now() - began) * 1000);
  }
  return samples;
}

export function timed(job: () => Promise<unknown>, server?: Listener): Side {
  return { run: (times) => timeEach(times, job), ...(server && { server }) };
}

export async function interleave<Name extends string>(
  sides: Record<Name, Side>,
  { warmUp, turns, jobsPerTurn }: Schedule,
  onTurn: (turn: Turn) => void,
): Promise<Record<Name, Timing>> {
  const tallies = Object.entries<Side>(sides).map(([name, side]) => ({ name, side, us: [] as number[], cpuUs: 0 }));
  for (const { side } of tallies) if (!side.compiled) await side.run(warmUp);
  for (let turn = 0; turn < turns; turn++) {
    for (const tally of tallies) {
      const { server } = tally.side;
      const cpuBefore = server?.mainCpuUs() ?? 0;
      const fromUs = nowUs();
      tally.us = tally.us.concat(await tally.side.run(jobsPerTurn));
      onTurn({ side: tally.name, jobs: jobsPerTurn, fromUs, toUs: nowUs() });
      tally.cpuUs += (server?.mainCpuUs() ?? 0) - cpuBefore;
    }
  }
  const timings = tallies.map(({ name, side, us, cpuUs }): [string, Timing] => [
    name,
    {
      medianUs: percentile(us, 0.5),
      p99Us: percentile(us, 0.99),
      mainCpuUs: side.server && cpuUs / (turns * jobsPerTurn),
    },
  ]);
  return Object.fromEntries(timings) as Record<Name, Timing>;
}

export function compareDurations(us: number, baselineUs: number): Measurement {
  return { value: us / baselineUs, detail: `${formatDuration(us)} against ${formatDuration(baselineUs)}` };
}

export function compareTimings(
  { medianUs, p99Us, mainCpuUs }: Timing,
  baseline: Pick<Timing, "medianUs">,
): Measurement {
  return { ...compareDurations(medianUs, baseline.medianUs), p99Us, mainCpuUs };
}
