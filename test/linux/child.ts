/** The far end of `remote.ts`: the Linux backend, in a process that has the modelled wire preloaded. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { asBuswayError } from "../../src/common/errors.js";
import { LinuxBackend } from "../../src/server/backends/linux/i2c/backend.js";
import type { Selector } from "../../src/server/backends/linux/i2c/selector.js";
import { LOCAL_MACHINE } from "../../src/server/backends/linux/local/machine.js";
import { openRelay } from "../../src/server/backends/linux/relay/machine.js";
import type { HardwareOptions } from "../../src/server/backends/table.js";
import type { Step } from "../../src/server/i2c/protocol/backend.js";
import { SCENARIOS, type Scenario } from "../backends/scenarios.js";

const brokenAddons = process.argv.slice(2);
const { dlopen } = process;
process.dlopen = (...args) => {
  if (brokenAddons.includes(basename(args[1]))) throw new Error(`${basename(args[1])} was not built`);
  dlopen(...args);
};

function isWire(fd: string): boolean {
  try {
    return /wire-\d+\.\d+/.test(readlinkSync(`/proc/self/fd/${fd}`));
  } catch {
    // The listing's own descriptor has gone by now.
    return false;
  }
}

const relay = process.env["TEST_RELAY"];
const machine = relay ? await openRelay(relay, { keepaliveMs: 60_000, warn: console.error }) : LOCAL_MACHINE;
await machine.sysfs.layout.look?.();

function makeCalls() {
  const backends = new Map<number, LinuxBackend>();

  function backend(bus: number): LinuxBackend {
    const found = backends.get(bus);
    if (!found) throw new Error(`bus ${bus} is not open`);
    return found;
  }

  return {
    /** The other calls know it by `bus`. */
    async open(bus: number, options: HardwareOptions = {}, selector: Selector = bus) {
      backends.set(bus, await LinuxBackend.open(machine, selector, options));
      const { description, capabilities, channels, speed } = backend(bus);
      return { description, capabilities, channels, speed };
    },
    run: (bus: number, steps: readonly Step[]) => backend(bus).run(steps),
    scenario: (bus: number, name: Scenario, first: readonly Step[], second: readonly Step[]) =>
      SCENARIOS[name](backend(bus), first, second),
    /** Starts a run and one that follows it, and keeps the main thread busy until the wire's log has so many lines. */
    async runWhileBusy(bus: number, first: readonly Step[], second: readonly Step[], lines: number) {
      const runs = [backend(bus).run(first), backend(bus).run(second, true)];
      while (readFileSync(process.env["WIRE_LOG"] ?? "", "utf8").split("\n").length <= lines);
      return Promise.all(runs);
    },
    /** How many descriptors are open on the wire. */
    descriptors: async () => readdirSync("/proc/self/fd").filter(isWire).length,
  };
}

export type Calls = ReturnType<typeof makeCalls>;

const calls = makeCalls();

process.on("message", ({ id, name, args }: { id: number; name: keyof Calls; args: unknown[] }) => {
  (calls[name] as (...args: unknown[]) => Promise<unknown>)(...args).then(
    (value) => process.send?.({ id, value }),
    (error: unknown) => process.send?.({ id, error: asBuswayError(error).toJSON() }),
  );
});
