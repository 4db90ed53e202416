/** `npm run bench [-- [--runs N] [--profile] JOB...]`. With no arguments, it also rewrites the published figures. */
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join, relative } from "node:path";
import { parseArgs } from "node:util";
import { PROJECT } from "../scripts/project.js";
import { chart } from "./chart.js";
import { type Figure, figuresOf, formatValue, type Measurements } from "./figures.js";
import { type Job, jobsNamed } from "./jobs/table.js";
import { profileReport } from "./profile.js";
import { buildPrograms, WORK } from "./programs.js";
import { fullReport, shortReport, withFigures } from "./report.js";
import { Rig } from "./rig.js";

const FULL_RUNS = 3;

type Jobs = readonly [name: string, job: Job][];

async function runOnce(rig: Rig, jobs: Jobs): Promise<Measurements> {
  const all: Measurements = {};
  try {
    for (const [name, job] of jobs) {
      const began = performance.now();
      const measured = await job(rig);
      Object.assign(all, measured);
      const values = figuresOf([measured]).map(({ value, row }) => formatValue(value, row.unit));
      console.error(`  ${name}, in ${((performance.now() - began) / 1000).toFixed(0)} s: ${values.join(", ")}`);
    }
  } finally {
    await rig.close();
  }
  return all;
}

function originOf(runs: number): string {
  const command = ["npm run bench", ...(process.argv.length > 2 ? ["--", ...process.argv.slice(2)] : [])].join(" ");
  const hardware = `${availableParallelism()} cores of ${cpus()[0]?.model.trim()} (${process.arch})`;
  const basis = runs === 1 ? "one run" : `the median of ${runs} runs`;
  return `Measured by \`${command}\` on ${hardware} with Node ${process.version}, as ${basis}.`;
}

function publish(figures: readonly Figure[], origin: string): void {
  const reports = { "docs/performance.md": fullReport(figures, origin), "README.md": shortReport(figures, origin) };
  for (const [name, report] of Object.entries(reports)) {
    const page = join(PROJECT, name);
    writeFileSync(page, withFigures(readFileSync(page, "utf8"), report));
  }
  writeFileSync(join(PROJECT, "docs/performance.svg"), chart(figures));
  // `npm run check` wants the README's tables aligned.
  execFileSync(join(PROJECT, "node_modules/.bin/biome"), ["format", "--write", "README.md"], { cwd: PROJECT });
}

async function measure(jobs: Jobs, count: number): Promise<void> {
  const runs: Measurements[] = [];
  while (runs.length < count) {
    console.error(`Run ${runs.length + 1} of ${count}`);
    runs.push(await runOnce(new Rig(), jobs));
  }
  const figures = figuresOf(runs);
  console.log(fullReport(figures, originOf(count)));
  if (process.argv.length === 2) publish(figures, originOf(count));
}

async function profile(jobs: Jobs): Promise<void> {
  const folder = join(WORK, "profiles");
  rmSync(folder, { recursive: true, force: true });
  const rig = new Rig(folder);
  await runOnce(rig, jobs);
  console.error(`The whole profiles, warm-up included, are in ${relative(process.cwd(), folder)}.`);
  console.log(profileReport(folder, rig.turns));
}

async function main(): Promise<void> {
  const options = { profile: { type: "boolean" }, runs: { type: "string" } } as const;
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const jobs = jobsNamed(positionals);
  const runs = Number(values.runs ?? (positionals.length > 0 ? 1 : FULL_RUNS));
  if (!Number.isInteger(runs) || runs < 1) throw new Error(`--runs takes a whole number from 1, not "${values.runs}"`);
  if (values.profile && (jobs.length !== 1 || positionals.includes("idle") || runs !== 1)) {
    throw new Error("--profile takes one timed job, and runs it once");
  }
  await buildPrograms();
  await (values.profile ? profile(jobs) : measure(jobs, runs));
}

// A signal would otherwise end this process without its exit handlers, which stop the servers.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
await main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
});
