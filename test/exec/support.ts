/** Programs under `busway exec`. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { ROOT, scratch, startCli } from "../support/process.js";

export const PROGRAMS = join(ROOT, "test/exec/programs");
/** Debian's own, which has its python3-smbus2. */
export const PYTHON = "/usr/bin/python3";
export const WITH_TOOLS = { PATH: `${process.env["PATH"]}:/usr/sbin` };

export function compile(name: string, ...flags: string[]): string {
  const program = join(scratch(), name);
  execFileSync("cc", ["-O1", "-U_FORTIFY_SOURCE", "-pthread", ...flags, join(PROGRAMS, `${name}.c`), "-o", program]);
  return program;
}

export interface ExecOptions {
  readonly flags?: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
}

export function startExec(server: string, command: readonly string[], { flags = [], env }: ExecOptions = {}) {
  return startCli(["exec", ...flags, "--", ...command], { ...WITH_TOOLS, BUSWAY_SERVER: server, ...env });
}

export function shell(server: string, script: string, options?: ExecOptions) {
  return startExec(server, ["sh", "-c", script], options);
}

/** `outcome(f, ...)` gives what a call returned, or the name of its errno. `pause(word)` prints and waits for a line. */
const PRELUDE = `
import errno, os, signal, subprocess, sys, threading, time
from fcntl import *
from smbus2 import SMBus, i2c_msg
I2C_SLAVE, I2C_TENBIT = 0x703, 0x704
def outcome(call, *args, **more):
    try: return call(*args, **more)
    except OSError as error: return errno.errorcode[error.errno]
def bus(number=1): return os.open(f"/dev/i2c-{number}", os.O_RDWR)
def pause(word):
    print(word)
    sys.stdin.readline()
`;

export function python(server: string, script: string, options?: ExecOptions) {
  const run = startExec(server, [PYTHON, "-uc", PRELUDE + script], options);
  return { ...run, resume: (): void => void run.child.stdin.write("\n") };
}
