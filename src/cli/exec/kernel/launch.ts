/**
 * Starts the command under the filter, and the relay that passes on its trapped calls.
 *
 *   command --trapped call--> kernel --listener--> relay --socket--> busway
 *   command <---------------- kernel <--listener: the answer-------- busway
 */
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { closeSync, existsSync, writeSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { constants, release } from "node:os";
import { getSystemErrorName } from "node:util";
import { ABIS, O_CLOEXEC } from "./abi.js";
import { Call, NOTIFICATION_BYTES } from "./call.js";
import { compileFilter } from "./filter.js";
import { cannotWork, checked, type Native } from "./native.js";
import { adoptOrphans } from "./orphans.js";

const { EBUSY, EFAULT, EINVAL, EPIPE } = constants.errno;
const AF_UNIX = 1;
const SOCK_STREAM = 1;
const NOTIF_SET_FLAGS = 0x40082104;
const SYNC_WAKE_UP = 1;

/** With no busway to answer it, an I2C ioctl must fail: the file could be this machine's own bus of that number. */
const REFUSED_AFTERWARDS = ABIS.flatMap(({ arch, calls }) =>
  [...calls].flatMap(([number, name]) => (name === "ioctl" ? `${arch}:${number}` : [])),
);

export interface Listener {
  onCall(call: Call): void;
  /** The relay was killed, so no further call will come, or be answered. */
  onLoss(): void;
}

function whyNoFilter(errno: number): string {
  if (errno === EBUSY)
    return "something already answers this process's system calls, and Linux allows only one. If that is another `busway exec`, give it every --bus and drop this one";
  if (errno === EINVAL) return `it needs Linux 5.19 or later with CONFIG_SECCOMP_FILTER, and this is ${release()}`;
  if (errno === EPIPE) return "its helper program ended before it could start the command";
  return `seccomp is missing, or a sandbox forbids it (${getSystemErrorName(-errno)})`;
}

export class Launcher {
  #calls: Socket | undefined;

  constructor(
    private readonly native: Native,
    private readonly firstFd: number,
    private readonly listener: Listener,
  ) {}

  /** As `spawn`, with the standard streams inherited. It blocks until the command has begun, as `spawn` does. */
  launch(program: string, args: readonly string[], options: SpawnOptions): ChildProcess {
    const { calls } = this.native;
    const filter = compileFilter(this.firstFd).toString("hex");
    const [child, socket] = this.#spawnHelper(["launch", filter, program, ...args], options, "inherit");
    try {
      const listener = calls.receiveReport(socket);
      if (listener < 0) throw cannotWork(whyNoFilter(-listener));
      this.#checkAccess(child.pid ?? 0);
      adoptOrphans(this.native, [child, this.#startRelay(listener)]);
      writeSync(socket, "!");
      const outcome = calls.receiveReport(socket);
      if (outcome === -EPIPE) return child;
      throw Object.assign(new Error(`cannot run ${program}`), { code: getSystemErrorName(outcome) });
    } finally {
      closeSync(socket);
    }
  }

  /** Leaves the calls of any process that is still running to the relay. */
  close(): void {
    this.#calls?.destroy();
  }

  #spawnHelper(
    args: readonly string[],
    options: SpawnOptions,
    streams: "inherit" | "ignore",
    ...more: number[]
  ): [ChildProcess, socket: number] {
    const { calls, helper } = this.native;
    const pair = Buffer.alloc(8);
    checked("socketpair", calls.syscall(calls.socketpair, AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0, pair));
    const [ours, theirs] = [pair.readInt32LE(0), pair.readInt32LE(4)];
    const child = spawn(helper, args, { ...options, stdio: [streams, streams, streams, theirs, ...more] });
    closeSync(theirs);
    if (child.pid !== undefined) return [child, ours];
    child.on("error", () => {});
    closeSync(ours);
    throw cannotWork(`${helper} cannot be run. It must be executable, on a file system that is not mounted noexec`);
  }

  #checkAccess(pid: number): void {
    const { calls } = this.native;
    // Nothing is at address zero, so EFAULT means that the kernel was willing to look.
    const result = calls.copy(calls.process_vm_readv, pid, 0n, Buffer.alloc(1), 1);
    if (result < 0 && result !== -EFAULT) {
      const causes = "kernel.yama.ptrace_scope must be 0 or 1, and a container must allow process_vm_readv";
      throw cannotWork(`busway may not read the command's memory (${getSystemErrorName(result)}): ${causes}`);
    }
    if (!existsSync(`/proc/${pid}/fd/3`)) throw cannotWork("it needs /proc, mounted for this PID namespace");
  }

  #startRelay(listener: number): ChildProcess {
    const { native } = this;
    // From Linux 6.6, this hands the core straight from the caller to the relay, and back from busway.
    native.calls.syscall(native.calls.ioctl, listener, NOTIF_SET_FLAGS, SYNC_WAKE_UP);
    const detached = { detached: true, cwd: "/", env: {} };
    const [relay, fd] = this.#spawnHelper(["relay", ...REFUSED_AFTERWARDS], detached, "ignore", listener);
    relay.on("exit", (status) => status === 0 || this.listener.onLoss()).unref();
    // The relay writes whole notifications, so a buffer that holds a whole number of them never splits one.
    const buffer = Buffer.alloc(64 * NOTIFICATION_BYTES);
    const callback = (length: number): void => {
      for (let at = 0; at < length; at += NOTIFICATION_BYTES)
        this.listener.onCall(new Call(native, listener, buffer.subarray(at, at + NOTIFICATION_BYTES)));
    };
    this.#calls = new Socket({ fd, readable: true, onread: { buffer, callback } } as SocketConstructorOpts);
    this.#calls.on("error", () => {});
    return relay;
  }
}
