/** The system calls behind Linux GPIO. Tests put a model of the kernel in their place. */
import { close, constants, open, readSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { ERRNO, errnoOf } from "../errno.js";
import { type Libc, loadLibc } from "../libc.js";

/** A call returns a negative errno when it fails. */
export interface GpioKernel extends Pick<Libc, "ioctl" | "ioctlSync"> {
  /** The N of every /dev/gpiochipN, in order. */
  chips(): Promise<number[]>;
  open(file: string): Promise<number>;
  /** Not on the event loop, since freeing a line can wait for hardware. */
  close(fd: number): Promise<void>;
  /** Makes the descriptor non-blocking and calls back when there is something to read. Returns the way to stop. */
  watch(fd: number, onReadable: () => void): () => void;
  /** Only for a descriptor that is being watched. */
  readSync(fd: number, into: ArrayBuffer): number;
}

const negativeErrno = (error: unknown): number => -(errnoOf(error) ?? ERRNO.EIO);

export async function listLinuxGpioChips(): Promise<number[]> {
  const names = await readdir("/dev").catch(() => []);
  return names
    .flatMap((name) => /^gpiochip(\d+)$/.exec(name)?.[1] ?? [])
    .map(Number)
    .sort((a, b) => a - b);
}

export async function loadGpioKernel(): Promise<GpioKernel> {
  const { ioctl, ioctlSync } = await loadLibc();
  const { default: koffi } = await import("koffi");
  return {
    ioctl,
    ioctlSync,
    chips: listLinuxGpioChips,
    open: (file) =>
      new Promise((resolve) => open(file, constants.O_RDWR, (error, fd) => resolve(error ? negativeErrno(error) : fd))),
    // Linux frees the descriptor even when close reports an error.
    close: (fd) => new Promise((resolve) => close(fd, () => resolve())),
    watch(fd, onReadable) {
      let pending: NodeJS.Immediate | undefined;
      // libuv sets O_NONBLOCK on whatever it polls. koffi calls back outside Node's callback scope, where a promise
      // that is resolved would not run until something else woke the loop, hence the immediate.
      const poll = koffi.node.poll(fd, { readable: true }, () => {
        clearImmediate(pending);
        pending = setImmediate(onReadable);
      });
      poll.unref();
      return () => {
        clearImmediate(pending);
        poll.close();
      };
    },
    readSync(fd, into) {
      try {
        return readSync(fd, new Uint8Array(into));
      } catch (error) {
        return negativeErrno(error);
      }
    },
  };
}
