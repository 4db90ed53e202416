/**
 * Runs the command of `busway lock` or `busway exec`, so that it ends with what it depends on.
 *
 * Node can give a child a process group of its own only with a new session, which has no terminal. So where
 * there is a terminal, the command stays in busway's job, and Ctrl-C, Ctrl-Z and /dev/tty work as without busway.
 */
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants as files, openSync } from "node:fs";
import { constants } from "node:os";
import { isatty } from "node:tty";
import { BuswayError } from "../../common/errors.js";
import { list, quote } from "../../common/text.js";
import { warn } from "../output/terminal.js";
import { describeProcess, endProcesses, type Started, sendSignal } from "./processes.js";
import { startWatchdog } from "./watchdog.js";

/** These ask a job to end, so they go to the command's whole group, if it has one. */
const FOR_THE_GROUP: readonly NodeJS.Signals[] = ["SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT"];
const FORWARDED: readonly NodeJS.Signals[] = [...FOR_THE_GROUP, "SIGUSR1", "SIGUSR2"];
/** A terminal sends these to the command itself. */
const FROM_KEYBOARD: readonly NodeJS.Signals[] = ["SIGINT", "SIGQUIT"];

export interface Exit {
  /** As a shell would give it. */
  readonly status: number;
  readonly signalled: boolean;
}

/** Starts a program as `spawn` does, with the standard streams inherited. */
export type Launch = (program: string, args: readonly string[], options: SpawnOptions) => ChildProcess;

export interface ChildOptions {
  /** The variable whose value no other command has, by which this one's processes are known. */
  readonly mark?: string;
  readonly launch?: Launch;
}

function hasTerminal(): boolean {
  if (process.platform === "win32") return true;
  try {
    closeSync(openSync("/dev/tty", files.O_RDONLY | files.O_NONBLOCK));
    return true;
  } catch {
    return false;
  }
}

function forward({ pid, hasOwnSession }: Started, signal: NodeJS.Signals): void {
  if (hasOwnSession) sendSignal(FOR_THE_GROUP.includes(signal) ? -pid : pid, signal);
  // Not `process.stdin.isTTY`: making that stream sets O_NONBLOCK on the input that the command shares.
  else if (!(FROM_KEYBOARD.includes(signal) && isatty(0))) sendSignal(pid, signal);
}

function describe(pid: number, hasOwnSession: boolean, mark: string): Started {
  const ours = describeProcess(process.pid)?.session;
  const session = hasOwnSession && ours !== undefined ? pid : ours;
  const identity = describeProcess(pid)?.identity;
  return { pid, hasOwnSession, session, identity, mark };
}

async function end(command: Started): Promise<void> {
  const survivors = await endProcesses(command);
  if (survivors.length > 0) warn(`these processes of the command could not be ended: ${list(survivors.map(String))}`);
}

/** Waits for the command. If `stop` aborts, or a signal kills the command, all that it started is ended first. */
async function supervise(child: ChildProcess, command: Started, stop: AbortSignal): Promise<Exit> {
  const exited = once(child, "exit");
  await Promise.race([exited, once(stop, "abort")]);
  if (stop.aborted || child.signalCode) await end(command);
  // A command that could not be ended must not keep busway from reporting the loss.
  if (stop.aborted) child.unref();
  const { exitCode, signalCode } = child;
  if (signalCode) return { status: 128 + constants.signals[signalCode], signalled: true };
  return { status: exitCode ?? 1, signalled: false };
}

function notStarted(program: string, { code }: NodeJS.ErrnoException): Exit {
  warn(`cannot run ${quote(program)}: ${code === "ENOENT" ? "there is no such command" : code}`);
  return { status: code === "ENOENT" ? 127 : 126, signalled: false };
}

/** `stop` aborts if the command must not go on, as when its hold is lost. */
export async function runChild(
  [program = "", ...args]: readonly string[],
  env: NodeJS.ProcessEnv,
  stop: AbortSignal,
  { mark = "BUSWAY_HOLD", launch = spawn }: ChildOptions = {},
): Promise<Exit> {
  stop.throwIfAborted();
  const hasOwnSession = !hasTerminal();
  const watchdog = startWatchdog(({ message }) => warn(`the command would outlive a killed busway: ${message}`));
  let command: Started | undefined;
  const onSignal = (signal: NodeJS.Signals): void => command && forward(command, signal);
  for (const signal of FORWARDED) process.on(signal, onSignal);
  try {
    // Some failures to start are thrown, and others are events.
    const child = launch(program, args, { stdio: "inherit", env, detached: hasOwnSession });
    if (child.pid === undefined) throw (await once(child, "error"))[0];
    command = describe(child.pid, hasOwnSession, `${mark}=${env[mark]}`);
    watchdog.guard(command);
    return await supervise(child, command, stop);
  } catch (error) {
    if (command || error instanceof BuswayError) throw error;
    return notStarted(program, error as NodeJS.ErrnoException);
  } finally {
    watchdog.dismiss();
    for (const signal of FORWARDED) process.off(signal, onSignal);
  }
}
