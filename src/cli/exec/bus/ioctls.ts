/** i2c-dev's ioctls. Each makes the kernel's checks in the kernel's order, so that a mistake gets the same errno. */
import { IOCTL, TIMEOUT_TICK_MS } from "../../../common/i2c-dev.js";
import type { OpenFile } from "../files/open-files.js";
import { type Call, Errno } from "../kernel/call.js";
import { combinedTransfer } from "./rdwr.js";
import { smbusCommand } from "./smbus.js";

const INT_MAX = 0x7fffffff;

async function setAddress(file: OpenFile, argument: bigint, isForced: boolean): Promise<number> {
  if (argument > (file.tenBit ? 0x3ff : 0x7f)) throw new Errno("EINVAL");
  const address = Number(argument);
  if (!isForced && (await file.bus.adapter()).kernelOwned.has(address)) throw new Errno("EBUSY");
  file.address = address;
  file.isForced = isForced;
  return 0;
}

async function functions(call: Call, { bus }: OpenFile): Promise<number> {
  const bits = Buffer.alloc(call.abi.pointerBytes);
  bits.writeUInt32LE((await bus.adapter()).functions);
  call.write(call.word(2), bits);
  return 0;
}

/** Retries and the timeout are the adapter's, and so every client's. One program does not get to change them. */
function ignoreSetting(value: bigint, most: number): number {
  if (value > most) throw new Errno("EINVAL");
  return 0;
}

export function ioctl(call: Call, file: OpenFile): Promise<number> | number {
  const argument = call.word(2);
  switch (call.int(1)) {
    case IOCTL.SLAVE:
      return setAddress(file, argument, false);
    case IOCTL.SLAVE_FORCE:
      return setAddress(file, argument, true);
    case IOCTL.TENBIT:
      file.tenBit = argument !== 0n;
      return 0;
    case IOCTL.PEC:
      file.pec = argument !== 0n;
      return 0;
    case IOCTL.FUNCS:
      return functions(call, file);
    case IOCTL.RDWR:
      return combinedTransfer(call, file);
    case IOCTL.SMBUS:
      return smbusCommand(call, file);
    case IOCTL.RETRIES:
      return ignoreSetting(argument, INT_MAX);
    case IOCTL.TIMEOUT:
      return ignoreSetting(argument, INT_MAX / TIMEOUT_TICK_MS);
    default:
      throw new Errno("ENOTTY");
  }
}
