/** The modelled wire, for tests and benchmarks that run the Linux backend in a child process. */
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

/** What can change while the wire runs. README.md has the chips that these speak of. Zero or false is off. */
export interface Knobs {
  /** The clock rate: 400 kHz by default, and 0 for no delay. */
  readonly hz?: number;
  /** How long a hung transfer takes unless I2C_TIMEOUT has been set: a second by default. */
  readonly timeoutMs?: number;
  /** Buses on which every transfer hangs. */
  readonly stuck?: readonly number[];
  /** An address that a kernel driver owns, or -1 for none. */
  readonly owned?: number;
  /** Every so many mux writes, one takes effect but reports a NACK. */
  readonly glitch?: number;
  /** An address that is not acknowledged. */
  readonly deaf?: number;
  /** An address that holds the clock past the timeout. */
  readonly stretch?: number;
  /** Segments that hang the bus for as long as they are connected. */
  readonly deadSegments?: readonly number[];
  /** Segments that hang one transfer when connected, after which both PCA9548s are closed. */
  readonly shorted?: readonly number[];
  /** 0x73 is on port 7 of 0x72. */
  readonly nested?: boolean;
  /** The port of the LTC4306, from 1, whose lines are low. */
  readonly ltcLow?: number;
  /** Every so many transfers, one loses arbitration. */
  readonly loseEvery?: number;
  /** A longer message gives EOPNOTSUPP. */
  readonly maxLength?: number;
  /** The adapters are gone: opening gives ENOENT, and a transfer ENODEV. */
  readonly unplugged?: boolean;
  /** Descriptors that were opened under another number are dead. */
  readonly plug?: number;
  /** The page size at 0x54, in place of 32. */
  readonly romPage?: number;
  /** The controller blocks data written to 0x51. */
  readonly spdWriteDisable?: boolean;
  /** The supply at 0x58: model 0, model 1 (no PAGE and no second temperature), or -1 for none. */
  readonly psu?: -1 | 0 | 1;
  readonly psuVoutMode?: number;
  /** How long the supply is deaf after a command. */
  readonly psuGapUs?: number;
  /** The supply's readings are 0xffff. */
  readonly psuOnes?: boolean;
  /** The command whose PEC the supply gets wrong. */
  readonly psuBadPec?: number;
  /** The supply ignores writes that have no PEC. */
  readonly psuNeedsPec?: boolean;
  /** Fans 3 and 4 of 0x61 are not fitted. */
  readonly twoFans?: boolean;
  /** FAN_COMMAND_1 and FAN_COMMAND_2 of 0x61. */
  readonly fanCommand?: number;
  /** At 0x61 and 0x62, unknown commands read as zero, and set the CML fault. */
  readonly answersZero?: boolean;
  /** At 0x61 and 0x62, READ_TEMPERATURE_1 times out. */
  readonly slowTemp?: boolean;
}

export type WireAdapter = "aspeed" | "npcm" | "dw" | "bcm" | "i801";

/** The knobs at power-on, and what cannot change afterwards. */
export interface WireOptions extends Knobs {
  /** Whose functions, refusals and errnos the adapters have: aspeed's by default. */
  readonly adapter?: WireAdapter;
  readonly smbusOnly?: boolean;
  /** The channels of each mux that are open at power-on, as a mask. */
  readonly muxStart?: number;
  /** A file that gets a line for each transfer. */
  readonly log?: string;
  /** A folder for the state, which all processes that name it share. Otherwise each has a wire of its own. */
  readonly dir?: string;
}

/** Compiles the wire if need be, and returns the library to preload. */
export function buildWire(): string {
  const script = fileURLToPath(new URL("with-wire", import.meta.url));
  return execFileSync(script, ["--build"], { encoding: "utf8" }).trim();
}

function spelt(value: string | number | boolean | readonly number[]): string {
  if (typeof value === "object") return String(value.reduce((mask, bit) => mask | (1 << bit), 0));
  return String(typeof value === "boolean" ? Number(value) : value);
}

/** Names and values as the C code takes them: `["DEAD_SEGMENTS", "6"]`. */
export function wireSettings(options: WireOptions): [name: string, value: string][] {
  return Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name.replace(/[A-Z]/g, "_$&").toUpperCase(), spelt(value)]);
}

/** The whole environment for a child process that has the wire behind /dev/i2c-1 to /dev/i2c-16. */
export function wireEnv(options: WireOptions = {}): NodeJS.ProcessEnv {
  return {
    ...process.env,
    LD_PRELOAD: buildWire(),
    // With io_uring, Node would open files without calling the C library.
    UV_USE_IO_URING: "0",
    ...Object.fromEntries(wireSettings(options).map(([name, value]) => [`WIRE_${name}`, value])),
  };
}

export interface WireSensor {
  readonly path: string;
  /** What it always reads. No two on a bus read the same. */
  readonly celsius: number;
}

/** The 64 LM75s of a bus. */
export function wireSensors(bus = 1): WireSensor[] {
  const sensors: WireSensor[] = [];
  for (const mux of ["0x72", "0x73"]) {
    for (let port = 0; port < 8; port++) {
      for (const address of ["0x48", "0x49", "0x4a", "0x4b"]) {
        sensors.push({ path: `i2c${bus}/0/${mux}/${port}/${address}`, celsius: 10.5 + sensors.length });
      }
    }
  }
  return sensors;
}

export interface WireBoard {
  version: 1;
  controllers: Record<string, { linux: number }>;
  devices: Record<string, string | { part: string; label?: string; pages?: number }>;
}

/** A board file's contents. The labels are `rom` and `regulator` on bus 1, and `rom2` and so on elsewhere. */
export function wireBoard(buses: readonly number[] = [1]): WireBoard {
  const board: WireBoard = { version: 1, controllers: {}, devices: {} };
  for (const bus of buses) {
    const suffix = bus === 1 ? "" : bus;
    board.controllers[`i2c${bus}`] = { linux: bus };
    board.devices[`i2c${bus}/0/0x54`] = { part: "at24c32", label: `rom${suffix}` };
    board.devices[`i2c${bus}/0/0x60`] = { part: "pmbus", label: `regulator${suffix}`, pages: 4 };
    board.devices[`i2c${bus}/0/0x72`] = "pca9548";
    board.devices[`i2c${bus}/0/0x73`] = "pca9548";
    for (const { path } of wireSensors(bus)) board.devices[path] = "lm75";
  }
  return board;
}

const OUTCOMES = ["ok", "nack", "data-nack", "timeout", "lost", "COLLISION"] as const;

export interface WireTransfer {
  readonly startUs: number;
  readonly bus: number;
  readonly outcome: (typeof OUTCOMES)[number];
  /** Direction, length, address and the first eight bytes: `w1@60:8b`, `r2@60:0002`. */
  readonly messages: readonly string[];
}

export function parseWireLog(text: string): WireTransfer[] {
  const lines = text.split("\n").filter((line) => line !== "");
  return lines.map((line) => {
    const [startUs, bus, word, ...messages] = line.split(" ");
    const outcome = OUTCOMES.find((known) => known === word);
    if (!outcome) throw new Error(`not a line of the wire's log: ${line}`);
    return { startUs: Number(startUs), bus: Number(bus), outcome, messages };
  });
}
