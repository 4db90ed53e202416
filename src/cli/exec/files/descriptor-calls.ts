/** The calls on a descriptor of a bus. Each gives the call's result, or nothing if it has answered the call itself. */
import { constants } from "node:fs";
import { FUNC, MESSAGE_MAX } from "../../../common/i2c-dev.js";
import { ioctl } from "../bus/ioctls.js";
import type { Locks } from "../bus/locks.js";
import { targetOf } from "../bus/messages.js";
import { type CallName, FCNTL, O_CLOEXEC, O_PATH } from "../kernel/abi.js";
import { type Call, Errno } from "../kernel/call.js";
import type { OpenFile, OpenFiles } from "./open-files.js";
import { statOf } from "./stat.js";

const { O_CREAT, O_EXCL, O_NOCTTY, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;
const O_ACCMODE = 3;
const ONLY_FOR_OPENING = O_CREAT | O_EXCL | O_NOCTTY | O_TRUNC | O_CLOEXEC;
const IOV_MAX = 1024;

export interface Context {
  readonly files: OpenFiles;
  readonly locks: Locks;
}

type Handler = (call: Call, file: OpenFile, context: Context) => Promise<number> | number | undefined;
type Direction = "read" | "write";

function checkMode({ flags }: OpenFile, direction: Direction): void {
  const modes = [O_RDWR, direction === "read" ? O_RDONLY : O_WRONLY];
  if (!modes.includes(flags & O_ACCMODE)) throw new Errno("EBADF");
}

/** One message, with a START and a STOP of its own. */
async function move(call: Call, file: OpenFile, direction: Direction, buffer: bigint, asked: bigint): Promise<number> {
  const { bus, isForced } = file;
  const target = targetOf(file);
  if (!((await bus.adapter()).functions & FUNC.I2C)) throw new Errno("EOPNOTSUPP");
  const length = Math.min(Number(asked), MESSAGE_MAX);
  const message = direction === "read" ? { ...target, read: length } : { ...target, write: call.read(buffer, length) };
  const [read] = await bus.transfer([message], { mayForce: isForced, signal: call.signal });
  if (read) call.write(buffer, read);
  return length;
}

/** i2c-dev ignores the offset of `pread` and `pwrite`. */
function plain(direction: Direction): Handler {
  return (call, file) => {
    checkMode(file, direction);
    return move(call, file, direction, call.word(1), call.word(2));
  };
}

function piecesOf(call: Call): [buffer: bigint, length: bigint][] {
  const { pointerBytes } = call.abi;
  const count = call.int(2) >>> 0;
  if (count > IOV_MAX) throw new Errno("EINVAL");
  const vector = call.read(call.word(1), 2 * pointerBytes * count);
  const word = (index: number): bigint => call.wordIn(vector, index * pointerBytes);
  return Array.from({ length: count }, (_, index) => [word(2 * index), word(2 * index + 1)]);
}

/** The kernel makes a transfer of each piece, and reports a failure only if nothing went before it. */
function vectored(direction: Direction): Handler {
  return async (call, file) => {
    checkMode(file, direction);
    let total = 0;
    try {
      for (const [buffer, length] of piecesOf(call).filter(([, length]) => length > 0n)) {
        total += await move(call, file, direction, buffer, length);
        if (length > MESSAGE_MAX) break;
      }
    } catch (error) {
      if (total === 0) throw error;
    }
    return total;
  };
}

/** The kernel would give the lowest number from `lowest` on, which may be one whose reads and writes are not trapped. */
function duplicate(call: Call, file: OpenFile, files: OpenFiles, lowest: number, closeOnExec: boolean): undefined {
  if (lowest >>> 0 >= files.firstFd) call.passOn();
  else files.give(call, file, closeOnExec);
}

const fcntl: Handler = (call, file, { files }) => {
  const command = call.int(1);
  if (command === FCNTL.GETFL) return file.flags & ~ONLY_FOR_OPENING;
  if (command === FCNTL.DUPFD || command === FCNTL.DUPFD_CLOEXEC)
    return duplicate(call, file, files, call.int(2), command === FCNTL.DUPFD_CLOEXEC);
  throw new Errno("ENOLCK", "a lock by lockf or fcntl would keep nobody off the bus: use flock");
};

const fstat: Handler = (call, { bus }) => {
  call.write(call.word(1), statOf(call.abi.stat, bus.number));
  return 0;
};

/** A descriptor that was opened with O_PATH only names the file. */
function ifUsable(handler: Handler): Handler {
  return (call, file, context) => {
    if (file.flags & O_PATH) throw new Errno("EBADF");
    return handler(call, file, context);
  };
}

export const DESCRIPTOR_CALLS: Partial<Record<CallName, Handler>> = {
  fstat,
  fcntl,
  dup: (call, file, { files }) => duplicate(call, file, files, 0, false),
  ioctl: ifUsable(ioctl),
  flock: ifUsable((call, file, { locks }) => locks.flock(call, file)),
  read: ifUsable(plain("read")),
  pread: ifUsable(plain("read")),
  write: ifUsable(plain("write")),
  pwrite: ifUsable(plain("write")),
  readv: ifUsable(vectored("read")),
  preadv: ifUsable(vectored("read")),
  preadv2: ifUsable(vectored("read")),
  writev: ifUsable(vectored("write")),
  pwritev: ifUsable(vectored("write")),
  pwritev2: ifUsable(vectored("write")),
};
