/** One poll for all who watch sensors. A device is read only when nobody has a fresh enough sample of it. */
import { atMost, Lifetime } from "../../common/lifetime.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import { byController } from "./order.js";
import { type Sample, sweep } from "./sweep.js";

/** After this long behind a hold, the samples say who has the controller. */
const PATIENCE_MS = 2000;

interface Entry {
  latest: Sample | undefined;
  /** When the last read was asked for, on the clock of `performance.now()`. */
  askedAt: number;
  reading: Promise<unknown> | undefined;
}

export class SensorFeed {
  /** Sees every sample that is taken. */
  onSample: ((sample: Sample) => void) | undefined;
  readonly #entries = new WeakMap<Device, Entry>();

  /** Reads afresh. */
  async read(caller: Caller, controller: Controller, devices: readonly Device[]): Promise<Sample[]> {
    const samples = await sweep(caller, controller, devices);
    if (this.onSample) samples.forEach(this.onSample);
    return samples;
  }

  /** Yields a round of samples each interval, but only as fast as they are taken. */
  async *watch(caller: Caller, devices: () => readonly Device[], intervalMs: number): AsyncGenerator<Sample[], never> {
    let tick = performance.now();
    for (let first = true; ; first = false) {
      const wanted = devices();
      const reads = [...byController(wanted)].map(([controller, group]) =>
        this.#refresh(caller, controller, group, tick),
      );
      // One slow controller must not hold up the others' readings.
      await atMost(first ? Math.max(intervalMs, PATIENCE_MS) : intervalMs, Promise.all(reads));
      yield wanted.flatMap((device) => this.#entries.get(device)?.latest ?? []);

      // Ticks fall on multiples of the interval, so that subscribers' ticks fall together.
      tick = (Math.floor(Math.max(performance.now(), tick + 1) / intervalMs) + 1) * intervalMs;
      await caller.lifetime.sleep(Math.ceil(tick - performance.now()));
    }
  }

  #refresh(caller: Caller, controller: Controller, devices: readonly Device[], tick: number): Promise<unknown> {
    const entryOf = (device: Device): Entry => {
      const entry = this.#entries.get(device) ?? { latest: undefined, askedAt: -1, reading: undefined };
      this.#entries.set(device, entry);
      return entry;
    };
    const stale = devices.filter((device) => !entryOf(device).reading && entryOf(device).askedAt < tick);
    // Others may come to depend on this read, so it does not end with the subscriber that asked for it.
    const reader = { ...caller, lifetime: new Lifetime(), waitUntil: performance.now() + PATIENCE_MS };
    const reading = this.read(reader, controller, stale).then((samples) => {
      for (const sample of samples) Object.assign(entryOf(sample.device), { latest: sample, reading: undefined });
    });
    for (const device of stale) Object.assign(entryOf(device), { askedAt: Math.max(tick, performance.now()), reading });
    return Promise.all(new Set(devices.map((device) => entryOf(device).reading)));
  }
}
