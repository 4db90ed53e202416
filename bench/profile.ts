/** Says where busway's main thread spent its time during the measured turns, from V8's CPU profiles. */
import { readdirSync, readFileSync } from "node:fs";
import type { Profiler, Runtime } from "node:inspector";
import { join } from "node:path";
import { sum, type Turn } from "./timing.js";

const FUNCTIONS_SHOWN = 25;

/** The first that matches a frame's file and name owns it. A frame that is native or built in belongs to its caller. */
const OWNERS = {
  "grpc-js": /node_modules\/@grpc\//,
  protobuf: /node_modules\/@bufbuild\//,
  Node: /^node:| \(program\)$/,
  collector: / \(garbage collector\)$/,
  busway: /^(file:|\/)/,
};

interface Stack {
  readonly owner: string;
  /** Outermost first. */
  readonly functions: readonly string[];
}

interface Sample extends Stack {
  readonly atUs: number;
  readonly us: number;
}

function nameOf({ functionName, url, lineNumber }: Runtime.CallFrame): string {
  const place = url && ` ${url.replace(/.*\/(node_modules|dist|bundle)\//, "")}:${lineNumber + 1}`;
  return `${functionName || "(anonymous)"}${place}`;
}

/** By the id of the innermost frame. V8 lists a frame before those that it calls. */
function stacksIn({ nodes }: Profiler.Profile): Map<number, Stack> {
  const stacks = new Map<number, Stack>();
  for (const { id, callFrame, children = [] } of nodes) {
    const caller = stacks.get(id);
    const frame = `${callFrame.url} ${callFrame.functionName}`;
    const owner = Object.entries(OWNERS).find(([, pattern]) => pattern.test(frame))?.[0] ?? caller?.owner ?? "Node";
    const stack = { owner, functions: caller ? [...caller.functions, nameOf(callFrame)] : [] };
    for (const each of [id, ...children]) stacks.set(each, stack);
  }
  return stacks;
}

function busySamples(profile: Profiler.Profile): Sample[] {
  const stacks = stacksIn(profile);
  let atUs = profile.startTime;
  return (profile.samples ?? []).flatMap((id, index) => {
    const us = profile.timeDeltas?.[index] ?? 0;
    atUs += us;
    const stack = stacks.get(id);
    return stack && stack.functions.at(-1) !== "(idle)" ? { ...stack, atUs, us } : [];
  });
}

/** The time of each key, largest first. */
function ranking(samples: readonly Sample[], jobs: number, keysOf: (sample: Sample) => Iterable<string>): string[] {
  const totals = new Map<string, number>();
  for (const sample of samples) for (const key of keysOf(sample)) totals.set(key, (totals.get(key) ?? 0) + sample.us);
  const busyUs = sum(samples.map(({ us }) => us));
  return [...totals]
    .sort(([, a], [, b]) => b - a)
    .slice(0, FUNCTIONS_SHOWN)
    .map(
      ([key, us]) =>
        `${((100 * us) / busyUs).toFixed(1).padStart(6)}% ${(us / jobs).toFixed(1).padStart(9)} µs  ${key}`,
    );
}

function sideReport(side: string, turns: readonly Turn[], all: readonly Sample[]): string[] {
  const samples = all.filter(({ atUs }) => turns.some(({ fromUs, toUs }) => atUs >= fromUs && atUs < toUs));
  const jobs = sum(turns.map((turn) => turn.jobs));
  return [
    `\n${side}: ${samples.length} busy samples in ${jobs} jobs. Times are for one job.`,
    ...["\nBy owner", ...ranking(samples, jobs, ({ owner }) => [owner])],
    ...["\nBy function, alone", ...ranking(samples, jobs, ({ functions }) => functions.slice(-1))],
    ...["\nBy function, with all that it calls", ...ranking(samples, jobs, ({ functions }) => new Set(functions))],
  ];
}

/** Covers each side whose name begins with `busway`. The others are baselines. */
export function profileReport(folder: string, turns: readonly Turn[]): string {
  const samples = readdirSync(folder).flatMap((file) =>
    busySamples(JSON.parse(readFileSync(join(folder, file), "utf8")) as Profiler.Profile),
  );
  const sides = new Set(turns.map(({ side }) => side).filter((side) => side.startsWith("busway")));
  const turnsOf = (name: string): Turn[] => turns.filter(({ side }) => side === name);
  return [...sides].flatMap((side) => sideReport(side, turnsOf(side), samples)).join("\n");
}
