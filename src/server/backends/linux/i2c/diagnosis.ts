/** From a runner's fault to a failure: what it means on this adapter, and whether the wire may have been touched. */
import { type Address, formatAddress } from "../../../../common/address.js";
import { quote } from "../../../../common/text.js";
import type { Failure, Step } from "../../../i2c/protocol/backend.js";
import { ERRNO, errnoName } from "../errno.js";
import { ownerOf } from "../sysfs/devices.js";
import type { Sysfs } from "../sysfs/sysfs.js";
import type { AdapterHabits, ErrnoMeaning } from "./habits.js";
import { deviceFile, isAbsence } from "./i2c-dev.js";
import { type KernelFault, type KernelRequest, OWN_BUS } from "./runner.js";

/** Documentation/i2c/fault-codes.rst, and what most drivers add to it. */
const USUAL: Readonly<Record<number, ErrnoMeaning>> = {
  [ERRNO.ENXIO]: ["ADDRESS_NACK", "no acknowledgement"],
  [ERRNO.EREMOTEIO]: ["ADDRESS_NACK", "no acknowledgement"],
  // aspeed reports a NACK on a data byte this way, but other faults too, so it cannot be called DATA_NACK.
  [ERRNO.EIO]: ["IO_ERROR", "the transfer failed, perhaps because the device refused a byte"],
  [ERRNO.EAGAIN]: ["ARBITRATION_LOST", "another controller won the bus"],
  [ERRNO.EBUSY]: ["BUS_TIMEOUT", "the bus stayed busy; SDA or SCL may be held low"],
  [ERRNO.ETIMEDOUT]: ["BUS_TIMEOUT", "the transfer timed out"],
  [ERRNO.ENOTRECOVERABLE]: ["BUS_TIMEOUT", "the bus is stuck, and the kernel could not free it"],
  [ERRNO.EPROTO]: ["PROTOCOL_ERROR", "the device broke the protocol, as with a block of over 32 bytes"],
  [ERRNO.EBADMSG]: ["PEC_MISMATCH", "the PEC was wrong"],
  [ERRNO.EOPNOTSUPP]: ["UNSUPPORTED", "the kernel's driver cannot do this transfer"],
  [ERRNO.EAFNOSUPPORT]: ["UNSUPPORTED", "the kernel's driver has no 10-bit addresses"],
  [ERRNO.EINVAL]: ["INVALID_ARGUMENT", "the kernel's driver gave up on the transfer as invalid"],
  [ERRNO.ESHUTDOWN]: ["CONTROLLER_UNAVAILABLE", "the controller is suspended"],
  [ERRNO.ENODEV]: ["CONTROLLER_UNAVAILABLE", "the controller has gone"],
  [ERRNO.ENOMEM]: ["IO_ERROR", "the kernel is out of memory"],
};

/** SMBus's shortest timeout. No driver's own is shorter: npcm's is 35 ms. */
const SHORTEST_TIMEOUT_MS = 25;
const STANDARD_HZ = 100_000;
const BITS_PER_BYTE = 9;

const OTHERWISE: ErrnoMeaning = ["IO_ERROR", "the transfer failed"];

/** Why a device file did not open, and what to do about it. */
export function cannotOpen(bus: number, errno: number): string {
  let advice = "";
  if (isAbsence(errno)) {
    advice = ': run "modprobe i2c-dev" and check the bus number with "i2cdetect -l", or use --simulate';
  } else if (errno === ERRNO.EACCES || errno === ERRNO.EPERM) {
    advice = ': join the group that owns it, usually with "usermod -aG i2c $USER", and log in again';
  }
  return `cannot open ${deviceFile(bus)} (${errnoName(errno)})${advice}`;
}

/** Says which driver owns an address, where sysfs can tell. */
function owned(sysfs: Sysfs, bus: number, address: Address, { via }: Step): Failure {
  const driver = ownerOf(sysfs, bus, address);
  const owner = driver === undefined ? "a kernel driver" : `the kernel driver ${quote(driver)}`;
  const detail = `${owner} owns ${formatAddress(address)} (EBUSY): unbind the driver, or use force`;
  return { reason: "KERNEL_OWNED", detail, wireTouched: false, ...(via?.includes(address) && { ownsMux: true }) };
}

export class Diagnosis {
  /** The adapter's timeout, if we have set it. */
  timeoutMs: number | undefined;
  /** The addresses at which the last of the adapter's `likelyTimeouts` was slow. */
  readonly #slowAt = new Set<Address | undefined>();

  constructor(
    private readonly sysfs: Sysfs,
    private readonly ownBus: number,
    private readonly habits: AdapterHabits,
    private readonly hz: number = STANDARD_HZ,
  ) {}

  explain(step: Step, request: KernelRequest, fault: KernelFault, durationUs: number): Failure {
    const bus = request.bus === OWN_BUS ? this.ownBus : request.bus;
    switch (fault.kind) {
      case "open":
        return { reason: "CONTROLLER_UNAVAILABLE", detail: cannotOpen(bus, fault.errno), wireTouched: false };
      case "setup": {
        const detail = `cannot set up ${deviceFile(bus)} (${errnoName(fault.errno)})`;
        return { reason: "IO_ERROR", detail, wireTouched: false };
      }
      case "owned":
        return owned(this.sysfs, bus, fault.address, step);
      case "transfer":
        return this.#failedTransfer(request, fault.errno, durationUs / 1000);
      case "link": {
        const detail = fault.wasSent ? `${fault.why}, and this may have been done` : fault.why;
        return { reason: "CONTROLLER_UNAVAILABLE", detail, wireTouched: fault.wasSent, wasCutOff: fault.wasSent };
      }
      case "cut-short": {
        const detail = `the kernel ended the transfer early, after ${fault.sent} of its messages`;
        return { reason: "IO_ERROR", detail, wireTouched: true };
      }
    }
  }

  #failedTransfer(request: KernelRequest, errno: number, durationMs: number): Failure {
    if (this.#timedOut(request, errno, durationMs)) {
      const detail = `the transfer failed after ${Math.round(durationMs)} ms; SDA or SCL may be held low`;
      return { reason: "BUS_TIMEOUT", detail: `${detail} (${errnoName(errno)})`, wireTouched: true };
    }
    const [reason, words] = this.habits.meanings?.[errno] ?? USUAL[errno] ?? OTHERWISE;
    // On a channel, the kernel has written to its mux before the adapter's driver sees the transfer.
    const wasRefused = request.bus === OWN_BUS && this.habits.refusals.includes(errno);
    return { reason, detail: `${words} (${errnoName(errno)})`, wireTouched: !wasRefused };
  }

  #timedOut({ addresses, bufferBytes }: KernelRequest, errno: number, durationMs: number): boolean {
    const bitsMs = (1000 * BITS_PER_BYTE * bufferBytes) / this.hz;
    const wasSlow = durationMs >= Math.min(SHORTEST_TIMEOUT_MS + bitsMs, this.timeoutMs ?? Number.POSITIVE_INFINITY);
    if (this.habits.timeouts?.includes(errno)) return wasSlow;
    if (!this.habits.likelyTimeouts?.includes(errno)) return false;
    // One slow failure may only have waited for the processor, or behind a kernel driver's transfer.
    const address = addresses.at(-1);
    const wasSlowBefore = this.#slowAt.delete(address);
    if (wasSlow) this.#slowAt.add(address);
    return wasSlow && wasSlowBefore;
  }
}
