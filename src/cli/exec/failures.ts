/** The errno that a failure gives the program, and the line on standard error that a refusal gets. */
import { BuswayError, type Reason } from "../../common/errors.js";
import { explain } from "../output/report.js";
import { warn } from "../output/terminal.js";
import { Errno, type ErrnoName } from "./kernel/call.js";

/** What a real adapter reports too, as in the kernel's fault-codes.rst. A program expects these, so nothing is said. */
const BUS_FAULTS: Partial<Record<Reason, ErrnoName>> = {
  ADDRESS_NACK: "ENXIO",
  DATA_NACK: "EIO",
  IO_ERROR: "EIO",
  BUS_TIMEOUT: "ETIMEDOUT",
  ARBITRATION_LOST: "EAGAIN",
  PEC_MISMATCH: "EBADMSG",
  PROTOCOL_ERROR: "EPROTO",
};

/** Any other is EIO. None is ENXIO, which a program would take for an absent device. */
const REFUSALS: Partial<Record<Reason, ErrnoName>> = {
  INVALID_ARGUMENT: "EINVAL",
  LIMIT_EXCEEDED: "EINVAL",
  UNSUPPORTED: "EOPNOTSUPP",
  UNAUTHENTICATED: "EACCES",
  PERMISSION_DENIED: "EACCES",
  READ_ONLY: "EROFS",
  KERNEL_OWNED: "EBUSY",
  MUX_MANAGED: "EBUSY",
  PIN_FROZEN: "EBUSY",
  DEVICE_BUSY: "EBUSY",
  LOCK_BUSY: "EBUSY",
  RESERVED: "EBUSY",
  HOLD_LOST: "ENOLCK",
  NOT_HELD: "ENOLCK",
  DEADLINE_EXCEEDED: "ETIMEDOUT",
  NOT_FOUND: "ENODEV",
  CONTROLLER_UNAVAILABLE: "ENODEV",
  UNAVAILABLE: "ENODEV",
};

export class Failures {
  readonly #explained = new Set<string>();

  /** Gives the errno. A program may retry or scan, so each kind of refusal on a bus is explained only the first time. */
  report(error: unknown, bus?: number): ErrnoName {
    const where = bus === undefined ? "" : `/dev/i2c-${bus}: `;
    if (error instanceof Errno) {
      // Numbers are left out of the key, or a scan would explain one refusal at every address.
      const { name, explanation } = error;
      if (explanation) this.#explain(where + explanation.replace(/0x[\da-f]+|\d+/g, ""), where + explanation);
      return name;
    }
    const reason = error instanceof BuswayError ? error.reason : "INTERNAL";
    const fault = BUS_FAULTS[reason];
    if (!fault) this.#explain(where + reason, where + explain(error));
    return fault ?? REFUSALS[reason] ?? "EIO";
  }

  #explain(key: string, line: string): void {
    if (!this.#explained.has(key)) warn(line);
    this.#explained.add(key);
  }
}
