/** How `busway serve` tunes V8 for a BMC, which has little memory and a slow core. */
import { createRequire } from "node:module";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { SAVE_VARIABLE } from "./code-cache.js";

/**
 * Once a flag has changed, V8 refuses the code cache of Node's own modules too. So those that a server needs are loaded
 * first. The bundler would drop a plain import of them, as unused.
 */
const NODE_MODULES = ["cluster", "crypto", "dns", "fs/promises", "http2", "os", "timers/promises", "tls", "zlib"];
const load = createRequire(import.meta.url);
for (const name of NODE_MODULES) load(`node:${name}`);

function setFlags(...flags: readonly string[]): void {
  // V8 would refuse a code cache that was saved under other flags than a process starts with.
  if (!process.env[SAVE_VARIABLE]) for (const flag of flags) setFlagsFromString(flag);
}

/** V8 would otherwise let its heap grow by 100 MB under load. */
export function limitHeapGrowth(): void {
  setFlags("--semi-space-growth-factor=1", "--heap-growing-percent=10");
  // So small a young generation is collected sooner than helper threads are woken, and they would delay the wires'.
  setFlags("--no-parallel-scavenge");
}

/** Both halves together. What a sweep of a thousand sensors makes then dies young, and is never copied to the old space. */
const YOUNG_SPACE_BYTES = 8 * 1024 * 1024;

/**
 * Lets the young generation grow under load, but only so far. V8 takes a size for it only from the command line,
 * so its growth is turned on and off as it collects.
 */
export function allowSomeYoungSpace(): void {
  let mayGrow = false;
  new PerformanceObserver(() => {
    const size = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space")?.space_size ?? 0;
    // It doubles, so whatever is over half the limit has reached it.
    const isSmall = size <= YOUNG_SPACE_BYTES / 2;
    if (isSmall !== mayGrow) setFlags(`--semi-space-growth-factor=${isSmall ? 2 : 1}`);
    mayGrow = isSmall;
  }).observe({ type: "gc" });
}

/** A request passes through many small functions once each, which V8 would leave unoptimised for thousands of requests. */
export function optimizeSooner(): void {
  // The V8 of later versions has no such flag, and would say so on standard error.
  if (process.versions.node.startsWith("20.")) setFlags("--interrupt-budget=20000");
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
