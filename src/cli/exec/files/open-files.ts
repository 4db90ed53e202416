/**
 * The buses that the command has open. Each is an empty, sealed memory file, which the kernel shares through `dup`,
 * `fork` and `exec` like any other. Its name says which it is. It is open only for writing, so a read or write that
 * the filter does not trap fails. The command's descriptors hold a shared lock on it, which shows the last close.
 */
import { closeSync, constants, openSync, readdirSync, readFileSync, readlinkSync, writeSync } from "node:fs";
import type { Bus } from "../bus/bus.js";
import { LOCK } from "../kernel/abi.js";
import { type Call, Errno } from "../kernel/call.js";
import { checked, type Native } from "../kernel/native.js";

const MFD = { CLOEXEC: 1, ALLOW_SEALING: 2 } as const;
const F_ADD_SEALS = 1033;
const ALL_SEALS = 0xf;
/** `select` takes no descriptor from here on. */
const FD_SETSIZE = 1024;

/** What i2c-dev keeps for each `open`. */
export class OpenFile {
  address = 0;
  /** The address was set by I2C_SLAVE_FORCE. */
  isForced = false;
  tenBit = false;
  pec = false;

  constructor(
    readonly bus: Bus,
    /** Those of `open`. */
    readonly flags: number,
    /** busway's own descriptor. */
    readonly fd: number,
  ) {}
}

/**
 * The highest that is free. The kernel would replace a file that another thread opened at that number meanwhile, so
 * this stays far from the lowest, which is what such a thread gets.
 */
function freeDescriptor(pid: number, lowest: number): number {
  const used = new Set(readdirSync(`/proc/${pid}/fd`).map(Number));
  const limit = Number(
    /^Max open files +(\d+)/m.exec(readFileSync(`/proc/${pid}/limits`, "latin1"))?.[1] ?? FD_SETSIZE,
  );
  for (let fd = Math.min(limit, Math.max(FD_SETSIZE, 2 * used.size)) - 1; fd >= lowest; fd--)
    if (!used.has(fd)) return fd;
  throw new Errno("EMFILE");
}

export class OpenFiles {
  /** By what /proc shows as the target of their descriptors. */
  readonly #files = new Map<string, OpenFile>();
  /** Those whose `fd` is closed, and may be another file's by now. */
  readonly #forgotten = new WeakSet<OpenFile>();
  #opened = 0;

  /** @param firstFd The lowest descriptor whose reads and writes are trapped. */
  constructor(
    private readonly native: Native,
    readonly firstFd: number,
  ) {}

  /** Answers the call with a new descriptor of the bus. */
  open(call: Call, bus: Bus, flags: number, closeOnExec: boolean): void {
    const { calls } = this.native;
    this.#forgetClosed();
    const name = `busway-i2c-${bus.number}.${process.pid}.${++this.#opened}`;
    const file = new OpenFile(bus, flags, this.#memoryFile(name));
    this.#files.set(`/memfd:${name} (deleted)`, file);
    checked("sealing a file", calls.syscall(calls.fcntl, file.fd, F_ADD_SEALS, ALL_SEALS));
    this.give(call, file, closeOnExec);
  }

  /** Answers the call with one more descriptor of the file, at a number that is trapped. */
  give(call: Call, file: OpenFile, closeOnExec: boolean): void {
    const { calls } = this.native;
    const theirs = this.firstFd === 0 ? undefined : freeDescriptor(call.pid, this.firstFd);
    const fd = openSync(`/proc/self/fd/${file.fd}`, constants.O_WRONLY);
    try {
      checked("flock", calls.syscall(calls.flock, fd, LOCK.SH | LOCK.NB));
      call.giveDescriptor(fd, theirs, closeOnExec);
    } finally {
      closeSync(fd);
    }
  }

  /** Answers the call with a descriptor from which the text can be read. */
  giveText(call: Call, text: string, closeOnExec: boolean): void {
    const fd = this.#memoryFile("busway-text");
    try {
      writeSync(fd, text, 0);
      call.giveDescriptor(fd, undefined, closeOnExec);
    } finally {
      closeSync(fd);
    }
  }

  /** Undefined if the descriptor is not of a bus. */
  find(pid: number, fd: number): OpenFile | undefined {
    if (this.#files.size === 0) return undefined;
    try {
      return this.named(readlinkSync(`/proc/${pid}/fd/${fd}`));
    } catch {
      return undefined;
    }
  }

  /** @param target Of a link in /proc. */
  named(target: string): OpenFile | undefined {
    return this.#files.get(target);
  }

  /** Whether no process has a descriptor of it any longer. */
  isClosed(file: OpenFile): boolean {
    const { calls } = this.native;
    return this.#forgotten.has(file) || calls.syscall(calls.flock, file.fd, LOCK.EX | LOCK.NB) === 0;
  }

  #forgetClosed(): void {
    for (const [name, file] of this.#files) {
      if (!this.isClosed(file)) continue;
      this.#files.delete(name);
      this.#forgotten.add(file);
      closeSync(file.fd);
    }
  }

  #memoryFile(name: string): number {
    const { calls } = this.native;
    const fd = calls.syscall(calls.memfd_create, Buffer.from(`${name}\0`), MFD.CLOEXEC | MFD.ALLOW_SEALING);
    return checked("memfd_create", fd);
  }
}
