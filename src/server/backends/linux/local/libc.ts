/** The C library's `ioctl`, reached through koffi, for every character device that the server uses. */
import { BuswayError, messageOf } from "../../../../common/errors.js";

/** A number, or memory that the kernel reads or fills. */
export type IoctlArgument = number | ArrayBuffer;

/** As in the kernel, a call returns a negative errno when it fails. */
export interface Libc {
  /** The size of a pointer, and of a `long`: 4 on a 32-bit BMC. */
  readonly pointerBytes: number;
  /** Where a buffer is, for a pointer inside a struct. It stays there for as long as it is referenced. */
  addressOf(buffer: ArrayBuffer): bigint;
  /** Runs on the event loop, so it is only for requests that never wait for hardware. */
  ioctlSync(fd: number, request: number, argument: IoctlArgument): number;
  /** Runs on libuv's pool. Each call in flight maps a stack and a heap of its own, so keep to one per device. */
  ioctl(fd: number, request: number, argument: IoctlArgument): Promise<number>;
}

async function load(): Promise<Libc> {
  const { default: koffi } = await import("koffi");
  // Looked up in the process and not in libc.so, so that musl and LD_PRELOAD both work. ioctl is variadic, which
  // koffi cannot call asynchronously, but on Linux a fixed third argument of pointer size travels the same way.
  const ioctl = koffi.load(null).func("int ioctl(int fd, unsigned long request, uintptr_t argument)");
  /** koffi passes a buffer's address without holding on to it, and the kernel may still be writing there. */
  const inFlight = new Set<ArrayBuffer>();
  const word = (argument: IoctlArgument) => (typeof argument === "number" ? argument : koffi.address(argument));
  // errno is the call's own only until something else runs: straight after it, or on entry to its callback.
  const orErrno = (returned: number): number => (returned < 0 ? -koffi.errno() || returned : returned);

  return {
    pointerBytes: koffi.sizeof("void *"),
    addressOf: (buffer) => koffi.address(buffer),
    ioctlSync: (fd, request, argument) => orErrno(ioctl(fd, request, word(argument))),
    async ioctl(fd, request, argument) {
      if (typeof argument !== "number") inFlight.add(argument);
      try {
        return await new Promise<number>((resolve, reject) => {
          ioctl.async(fd, request, word(argument), (error: unknown, returned: number) =>
            error ? reject(error) : resolve(orErrno(returned)),
          );
        });
      } finally {
        if (typeof argument !== "number") inFlight.delete(argument);
      }
    },
  };
}

export function loadLibc(): Promise<Libc> {
  return load().catch((cause: unknown) => {
    const [why] = messageOf(cause).split("\n");
    const advice = "install busway again on this machine, without --omit=optional";
    throw new BuswayError(
      "CONTROLLER_UNAVAILABLE",
      `Linux devices need the koffi package, which did not load (${why}): ${advice}`,
      { cause },
    );
  });
}
