/**
 * The machine that has the buses and the pins: this one (`local/`), or one that a relay runs on (`relay/`).
 * The rest of the Linux backend is written against this. A machine makes system calls, and decides nothing.
 */
import type { LineChoreStep, Orders } from "../../i2c/protocol/orders.js";
import type { KernelRequest, Runner } from "./i2c/runner.js";
import type { Sysfs } from "./sysfs/sysfs.js";

export type { Orders };

export interface Machine {
  openAdapter(bus: number, options: AdapterOptions): Promise<Adapter | AdapterRefusal>;
  /** The N of every /dev/gpiochipN, in order. */
  gpioChips(): Promise<number[]>;
  gpio(): Promise<GpioKernel>;
  readonly sysfs: Sysfs;
  /** Undefined for this machine. */
  readonly link: Link | undefined;
  close(): Promise<void>;
}

/**
 * When it goes down, all that was opened over it is dead for good, and nothing is sent again. The listeners hear first.
 * Then each call that was out fails with ECONNRESET, since it may have been done, and later ones with ENOLINK.
 */
export interface Link {
  /** Why it is down. Undefined while it is up. */
  readonly failure: string | undefined;
  /** Calls back whenever it has gone down or come up. Returns the way to stop. */
  onChange(listener: () => void): () => void;
}

export interface AdapterOptions {
  /** Go ahead even if another server has it. */
  readonly allowShared: boolean;
  readonly warn: (message: string) => void;
}

export type AdapterRefusal =
  /** From `open`, or from I2C_FUNCS. */
  | { readonly refusal: "unopened" | "not-adapter"; readonly errno: number }
  /** By this process, or 0 if that is not known. */
  | { readonly refusal: "taken"; readonly holder: number };

/** An open /dev/i2c-N, which other servers are kept off. */
export interface Adapter {
  readonly runner: Runner;
  /** Undefined on this machine. */
  readonly orders: Orders<readonly KernelChore[]> | undefined;
  /**
   * Whether it has been unplugged, or its driver is being unbound. Over a link, this is as of the last list that had a
   * fault, and about a second old at most.
   */
  hasGone(): boolean;
  /** The 7-bit addresses that I2C_SLAVE refuses on a bus: its own, or a channel. Empty if that cannot be told. */
  kernelOwned(bus: number): Promise<number[]>;
  /** Waits for the lists in flight. Its orders are dropped, and not carried out. */
  close(): Promise<void>;
}

/** Steps that are run until one fails. The next chore is run either way. */
export type KernelChore = readonly KernelChoreStep[];

export type KernelChoreStep =
  | {
      readonly kind: "request";
      readonly request: KernelRequest;
      /** The chore goes on even if this fails. */
      readonly mayFail: boolean;
      /** Unless zero, the request is an SMBus write-byte, and these bits come from a read-byte of the same register. */
      readonly keepBits: number;
      /** How long to wait afterwards. */
      readonly delayMs: number;
    }
  /** A set-config of a requested line. */
  | LineChoreStep;

/**
 * The system calls of GPIO, with the structs of `gpio/structs.ts`. A call gives a negative errno when it fails.
 * Over a link, no descriptor's number is ever used twice.
 */
export interface GpioKernel {
  /** Opens /dev/gpiochipN. */
  open(chip: number): Promise<number>;
  /** One of GPIO_IOCTL. The kernel reads the memory, and fills it. */
  ioctl(fd: number, request: number, memory: ArrayBuffer): Promise<number>;
  /** Its orders are dropped, and not carried out. */
  close(fd: number): Promise<void>;
  /** Calls back when a line has events. Returns the way to stop. */
  watch(fd: number, onReadable: () => void): () => void;
  /**
   * Takes the events of a watched line, which include all from before the answer to its last ioctl. Their times are on
   * the clock of `process.hrtime`. Gives the number of bytes, or -EAGAIN.
   */
  readSync(fd: number, into: ArrayBuffer): number;
  /** An order is the `struct gpio_v2_line_config` to give a requested line. Absent on this machine. */
  orders?(fd: number): Orders<ArrayBuffer>;
}

export interface FolderEntry {
  readonly name: string;
  readonly kind: "file" | "folder" | "link";
  /** What a link says, as `readlink` gives it. Otherwise empty. */
  readonly target: string;
  /** As `lstat` gives them. */
  readonly size: number;
  readonly mode: number;
}

/** Paths begin with `root`. A call that fails rejects with an error that has an `errno`. One that is slow holds up no other. */
export interface SysfsFiles {
  /** `/sys`, unless it has been moved. */
  readonly root: string;
  list(folder: string): Promise<FolderEntry[]>;
  /** Gives fewer bytes only at the end of the file. */
  read(file: string, offset: number, length: number): Promise<Uint8Array>;
  /** One `pwrite`, which is only ever to an `eeprom` file. Gives the number of bytes written. */
  write(file: string, offset: number, bytes: Uint8Array): Promise<number>;
}
