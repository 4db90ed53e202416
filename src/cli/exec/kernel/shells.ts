/**
 * A signal that comes in the moment before the relay picks up a call interrupts it, even a `stat`. dash and BusyBox
 * catch SIGCHLD without SA_RESTART, and would then take a file for missing whenever a background job ended just so.
 * They wait for children in `sigsuspend`, which no flag restarts, so giving them the flag changes nothing else.
 */
import { readlinkSync } from "node:fs";
import type { Call } from "./call.js";

const SA_RESTART = 0x10000000;

function isPlainShell(pid: number): boolean {
  try {
    return /\/(d?ash|busybox[^/]*)$/.test(readlinkSync(`/proc/${pid}/exe`));
  } catch {
    return false;
  }
}

/** For a `sigaction` of SIGCHLD. The struct is the C library's own copy, where the flags follow the handler. */
export function restartAfterChildren(call: Call): void {
  if (call.word(1) === 0n || !isPlainShell(call.pid)) return;
  const address = call.word(1) + BigInt(call.abi.pointerBytes);
  const flags = call.read(address, 4);
  flags.writeInt32LE(flags.readInt32LE() | SA_RESTART);
  call.write(address, flags);
}
