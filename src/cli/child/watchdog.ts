/**
 * Ends the command if busway is killed, which busway cannot do for itself. A shell waits on a pipe from busway,
 * and the kernel closes that pipe however busway dies. Only then is Node started, since a BMC has little memory.
 */
import { spawn } from "node:child_process";
import { endProcesses, type Started } from "./processes.js";

/** The hidden command that the shell runs. */
export const WATCHDOG_COMMAND = "end-orphans";

/** The first line describes the command, and a second dismisses the shell. The description has a secret in it. */
const SCRIPT = `trap '' HUP INT QUIT TERM
read -r BUSWAY_ORPHANS || exit 0
read -r dismissal && exit 0
export BUSWAY_ORPHANS
exec "$@"`;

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
      shell.stdin?.write(`${JSON.stringify(command)}\n`);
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
