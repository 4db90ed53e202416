/** Runs the command of `busway lock`. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { quote } from "../../common/text.js";
import { warn } from "../output/terminal.js";

const FORWARDED = ["SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
/** A terminal sends these to the child itself. */
const FROM_KEYBOARD: readonly string[] = ["SIGINT", "SIGQUIT"];
const KILL_AFTER_MS = 5000;

export interface Exit {
  /** As a shell would give it. */
  readonly status: number;
  readonly signalled: boolean;
}

/** Passes signals on to the child, and ends it if `stop` aborts. */
export async function runChild(
  [command = "", ...args]: readonly string[],
  env: NodeJS.ProcessEnv,
  stop: AbortSignal,
): Promise<Exit> {
  stop.throwIfAborted();
  let child: ChildProcess | undefined;
  const forward = (signal: NodeJS.Signals): void => {
    if (!(process.stdin.isTTY && FROM_KEYBOARD.includes(signal))) child?.kill(signal);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  stop.addEventListener("abort", () => {
    child?.kill("SIGTERM");
    setTimeout(() => child?.kill("SIGKILL"), KILL_AFTER_MS).unref();
  });
  try {
    // Some failures to start are thrown, and others are events.
    child = spawn(command, args, { stdio: "inherit", env });
    const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals | null];
    return { status: signal ? 128 + constants.signals[signal] : (code ?? 1), signalled: signal !== null };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    warn(`cannot run ${quote(command)}: ${code === "ENOENT" ? "there is no such command" : code}`);
    return { status: code === "ENOENT" ? 127 : 126, signalled: false };
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward);
  }
}
