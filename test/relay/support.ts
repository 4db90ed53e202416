/** A relay on the modelled wire and a model of a GPIO chip, behind a link that a test can break. */
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { buildDynamicRelay, compileRelay } from "../../scripts/relay.js";
import {
  GPIO_IOCTL,
  type LineMode,
  packConfig,
  packRequest,
  unpackRequestFd,
} from "../../src/server/backends/linux/gpio/structs.js";
import type { Adapter, Machine } from "../../src/server/backends/linux/machine.js";
import { openRelay } from "../../src/server/backends/linux/relay/machine.js";
import { sharedWire } from "../rigs/wire/shared.js";
import type { WireOptions } from "../rigs/wire/wire.js";
import { ROOT, scratch } from "../support/process.js";

export const EVENTUALLY = { timeout: 40_000, interval: 10 };

/** It is closed with the test. */
export async function connectTo(command: string, keepaliveMs = 60_000) {
  const warnings: string[] = [];
  const machine = await openRelay(command, { keepaliveMs, warn: (message) => warnings.push(message) });
  onTestFinished(() => machine.close());
  return { machine, warnings };
}

export async function adapterOf(machine: Machine, bus = 1): Promise<Adapter> {
  const adapter = await machine.openAdapter(bus, { allowShared: false, warn() {} });
  if ("refusal" in adapter) throw new Error(JSON.stringify(adapter));
  return adapter;
}

export async function lineOf(machine: Machine, number: number) {
  const gpio = await machine.gpio();
  const request = packRequest(number);
  expect(await gpio.ioctl(await gpio.open(0), GPIO_IOCTL.request, request)).toBe(0);
  const fd = unpackRequestFd(request);
  const set = (mode: LineMode) => gpio.ioctl(fd, GPIO_IOCTL.setConfig, packConfig(mode));
  return { gpio, fd, set, orders: gpio.orders(fd) };
}

export function isRunning(pid: number): boolean {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

export async function modelledBmc(options: WireOptions = {}) {
  const wire = sharedWire(options);
  const dir = scratch();
  const gpioModel = await compileRelay("cc", ["-shared", "-fPIC", join(ROOT, "test/relay/gpio-model.c")]);
  execFileSync("mkfifo", ["line0", "line1", "line2", "line3"], { cwd: dir });
  const settings = Object.entries({ ...wire.env, LD_PRELOAD: `${gpioModel} ${wire.env.LD_PRELOAD}`, GPIO_DIR: dir })
    .filter(([name]) => /^(WIRE_|LD_PRELOAD|GPIO_DIR|BUSWAY_SYSFS)/.test(name))
    .map(([name, value]) => `${name}='${value}'`);
  const relay = `env ${settings.join(" ")} ${await buildDynamicRelay()}`;
  const noted = (name: string, program: string) => `sh -c "echo \\$\\$ >${dir}/${name}.pid; exec ${program}"`;
  const lines = (name: string) =>
    (existsSync(join(dir, name)) ? readFileSync(join(dir, name), "utf8") : "").split("\n").slice(0, -1);

  return {
    wire,
    relay,
    /** A `cat` on each side of the relay stands for each direction of the network. */
    command: `${noted("in", "cat")} | ${noted("relay", relay)} | ${noted("out", "cat")}`,
    /** Of the command's latest run. */
    pid: (name: "in" | "relay" | "out") => Number(lines(`${name}.pid`)[0]),
    /** Every set-config so far, by any relay. */
    pinLog: () =>
      lines("log").map((entry) => {
        const [us, line, mode] = entry.split(" ");
        return { us: Number(us), change: `${line} ${mode}` };
      }),
    /** The kernel queues an event for a line. */
    edge(line: number, sequence: number, ns = process.hrtime.bigint()): void {
      const event = Buffer.alloc(48);
      event.writeBigUInt64LE(ns, 0);
      event.writeUInt32LE(1, 8);
      event.writeUInt32LE(sequence, 20);
      writeFileSync(join(dir, `line${line}`), event);
    },
  };
}

/** Freezes a process until the test ends. */
export function freeze(pid: number): () => void {
  const thaw = () => void (isRunning(pid) && process.kill(pid, "SIGCONT"));
  process.kill(pid, "SIGSTOP");
  onTestFinished(thaw);
  return thaw;
}
