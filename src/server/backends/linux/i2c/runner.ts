/** The line between deciding what to ask of the kernel and asking it. Only plain data, never changed, crosses it. */
import type { Address } from "../../../../common/address.js";

/** In place of a bus number: the controller's own adapter, whatever number that has just now. */
export const OWN_BUS = -1;

/** `struct i2c_msg`. */
export interface KernelMessage {
  readonly address: number;
  readonly flags: number;
  readonly length: number;
  /** What its buffer holds beforehand. Empty for a plain read. */
  readonly data: Uint8Array;
}

/** What it reads is the buffers of its read messages, joined. */
export interface RdwrIoctl {
  readonly kind: "rdwr";
  readonly messages: readonly KernelMessage[];
}

/** `struct i2c_smbus_ioctl_data`, and the state that the descriptor must be in. What it reads is the start of the union. */
export interface SmbusIoctl {
  readonly kind: "smbus";
  readonly pec: boolean;
  readonly read: boolean;
  readonly command: number;
  readonly size: number;
  /** The start of `union i2c_smbus_data` beforehand. */
  readonly data: Uint8Array;
}

export type Ioctl = RdwrIoctl | SmbusIoctl;

/** The system calls for one step. */
export interface KernelRequest {
  /** OWN_BUS, or the number of a kernel mux's channel. */
  readonly bus: number;
  /** Each is given to I2C_SLAVE first, which fails if a kernel driver owns it. An SMBus command goes to the last. */
  readonly addresses: readonly Address[];
  /** Use I2C_SLAVE_FORCE instead. */
  readonly force: boolean;
  readonly ioctl: Ioctl;
  /** The size of all the ioctl's buffers. */
  readonly bufferBytes: number;
  /** How much of that is wanted back. */
  readonly readBytes: number;
}

/** How a request went wrong. Only `transfer`, `cut-short` and a `link` that `wasSent` can have reached the wire. */
export type KernelFault =
  | { readonly kind: "open" | "setup" | "transfer"; readonly errno: number }
  | { readonly kind: "owned"; readonly address: Address }
  /** I2C_RDWR reported success for fewer messages than it was given. */
  | { readonly kind: "cut-short"; readonly sent: number }
  /** The link to a relay is down. If the list had been sent, any number of its requests may have been run. */
  | { readonly kind: "link"; readonly why: string; readonly wasSent: boolean };

export interface ListResult {
  /** What each request that succeeded read. */
  readonly reads: Uint8Array[];
  /** For each of those, and for the one with the fault. */
  readonly durationsUs: number[];
  readonly fault: KernelFault | undefined;
}

export interface Runner {
  /** The I2C_FUNCS bits that it can use, or a negative errno. */
  readonly funcs: number;
  /** Whether it takes a list that `follows`. If not, it takes one list at a time. */
  readonly queues: boolean;
  /**
   * Runs requests in order, until one has a fault or the list is interrupted. A list that `follows` waits for the
   * one before it, and is skipped unless that one ran whole.
   */
  run(requests: readonly KernelRequest[], follows: boolean): Promise<ListResult>;
  /** Stops the list in flight, if there is one, after its current request, and skips any that follows it. */
  interrupt(): void;
  /** I2C_TIMEOUT, in the kernel's units. Undefined if the runner cannot reach that ioctl. */
  readonly setTimeout: ((ticks: number) => void) | undefined;
  /** Waits for the lists that it has. The adapter's own descriptor is the caller's to close afterwards. */
  close(): Promise<void>;
}

/** @param fd An open descriptor of /dev/i2c-`bus`. */
export type OpenRunner = (fd: number, bus: number) => Runner;
