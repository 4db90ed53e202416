/** Runs the benchmark's programs, and reads from /proc what they use. */
import { execFile, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { type WireOptions, wireEnv } from "../test/rigs/wire/wire.js";

export type Command = readonly [program: string, ...args: string[]];

/** The caller's own settings are left out: NODE_EXTRA_CA_CERTS alone slows every start, which flatters a ratio. */
export function environment(wire: WireOptions = {}): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(wireEnv(wire)).filter(([name]) => !/^(NODE|BUSWAY|GRPC)_/.test(name)));
}

export async function outputOf([program, ...args]: Command, env: NodeJS.ProcessEnv): Promise<string> {
  return (await promisify(execFile)(program, args, { env })).stdout.trim();
}

/** Resident now, and the most that it has been. */
export function memoryMbOf(pid: number): { now: number; peak: number } {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const megabytes = (key: string): number => Number(new RegExp(`${key}:\\s+(\\d+)`).exec(status)?.[1]) / 1024;
  return { now: megabytes("VmRSS"), peak: megabytes("VmHWM") };
}

export interface Listener {
  readonly address: string;
  /** From being started to saying where it listens. */
  readonly startUs: number;
  memoryMb(): { now: number; peak: number };
  /** How long its main thread has run. */
  mainCpuUs(): number;
  stop(): Promise<void>;
}

/** Runs a program until it says where it is listening. It is killed if this process exits first. */
export function listen([program, ...args]: Command, env: NodeJS.ProcessEnv): Promise<Listener> {
  const began = performance.now();
  const child = spawn(program, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  const kill = (): void => void child.kill("SIGKILL");
  process.on("exit", kill);
  const exited = new Promise<void>((resolve) => child.on("close", () => resolve()));
  void exited.then(() => process.off("exit", kill));

  const pid = child.pid ?? 0;
  return new Promise((resolve, reject) => {
    child.on("error", reject);
    void exited.then(() => reject(new Error(`this exited without listening: ${program} ${args.join(" ")}`)));
    createInterface(child.stdout).once("line", (line) =>
      resolve({
        address: line.replace("listening on ", ""),
        startUs: (performance.now() - began) * 1000,
        memoryMb: () => memoryMbOf(pid),
        mainCpuUs: () => Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/schedstat`, "utf8"), 10) / 1000,
        stop() {
          child.kill("SIGTERM");
          return exited;
        },
      }),
    );
  });
}
