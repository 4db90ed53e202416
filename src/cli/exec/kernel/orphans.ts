/** Under Yama, only an ancestor may read a process's memory. So busway adopts the command's orphans, and reaps them. */
import type { ChildProcess } from "node:child_process";
import type { Native } from "./native.js";

const PR_SET_CHILD_SUBREAPER = 36;
const WAIT_FOR = { ANY: 0, PID: 1 } as const;
const WAIT = { NOHANG: 1, EXITED: 4, NOWAIT: 0x1000000 } as const;
const SIGINFO_BYTES = 128;
const PID_OFFSET = process.arch === "arm" ? 12 : 16;

/** @param own These are left to Node, which reports how they ended. */
export function adoptOrphans({ calls }: Native, own: readonly ChildProcess[]): void {
  const wait = (kind: number, pid: number, flags: number): number => {
    const info = Buffer.alloc(SIGINFO_BYTES);
    calls.syscall(calls.waitid, kind, pid, info, WAIT.EXITED | WAIT.NOHANG | flags, 0);
    return info.readInt32LE(PID_OFFSET);
  };
  const nextDead = (): number => wait(WAIT_FOR.ANY, 0, WAIT.NOWAIT);
  calls.syscall(calls.prctl, PR_SET_CHILD_SUBREAPER, 1);
  process.on("SIGCHLD", () => {
    for (let pid = nextDead(); pid !== 0 && !own.some((child) => child.pid === pid); pid = nextDead())
      wait(WAIT_FOR.PID, pid, 0);
  });
}
