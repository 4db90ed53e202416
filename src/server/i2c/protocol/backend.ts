/** What the core needs from whatever is under a controller. */
import type { Address } from "../../../common/address.js";
import type { Reason } from "../../../common/errors.js";
import type { SmbusProtocol } from "../../../common/names.js";
import type { ControllerLink } from "./orders.js";

/** A START or repeated START, an address, and bytes in one direction. */
export type Message =
  | { readonly kind: "write"; readonly address: Address; readonly data: Uint8Array }
  | { readonly kind: "read"; readonly address: Address; readonly length: number }
  /** Reads a count, that many bytes and, with `pec`, one more. The reply has all of them. */
  | { readonly kind: "counted-read"; readonly address: Address; readonly pec: boolean };

/** Its reply is the bytes of all its reads, joined. */
export interface I2cTransfer {
  readonly kind: "i2c";
  readonly messages: readonly Message[];
}

/** Its reply is the data read, in wire order, without a count or PEC. */
export interface SmbusTransfer {
  readonly kind: "smbus";
  readonly address: Address;
  readonly protocol: SmbusProtocol;
  readonly command: number;
  /** The data to write, in wire order, without the command, a count or PEC. */
  readonly data: Uint8Array;
  /** How many bytes `read-i2c-block` reads. */
  readonly length: number;
  readonly pec: boolean;
}

/** START to STOP. */
export type Transfer = I2cTransfer | SmbusTransfer;

/** What a controller does by itself. A backend is never handed anything else. */
export interface Capabilities {
  /** Whether it runs an `I2cTransfer`. */
  readonly i2c: boolean;
  readonly countedRead: boolean;
  /** Whether a transfer's last message may have no bytes. No other may: some controllers stop there. */
  readonly emptyMessage: boolean;
  /** 10-bit addresses, which come only in an `I2cTransfer`. */
  readonly tenBit: boolean;
  readonly smbus: ReadonlySet<SmbusProtocol>;
  /** Whether it adds and checks the PEC of an `SmbusTransfer`. */
  readonly pec: boolean;
  /** The longest message of an `I2cTransfer`, each way. */
  readonly maxRead: number;
  readonly maxWrite: number;
  /** The longest block of an `SmbusTransfer` or a counted read. */
  readonly maxBlock: number;
}

export interface Step {
  /** Where to send it: one of `Backend.channels`. */
  readonly channel: number;
  readonly transfer: Transfer;
  /** The muxes that the server has set for it. If a kernel driver has taken one since, it may have moved. */
  readonly via?: readonly Address[];
  /** Skip the check that no kernel driver owns its addresses. */
  readonly force: boolean;
  /** A register read that may be sent twice, and whose STOP may become the repeated START of another such step. */
  readonly joinable?: boolean;
}

export interface Failure {
  readonly reason: Reason;
  /** The cause in a few words, without the path: "no acknowledgement (ENXIO)". */
  readonly detail: string;
  readonly wireTouched: boolean;
  /** With KERNEL_OWNED: the address is one of the step's `via`. */
  readonly ownsMux?: boolean;
  /** The step shared its transfer with those after it, and the fault may be any one's. Sent again, they go one by one. */
  readonly wasJoined?: boolean;
  /** No word came back, so the steps after it, and the run that follows, may have been done too. None may be sent again. */
  readonly wasCutOff?: boolean;
}

export interface RunResult {
  /** One for each step that succeeded. */
  readonly replies: readonly Uint8Array[];
  /** Why the step after those failed. Absent if all succeeded, or the run was interrupted. */
  readonly failure?: Failure | undefined;
  /** How long each step took, the failed one included. */
  readonly durationsUs: readonly number[];
}

export interface Speed {
  /** Undefined if the backend cannot tell. */
  readonly hz: number | undefined;
  readonly defaultHz: number | undefined;
  readonly control:
    | { readonly kind: "fixed"; readonly why: string }
    | { readonly kind: "settable"; readonly possibleHz: readonly number[]; set(hz: number): void };
}

/** The range of a controller's timeout. */
export const TIMEOUT_MS = { min: 10, max: 60_000 } as const;

/** How long a transfer may take. */
export interface Timeout {
  /** Undefined until it has been set, as Linux does not tell. */
  readonly ms: number | undefined;
  /** What the board file says. */
  readonly defaultMs: number | undefined;
  set(ms: number): void;
}

export interface Backend {
  /** For people: `/dev/i2c-1`. */
  readonly description: string;
  readonly capabilities: Capabilities;
  /** The backend's own number for each of the controller's ports. */
  readonly channels: readonly number[];
  readonly speed: Speed;
  /** Undefined if it cannot be set. */
  readonly timeout?: Timeout | undefined;
  /** The N of its /dev/i2c-N just now, if it has one. */
  readonly bus?: number | undefined;
  /** The bits of I2C_FUNCS, if it is a Linux adapter that is there just now. */
  readonly linuxFunctions?: number | undefined;
  /** The 7-bit addresses that kernel drivers own on a channel, as far as it can tell. It sends nothing. */
  kernelOwned?(channel: number): Promise<number[]>;
  /** It is `optional`, and is not there just now. Every run then fails with CONTROLLER_UNAVAILABLE. */
  readonly isOptionalAndAbsent?: boolean;
  /** Present if a relay has it. */
  readonly link?: ControllerLink | undefined;
  /** Whether it takes a run that `follows` while the one before is still in flight, and so keeps the wire busy. */
  readonly overlaps?: true;
  /**
   * Runs the steps in order until one fails. It never rejects, and never blocks.
   *
   * @param follows Run them only if the run before did all its steps, whether or not that has been reported yet.
   * Otherwise nothing is sent, and there is no failure. Without this, no other run is in flight. A run that
   * follows may also be dropped in that way when the one before had to send joined reads again.
   */
  run(steps: readonly Step[], follows?: boolean): Promise<RunResult>;
  /** Makes the current run, if there is one, stop after the step in flight, and drops the one that follows it. */
  interrupt(): void;
  close(): Promise<void>;
}
