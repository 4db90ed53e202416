/** The line between deciding what to ask of the kernel and asking it. Only plain data crosses it. */
import type { Address } from "../../../../common/address.js";

/** `struct i2c_msg`. A read fills `buffer`. */
export interface KernelMessage {
  readonly address: number;
  readonly flags: number;
  readonly buffer: Uint8Array;
}

export interface RdwrIoctl {
  readonly kind: "rdwr";
  readonly messages: readonly KernelMessage[];
}

/** `struct i2c_smbus_ioctl_data`, and the state that the descriptor must be in for it. */
export interface SmbusIoctl {
  readonly kind: "smbus";
  readonly pec: boolean;
  readonly read: boolean;
  readonly command: number;
  readonly size: number;
  /** `union i2c_smbus_data`, which a read fills. */
  readonly data: Uint8Array;
}

export type Ioctl = RdwrIoctl | SmbusIoctl;

export interface Request {
  readonly bus: number;
  /** Each is given to I2C_SLAVE first, which fails if a kernel driver owns it. An SMBus command goes to the last. */
  readonly addresses: readonly Address[];
  /** Use I2C_SLAVE_FORCE instead. */
  readonly force: boolean;
  readonly ioctl: Ioctl;
}

/** How a request went wrong. Only `transfer` and `cut-short` can have reached the wire. */
export type Fault =
  | { readonly kind: "open" | "setup" | "transfer"; readonly errno: number }
  | { readonly kind: "owned"; readonly address: Address }
  /** I2C_RDWR reported success for fewer messages than it was given. */
  | { readonly kind: "cut-short"; readonly sent: number };

export interface Attempt {
  readonly fault: Fault | undefined;
  readonly durationUs: number;
}

export interface Runner {
  /** Runs requests in order, until one has a fault or the run is interrupted. One run at a time. */
  run(requests: readonly Request[]): Promise<Attempt[]>;
  /** Makes the current run, if there is one, stop after the request in flight. */
  interrupt(): void;
  /** Never called during a run. */
  close(): Promise<void>;
}
