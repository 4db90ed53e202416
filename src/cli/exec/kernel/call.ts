/** One trapped system call: its arguments, its caller's memory, and its answer. */
import { readFileSync } from "node:fs";
import { constants } from "node:os";
import { ABIS, type Abi, type CallName, O_CLOEXEC } from "./abi.js";
import type { Native } from "./native.js";

export type ErrnoName = keyof typeof constants.errno;

/** Thrown to fail a call. With an explanation it is a refusal, which the errno alone would leave a mystery. */
export class Errno {
  constructor(
    readonly name: ErrnoName,
    readonly explanation?: string,
  ) {}
}

/** The size of `struct seccomp_notif`. */
export const NOTIFICATION_BYTES = 80;
const FIELD = { PID: 8, NUMBER: 16, ARCH: 20, ARGUMENTS: 32 } as const;
const NOTIF = { SEND: 0xc0182101, ID_VALID: 0x40082102, ADDFD: 0x40182103 } as const;
const FLAG_CONTINUE = 1;
const ADDFD = { SETFD: 1, SEND: 2 } as const;
/** The kernel turns this into EINTR or a restart, as the signal's handler asked. */
const ERESTARTSYS = 512;
const PATH_LENGTHS = [256, 4096];

export class Call {
  /** Of the thread. */
  readonly pid: number;
  readonly abi: Abi;
  readonly name: CallName;
  readonly #notification: Buffer;
  /** What `signal` comes from. It is made when first needed, unless one has been put here. */
  abandonment: AbortController | undefined;
  /** A signal for the caller ends the wait, as it does for `flock` but not for a transfer. */
  isInterruptible = false;

  constructor(
    private readonly native: Native,
    private readonly listener: number,
    notification: Buffer,
  ) {
    this.#notification = Buffer.from(notification);
    this.pid = notification.readUInt32LE(FIELD.PID);
    const abi = ABIS.find(({ arch }) => arch === notification.readUInt32LE(FIELD.ARCH));
    const name = abi?.calls.get(notification.readInt32LE(FIELD.NUMBER));
    if (!abi || !name) throw new Error("the filter trapped a call that is not in its table");
    this.abi = abi;
    this.name = name;
  }

  int(index: number): number {
    return this.#notification.readInt32LE(FIELD.ARGUMENTS + 8 * index);
  }

  /** An argument that is a pointer or an unsigned long. */
  word(index: number): bigint {
    return this.wordIn(this.#notification, FIELD.ARGUMENTS + 8 * index);
  }

  /** The same, in one of the caller's structs. */
  wordIn(struct: Buffer, offset: number): bigint {
    return this.abi.pointerBytes === 8 ? struct.readBigUInt64LE(offset) : BigInt(struct.readUInt32LE(offset));
  }

  read(address: bigint, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    if (this.#copy("process_vm_readv", address, bytes) < length) throw new Errno("EFAULT");
    return bytes;
  }

  write(address: bigint, bytes: Uint8Array): void {
    // A dead caller's number may be another process's by now.
    if (!this.isWaiting || this.#copy("process_vm_writev", address, bytes) < bytes.length) throw new Errno("EFAULT");
  }

  /** A character for each byte, since a path need not be UTF-8. Undefined if the kernel would not take it either. */
  readPath(address: bigint): string | undefined {
    for (const length of PATH_LENGTHS) {
      const bytes = Buffer.allocUnsafe(length);
      const end = bytes.subarray(0, this.#copy("process_vm_readv", address, bytes)).indexOf(0);
      if (end >= 0) return bytes.toString("latin1", 0, end);
    }
    return undefined;
  }

  /** False once the call is answered, or its caller has been killed. */
  get isWaiting(): boolean {
    return this.#ioctl(NOTIF.ID_VALID, this.#notification) === 0;
  }

  /** Aborts when `look` finds that the caller no longer wants to wait. */
  get signal(): AbortSignal {
    this.abandonment ??= new AbortController();
    return this.abandonment.signal;
  }

  get isAbandoned(): boolean {
    return this.abandonment?.signal.aborted ?? false;
  }

  /** The kernel tells of neither a signal nor a death, so a call that is taking long is looked at now and then. */
  look(): void {
    if (!this.isWaiting || (this.isInterruptible && this.#hasSignal())) this.abandonment?.abort();
  }

  succeed(value: number): void {
    this.#answer(value, 0, 0);
  }

  fail(name: ErrnoName): void {
    this.#answer(0, constants.errno[name], 0);
  }

  /** Only for a call that was abandoned: with no signal on its way, the caller would see the kernel's own code. */
  interrupt(): void {
    this.#answer(0, ERESTARTSYS, 0);
  }

  /** Has the kernel run the call as it was made. */
  passOn(): void {
    this.#answer(0, 0, FLAG_CONTINUE);
  }

  /** Answers with a copy of one of busway's descriptors: at this number, or else at the lowest that is free. */
  giveDescriptor(ours: number, theirs: number | undefined, closeOnExec: boolean): void {
    const request = this.#structWithId();
    request.writeUInt32LE(ADDFD.SEND | (theirs === undefined ? 0 : ADDFD.SETFD), 8);
    request.writeUInt32LE(ours, 12);
    request.writeUInt32LE(theirs ?? 0, 16);
    request.writeUInt32LE(closeOnExec ? O_CLOEXEC : 0, 20);
    if (this.#ioctl(NOTIF.ADDFD, request) < 0) throw new Errno("EMFILE");
  }

  /** A signal moves the caller from an interruptible sleep to one that only a fatal signal ends, which is state D. */
  #hasSignal(): boolean {
    try {
      return /^State:\tD/m.test(readFileSync(`/proc/${this.pid}/status`, "latin1"));
    } catch {
      return false;
    }
  }

  /** Gives how many bytes there were before an address that is not mapped. */
  #copy(direction: "process_vm_readv" | "process_vm_writev", address: bigint, bytes: Uint8Array): number {
    const { calls } = this.native;
    const copied = calls.copy(calls[direction], this.pid, address, bytes, bytes.length);
    if (copied !== -constants.errno.EPERM) return Math.max(copied, 0);
    throw new Errno("EPERM", "a process of the command does not let its memory be read, so it cannot see the buses");
  }

  /** `struct seccomp_notif_resp` and `struct seccomp_notif_addfd` are of one size, and both begin with the id. */
  #structWithId(): Buffer {
    const struct = Buffer.allocUnsafe(24);
    this.#notification.copy(struct, 0, 0, 8);
    return struct;
  }

  #answer(value: number, errno: number, flags: number): void {
    const response = this.#structWithId();
    response.writeBigInt64LE(BigInt(value), 8);
    response.writeInt32LE(-errno, 16);
    response.writeUInt32LE(flags, 20);
    this.#ioctl(NOTIF.SEND, response);
  }

  #ioctl(request: number, argument: Buffer): number {
    const { calls } = this.native;
    return calls.syscall(calls.ioctl, this.listener, request, argument);
  }
}
