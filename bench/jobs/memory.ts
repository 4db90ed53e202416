/** The shared server's resident set, over that of a bare one at rest. */
import { setTimeout } from "node:timers/promises";
import type { Measurement, Measurements } from "../figures.js";
import { environment, listen } from "../processes.js";
import { PROGRAM } from "../programs.js";
import type { Rig } from "../rig.js";

/** For V8 to finish the compiling and collecting that a start leaves behind. */
const SETTLE_MS = 3500;

async function overBare(rig: Rig, which: "now" | "peak"): Promise<Measurement> {
  const server = await rig.server();
  const bare = await listen([process.execPath, PROGRAM.bareServer], environment());
  await setTimeout(SETTLE_MS);
  const [used, base] = [server.memoryMb()[which], bare.memoryMb().now];
  await bare.stop();
  return { value: used - base, detail: `${used.toFixed(1)} MB against ${base.toFixed(1)} MB` };
}

export async function idle(rig: Rig): Promise<Measurements> {
  return { idleMemory: await overBare(rig, "now") };
}

export async function peak(rig: Rig): Promise<Measurements> {
  return { peakMemory: await overBare(rig, "peak") };
}
