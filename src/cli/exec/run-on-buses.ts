/** Runs a command whose /dev/i2c-N are ports of a server. docs/exec.md has the parts and how they fit. */
import { randomUUID } from "node:crypto";
import type { Client } from "../../client/index.js";
import { LIMITS } from "../../common/limits.js";
import { clip } from "../../common/text.js";
import { type Launch, runChild } from "../child/run-child.js";
import { findBuses } from "./bus/buses.js";
import { Locks } from "./bus/locks.js";
import { Selections } from "./bus/selections.js";
import { Failures } from "./failures.js";
import { OpenFiles } from "./files/open-files.js";
import { Launcher } from "./kernel/launch.js";
import type { Native } from "./kernel/native.js";
import { Supervisor } from "./supervisor.js";

/** Most programs do their ordinary reading and writing below this, and a shell keeps these for redirections. */
const FIRST_TRAPPED_FD = 10;

export interface Job {
  readonly command: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  /** A port's path for each bus number. Empty for the server's own numbers. */
  readonly ports: ReadonlyMap<number, string>;
  readonly maxHoldMs: number | undefined;
  readonly trapsAllFds: boolean;
}

/** Resolves to the command's exit status. */
export async function runOnBuses(client: Client, native: Native, job: Job): Promise<number> {
  const { command, maxHoldMs } = job;
  const failures = new Failures();
  const files = new OpenFiles(native, job.trapsAllFds ? 0 : FIRST_TRAPPED_FD);
  // Only the program's name: its arguments may hold secrets.
  const purpose = clip(`flock in ${command[0]}`, LIMITS.purposeLength);
  const locks = new Locks(client, files, { purpose, maxHoldMs, onLoss: (loss, bus) => failures.report(loss, bus) });
  const buses = await findBuses({ client, locks, selections: new Selections() }, job.ports);
  const supervisor = new Supervisor(buses, { files, locks }, failures);

  const stop = new AbortController();
  const launcher = new Launcher(native, files.firstFd, {
    onCall: (call) => supervisor.answer(call),
    onLoss: () => stop.abort(new Error("the process that passes on the command's system calls was killed")),
  });
  const launch: Launch = (...args) => launcher.launch(...args);
  try {
    const env = { ...job.env, BUSWAY_EXEC: randomUUID() };
    const { status } = await runChild(command, env, stop.signal, { mark: "BUSWAY_EXEC", launch });
    stop.signal.throwIfAborted();
    return status;
  } finally {
    supervisor.close();
    launcher.close();
  }
}
