/** The far end of `remote.ts`: the Linux backend, in a process that has the modelled wire preloaded. */
import { readdirSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { toAddress } from "../../src/common/address.js";
import { asBuswayError } from "../../src/common/errors.js";
import { openLinuxBackend } from "../../src/server/backends/linux/i2c/backend.js";
import { isPlain, loadI2cBus, PlainSmbus } from "../../src/server/backends/linux/i2c/plain-smbus.js";
import { isFailure, toRequest } from "../../src/server/backends/linux/i2c/request.js";
import type { Backend, Step } from "../../src/server/i2c/protocol/backend.js";

const brokenAddon = process.argv[2];
const { dlopen } = process;
process.dlopen = (...args) => {
  if (basename(args[1]) === brokenAddon) throw new Error(`${brokenAddon} was not built`);
  dlopen(...args);
};

const backends = new Map<number, Backend>();

function backend(bus: number): Backend {
  const found = backends.get(bus);
  if (!found) throw new Error(`bus ${bus} is not open`);
  return found;
}

const calls = {
  async open(bus: number) {
    backends.set(bus, await openLinuxBackend(bus));
    const { description, capabilities, channels, speed } = backend(bus);
    return { description, capabilities, channels, speed };
  },
  run: (bus: number, steps: readonly Step[]) => backend(bus).run(steps),
  runAndInterrupt(bus: number, steps: readonly Step[]) {
    const running = backend(bus).run(steps);
    backend(bus).interrupt();
    return running;
  },
  async runAndClose(bus: number, steps: readonly Step[]) {
    const [result] = await Promise.all([backend(bus).run(steps), backend(bus).close()]);
    return result;
  },
  /** How many descriptors are open on the wire. */
  async descriptors() {
    const isWire = (fd: string): boolean => {
      try {
        return /wire-\d+\.\d+/.test(readlinkSync(`/proc/self/fd/${fd}`));
      } catch {
        // The listing's own descriptor has gone by now.
        return false;
      }
    };
    return readdirSync("/proc/self/fd").filter(isWire).length;
  },
  /** Goes straight to i2c-bus, as when a driver is bound just after the backend has looked for one. */
  async runUnchecked(address: number, steps: readonly Step[]) {
    const openBus = await loadI2cBus();
    if (!openBus) throw new Error("i2c-bus did not load");
    const plain = new PlainSmbus(openBus(1));
    const faults = [];
    for (const request of steps.map(toRequest)) {
      if (isFailure(request) || !isPlain(request.ioctl)) throw new Error("not a plain SMBus command");
      faults.push(await plain.transfer(toAddress(address), request.ioctl));
    }
    return faults;
  },
};

export type Calls = typeof calls;

process.on("message", ({ id, name, args }: { id: number; name: keyof Calls; args: unknown[] }) => {
  (calls[name] as (...args: unknown[]) => Promise<unknown>)(...args).then(
    (value) => process.send?.({ id, value }),
    (error: unknown) => process.send?.({ id, error: asBuswayError(error).toJSON() }),
  );
});
