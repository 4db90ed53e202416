/** The system calls behind this machine's GPIO. */
import { close, constants, open, readSync } from "node:fs";
import { ERRNO, errnoOf } from "../errno.js";
import { chipFile, GPIO_IOCTL } from "../gpio/structs.js";
import type { GpioKernel } from "../machine.js";
import { loadLibc } from "./libc.js";

/** The kernel answers these from its own memory. Any other can wait for hardware, and so can `close`. */
const NEVER_WAIT: readonly number[] = [GPIO_IOCTL.chipInfo, GPIO_IOCTL.lineInfo];

const negativeErrno = (error: unknown): number => -(errnoOf(error) ?? ERRNO.EIO);

/** @param fileOf Where a chip's device file is. */
export async function loadGpioKernel(fileOf = chipFile): Promise<GpioKernel> {
  const { ioctl, ioctlSync } = await loadLibc();
  const { default: koffi } = await import("koffi");
  return {
    ioctl: async (fd, request, memory) => (NEVER_WAIT.includes(request) ? ioctlSync : ioctl)(fd, request, memory),
    open: (chip) =>
      new Promise((resolve) =>
        open(fileOf(chip), constants.O_RDWR, (error, fd) => resolve(error ? negativeErrno(error) : fd)),
      ),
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
