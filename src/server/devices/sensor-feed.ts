/** One poll for all who watch sensors. A device is read only when nobody has a fresh enough sample of it. */
import { atMost, Lifetime } from "../../common/lifetime.js";
import { type Caller, withLifetime } from "../i2c/lock/caller.js";
import { lockFor } from "../i2c/transaction/transaction.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import type { DeviceSet } from "./order.js";
import type { Sample } from "./sample.js";
import { SweepPlans } from "./sweep-plans.js";

/** After this long behind a hold, the samples say who has the controller. */
const PATIENCE_MS = 2000;

/** A way to take samples of some of a controller's devices. It never rejects. */
export type Look = (
  caller: Caller,
  controller: Controller,
  devices: readonly Device[],
  plans: SweepPlans,
) => Promise<Sample[]>;

export interface Watcher {
  /** Asked for each round, since the tree may have changed. */
  devices(): DeviceSet;
  /** Runs the watcher's share of a round, when there is time for it. */
  pace<T>(work: () => T): Promise<Awaited<T>>;
  /** The next round waits until this resolves. */
  deliver(samples: readonly Sample[]): unknown;
}

interface Entry {
  latest: Sample | undefined;
  /** When the last read was asked for, on the clock of `performance.now()`. */
  askedAt: number;
  reading: Promise<unknown> | undefined;
}

type Entries = WeakMap<Device, Entry>;

/** The poll of those who work inside the same things, and the polls of those who are inside something more. */
class Poll {
  readonly entries: Entries = new WeakMap();
  readonly #inner = new WeakMap<object, Poll>();

  inside(scope: object | undefined): Poll {
    if (!scope) return this;
    const poll = this.#inner.get(scope) ?? new Poll();
    this.#inner.set(scope, poll);
    return poll;
  }
}

function entryOf(entries: Entries, device: Device): Entry {
  const entry = entries.get(device) ?? { latest: undefined, askedAt: -1, reading: undefined };
  entries.set(device, entry);
  return entry;
}

export class SensorFeed {
  readonly #plans = new SweepPlans();
  /** A poll from outside would wait for a hold, and be refused by a reservation, so those inside have their own. */
  readonly #poll = new Poll();

  /** @param onSample Sees every sample that is taken. */
  constructor(
    private readonly look: Look,
    private readonly onSample: (sample: Sample) => void,
  ) {}

  /** Reads afresh. */
  async read(caller: Caller, controller: Controller, devices: readonly Device[]): Promise<Sample[]> {
    const samples = await this.look(caller, controller, devices, this.#plans);
    for (const sample of samples) this.onSample(sample);
    return samples;
  }

  /** As `read`, but it does not wait for the end of a long hold. A round that is merely slow goes on. */
  readSoon(caller: Caller, controller: Controller, devices: readonly Device[]): Promise<Sample[]> {
    const lock = lockFor(caller, controller);
    const lifetime = new Lifetime();
    const forget = caller.lifetime.onEnd((reason) => lifetime.end(reason));
    let lastHold = lock.holder?.grantId;
    const timer = setInterval(() => {
      const hold = lock.holder?.grantId;
      if (hold && hold === lastHold) lifetime.end(lock.busy());
      lastHold = hold;
    }, PATIENCE_MS);
    return this.read(withLifetime(caller, lifetime), controller, devices).finally(() => {
      clearInterval(timer);
      forget();
    });
  }

  /** Delivers a round of samples each interval, but only as fast as they are taken. It rejects when the caller leaves. */
  async watch(caller: Caller, intervalMs: number, watcher: Watcher): Promise<never> {
    const { entries } = this.#poll.inside(caller.reservation).inside(caller.hold);
    let tick = performance.now();
    let freshSince = tick;
    // One slow controller must not hold up the others' readings, but the first round is given time to be whole.
    for (let patienceMs = Math.max(intervalMs, PATIENCE_MS); ; patienceMs = intervalMs) {
      const { all, reads } = await watcher.pace(() => {
        const { all, byController } = watcher.devices();
        const reads = [...byController].map(([controller, group]) =>
          this.#refresh(entries, caller, controller, group, freshSince),
        );
        return { all, reads };
      });
      const askedAt = performance.now();
      await atMost(patienceMs, Promise.all(reads));
      await watcher.pace(() => watcher.deliver(all.flatMap((device) => entries.get(device)?.latest ?? [])));

      // Ticks fall on multiples of the interval, so that those of watchers with the same interval fall together.
      tick = (Math.floor(Math.max(performance.now(), tick + 1) / intervalMs) + 1) * intervalMs;
      // Another watcher's recent sample will do, so that watchers with many different intervals add no traffic.
      freshSince = Math.max(tick - intervalMs / 2, askedAt);
      await caller.lifetime.sleep(Math.ceil(tick - performance.now()));
    }
  }

  #refresh(
    entries: Entries,
    caller: Caller,
    controller: Controller,
    devices: readonly Device[],
    freshSince: number,
  ): Promise<unknown> {
    const stale = devices.filter((device) => {
      const { reading, askedAt } = entryOf(entries, device);
      return !reading && askedAt < freshSince;
    });
    if (stale.length > 0) {
      const askedAt = performance.now();
      // Others may come to depend on this read, so it does not end with the watcher that asked for it.
      const reader = withLifetime(caller, new Lifetime());
      const reading = this.readSoon(reader, controller, stale.length === devices.length ? devices : stale).then(
        (samples) => {
          for (const device of stale) entryOf(entries, device).reading = undefined;
          for (const sample of samples) entryOf(entries, sample.device).latest = sample;
        },
      );
      for (const device of stale) Object.assign(entryOf(entries, device), { askedAt, reading });
    }
    return Promise.all(new Set(devices.map((device) => entryOf(entries, device).reading)));
  }
}
