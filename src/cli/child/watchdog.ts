/**
 * Ends the command if busway is killed, which busway cannot do for itself. A shell waits on a pipe from busway,
 * and the kernel closes that pipe however busway dies. Only then is Node started, since a BMC has little memory.
 */
import { spawn } from "node:child_process";
import { endProcesses, type Started } from "./processes.js";

/** The hidden command that the shell runs. */
export const WATCHDOG_COMMAND = "end-orphans";

/**
 * The first line describes the command, with a secret in it, and a second dismisses the shell. Node may take seconds
 * to start, so the shell first stops the command's group and descendants. Ending them would orphan their children
 * before Node could trace those. If Node fails, the shell kills what it has stopped.
 */
const SCRIPT = `trap '' HUP INT QUIT TERM
read -r pid target BUSWAY_ORPHANS || exit 0
read -r dismissal && exit 0
stop_tree() {
  kill -s STOP "$1" || return
  stopped="$stopped $1"
  for list in /proc/"$1"/task/*/children; do
    children=
    read -r children <"$list"
    for child in $children; do stop_tree "$child"; done
  done
}
stopped=$target
kill -s STOP -- "$target"
stop_tree "$pid"
export BUSWAY_ORPHANS
"$@" || for one in $stopped; do kill -s KILL -- "$one"; done`;

export interface Watchdog {
  guard(command: Started): void;
  dismiss(): void;
}

/** `onFailure` hears if there is no shell to run it. */
export function startWatchdog(onFailure: (error: Error) => void): Watchdog {
  if (process.platform === "win32") return { guard() {}, dismiss() {} };
  const busway = [process.execPath, process.argv[1] ?? "", WATCHDOG_COMMAND];
  // In a session of its own, it survives a signal to busway's whole process group.
  const shell = spawn("/bin/sh", ["-c", SCRIPT, "busway-watchdog", ...busway], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  shell.on("error", onFailure).unref();
  shell.stdin?.on("error", () => {});
  let isGuarding = false;
  return {
    guard(command) {
      isGuarding = true;
      const { pid, hasOwnSession } = command;
      shell.stdin?.write(`${pid} ${hasOwnSession ? -pid : pid} ${JSON.stringify(command)}\n`);
    },
    dismiss: () => void shell.stdin?.end(isGuarding ? "\n" : ""),
  };
}

export async function endOrphans(): Promise<void> {
  // Under a nested lock, the outer one signals this process too, and its work must still be done.
  process.on("SIGTERM", () => {});
  const command = process.env["BUSWAY_ORPHANS"];
  if (command) await endProcesses(JSON.parse(command));
}
