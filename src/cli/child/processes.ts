/** Finds and ends the processes that a command of `busway lock` has started. */
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { hasTag } from "./descriptors.js";

/** A command that was started. It is plain data, since the watchdog is handed it as JSON. */
export interface Started {
  readonly pid: number;
  /** It leads a session and a process group of its own. Otherwise it shares ours, with other programs. */
  readonly hasOwnSession: boolean;
  /** These two are absent where there is no /proc. */
  readonly session: number | undefined;
  readonly identity: string | undefined;
  /** An entry of its environment that no other command has, and that its processes inherit. */
  readonly mark: string;
}

interface Process {
  readonly pid: number;
  readonly parent: number;
  readonly session: number;
  /** Unlike its number, this is never another process's. */
  readonly identity: string;
}

/** The next holder may have the bus already, so a command gets only this long to tidy up. */
const KILL_AFTER_MS = 2000;
/** A process that is stuck in the kernel outlasts even SIGKILL. */
const GIVE_UP_AFTER_MS = 5000;
const POLL_MS = 25;

/** Empty if the process has gone, or is another user's. */
function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "latin1");
  } catch {
    return "";
  }
}

export function describeProcess(pid: number): Process | undefined {
  const stat = readProc(pid, "stat");
  // The fields of proc_pid_stat(5), from the third. The second is a name, which may have spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const [state, parent, , session] = fields;
  if (!stat || state === "Z") return undefined;
  return { pid, parent: Number(parent), session: Number(session), identity: `${pid}@${fields[19]}` };
}

function allProcesses(): Process[] {
  return readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) && describeProcess(Number(name))) || []);
}

/** Says whether there was such a process, or with a negative number, such a group. */
export function sendSignal(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/**
 * A command's processes are those in its own session, or those with its mark or tag in a session that it shares, and
 * all that descend from either. A daemon that has left both its session and its parent meant to live on, and does.
 */
class Family {
  /** A process stays a member when its parent dies before it. */
  readonly #known = new Set<string>();

  constructor(private readonly command: Started) {
    if (command.identity) this.#known.add(command.identity);
  }

  /** What to signal, parents first. Without /proc, only the command or its group can be named. */
  members(): number[] {
    const { pid, hasOwnSession, session } = this.command;
    if (session === undefined) return [hasOwnSession ? -pid : pid].filter((target) => sendSignal(target, 0));
    const all = allProcesses();
    const found = new Set(all.filter((one) => this.#belongs(one)));
    for (const member of found) {
      this.#known.add(member.identity);
      for (const one of all) if (one.parent === member.pid) found.add(one);
    }
    return [...found].map((member) => member.pid);
  }

  #belongs({ pid, session, identity }: Process): boolean {
    if (this.#known.has(identity)) return true;
    if (session !== this.command.session) return false;
    const { hasOwnSession, mark } = this.command;
    return hasOwnSession || readProc(pid, "environ").split("\0").includes(mark) || hasTag(pid, mark);
  }
}

/** Each member is stopped first, or one could start another between the search and the signal. */
function signalAll(family: Family, signal: NodeJS.Signals): void {
  const stopped = new Set<number>();
  let before: number;
  do {
    before = stopped.size;
    for (const pid of family.members()) if (stopped.has(pid) || sendSignal(pid, "SIGSTOP")) stopped.add(pid);
  } while (stopped.size > before);
  // Not only those that were stopped, since Windows can stop none.
  for (const pid of family.members()) sendSignal(pid, signal);
  for (const pid of stopped) sendSignal(pid, "SIGCONT");
}

async function goneWithin(family: Family, ms: number): Promise<boolean> {
  const deadline = performance.now() + ms;
  while (family.members().length > 0) {
    if (performance.now() > deadline) return false;
    await sleep(POLL_MS);
  }
  return true;
}

/** Resolves to the processes that could not be ended, such as another user's. */
export async function endProcesses(command: Started): Promise<number[]> {
  const family = new Family(command);
  signalAll(family, "SIGTERM");
  if (await goneWithin(family, KILL_AFTER_MS)) return [];
  signalAll(family, "SIGKILL");
  await goneWithin(family, GIVE_UP_AFTER_MS - KILL_AFTER_MS);
  return family.members();
}
