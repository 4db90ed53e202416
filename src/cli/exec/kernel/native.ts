/** Loads native/exec-calls.c, and finds native/exec-helper.c. The build puts both beside this file. */
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { getSystemErrorName } from "node:util";
import { BuswayError, messageOf } from "../../../common/errors.js";

type Numbered =
  | "fcntl"
  | "flock"
  | "ioctl"
  | "memfd_create"
  | "prctl"
  | "process_vm_readv"
  | "process_vm_writev"
  | "socketpair"
  | "waitid";

/** Each function gives a negative errno when it fails. The numbers are those of this machine's system calls. */
interface Calls extends Readonly<Record<Numbered, number>> {
  /** Takes up to five arguments. A buffer stands for its address. */
  syscall(number: number, ...args: (number | Uint8Array)[]): number;
  /** Runs `process_vm_readv` or `process_vm_writev`, and gives how many bytes were copied. */
  copy(number: number, pid: number, theirs: bigint, ours: Uint8Array, length: number): number;
  /** Blocks until the helper sends a descriptor or an errno. It is EPIPE if the socket is closed instead. */
  receiveReport(socket: number): number;
}

export interface Native {
  readonly calls: Calls;
  /** The helper program's path. */
  readonly helper: string;
}

export function cannotWork(why: string): BuswayError {
  return new BuswayError("UNSUPPORTED", `exec cannot work here: ${why}`);
}

/** For a call of busway's own, which fails only if the machine is out of something. */
export function checked(what: string, result: number): number {
  if (result < 0) throw new Error(`${what} failed with ${getSystemErrorName(result)}`);
  return result;
}

export function loadNative(): Native {
  const { platform, arch } = process;
  if (platform !== "linux")
    throw cannotWork(`it needs Linux's seccomp, and this is ${platform}. Run it in a Linux container or machine`);
  if (!["x64", "arm64", "arm"].includes(arch)) throw cannotWork(`it knows x64, arm64 and arm, and this is ${arch}`);
  const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
  const [addon, helper] = [beside(`exec-calls-${arch}.node`), beside(`exec-helper-${arch}`)];
  const advice = `Use the bundle for ${arch}, or build busway on this machine, with a C compiler and Linux's headers`;
  if (!existsSync(addon) || !existsSync(helper))
    throw cannotWork(`this copy of busway was built without its helper for ${arch}. ${advice}`);
  const module = { exports: {} };
  try {
    process.dlopen(module, addon);
  } catch (error) {
    throw cannotWork(`its helper does not load (${messageOf(error)}). ${advice}`);
  }
  return { calls: module.exports as Calls, helper };
}
