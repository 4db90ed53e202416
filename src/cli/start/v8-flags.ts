/** How `busway serve` tunes V8 for a BMC, which has little memory and a slow core. */
import { setFlagsFromString } from "node:v8";
import { SAVE_VARIABLE } from "./code-cache.js";

function setFlags(...flags: readonly string[]): void {
  // V8 would refuse a code cache that was saved under other flags than a process starts with.
  if (!process.env[SAVE_VARIABLE]) for (const flag of flags) setFlagsFromString(flag);
}

/** V8 would otherwise let its heap grow by 100 MB under load. */
export function limitHeapGrowth(): void {
  setFlags("--semi-space-growth-factor=1", "--heap-growing-percent=20");
}

/** Optimising code that runs only at the start, such as the YAML parser, costs more time and memory than it saves. */
export async function withoutOptimizer<T>(work: () => Promise<T>): Promise<T> {
  if (process.execArgv.some((flag) => /^--(no-?(opt|turbofan)|jitless)$/.test(flag))) return work();
  setFlags("--no-turbofan");
  try {
    return await work();
  } finally {
    setFlags("--turbofan");
  }
}
