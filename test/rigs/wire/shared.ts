/** A wire that a test shares with the processes that it starts, with a sysfs of its own. It ends with the test. */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { connect } from "busway";
import { onTestFinished } from "vitest";
import { scratch, scratchFile, serve } from "../../support/process.js";
import {
  buildWire,
  type Knobs,
  parseWireLog,
  type WireAdapter,
  type WireOptions,
  wireEnv,
  wireSettings,
} from "./wire.js";

/** What each driver calls an adapter in sysfs. */
export const ADAPTER_NAMES: Readonly<Record<WireAdapter, string>> = {
  aspeed: "1e78a080.i2c-bus",
  npcm: "npcm_i2c_1",
  dw: "Synopsys DesignWare I2C adapter",
  bcm: "bcm2835 (i2c@7e804000)",
  i801: "SMBus I801 adapter at efa0",
};

export interface OtherTransfer {
  readonly write?: readonly number[];
  readonly read?: number;
  readonly bus?: number;
}

/** Unless the options say otherwise, bits take no time and a hang takes 40 ms. sysfs has the name of bus 1, and no more. */
export function sharedWire(options: Omit<WireOptions, "dir" | "log"> = {}) {
  const dir = scratch();
  const log = join(dir, "log");
  const sysfsRoot = join(dir, "sys");
  const env = { ...wireEnv({ hz: 0, timeoutMs: 40, ...options, dir, log }), BUSWAY_SYSFS: sysfsRoot };
  const library = buildWire();
  const tool = (...words: (string | number)[]): Buffer =>
    execFileSync(join(dirname(library), "tool"), words.map(String), {
      env: { ...env, LD_PRELOAD: undefined },
      stdio: "pipe",
    });
  const transfers = () => parseWireLog(existsSync(log) ? readFileSync(log, "utf8") : "");
  let plug = options.plug ?? 0;
  let seen = 0;

  const wire = {
    /** The environment for a process on this wire. */
    env,
    sysfsRoot,
    /** Takes effect at the next transfer, on every bus. */
    turn: (knobs: Knobs): void => void tool("turn", ...wireSettings(knobs).flat()),
    /** The adapters come back, and descriptors from before are dead. */
    replug: (): void => wire.turn({ plug: ++plug, unplugged: false }),
    /** One transfer by another process. Gives the bytes that it read, and throws if it failed. */
    transfer: (address: number, { write = [], read = 0, bus = 1 }: OtherTransfer): number[] => [
      ...tool("transfer", bus, address, read, ...write),
    ],
    /** What I2C_TIMEOUT has set on a bus, or 0. */
    timeoutMs: (bus = 1): number => Number(tool("timeout", bus)),
    /** Every transfer so far, by any process. */
    transfers,
    /** The transfers since the last call, as `OUTCOME MESSAGES`: `ok w1@48:00 r2@48:0a80`. */
    newTraffic(): string[] {
      const fresh = transfers().slice(seen);
      seen += fresh.length;
      return fresh.map(({ outcome, messages }) => [outcome, ...messages].join(" "));
    },
    /** Writes a file under /sys/bus/i2c/devices, and gives its path. */
    sysfs(path: string, content: string | Uint8Array): string {
      const file = join(sysfsRoot, "bus/i2c/devices", path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content);
      return file;
    },
    /** Starts the built server and connects a client. The board has `i2c1` on bus 1 unless it has `controllers`. */
    async serve(board: object, more: { args?: readonly string[]; env?: NodeJS.ProcessEnv } = {}) {
      const file = scratchFile("board.json", { version: 1, controllers: { i2c1: { linux: 1 } }, ...board });
      const server = await serve(["--board", file, ...(more.args ?? [])], { ...env, ...more.env });
      const client = await connect(server.address);
      onTestFinished(() => client.close());
      return { ...server, client };
    },
  };
  wire.sysfs("i2c-1/name", `${ADAPTER_NAMES[options.adapter ?? "aspeed"]}\n`);
  return wire;
}

export type SharedWire = ReturnType<typeof sharedWire>;
