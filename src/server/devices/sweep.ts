/** Reads many devices' sensors, a few milliseconds' worth to a transaction, so that others get their turns in between. */
import { asBuswayError, type BuswayError } from "../../common/errors.js";
import { bindingOf, type Measurement, type Sensors } from "../drivers/driver.js";
import type { Caller } from "../i2c/lock/caller.js";
import { GRANTED_CYCLES } from "../i2c/lock/lock.js";
import { deservesSecondTry } from "../i2c/transaction/second-try.js";
import { submit } from "../i2c/transaction/transaction.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import { type Admitted, cyclesPerMs } from "../i2c/wire/admit.js";
import type { Outcome } from "../i2c/wire/job.js";
import { isExcusedAbsence, staysSilent } from "./absence.js";
import type { ListSensors, SweepPlans } from "./sweep-plans.js";
import { round, useDevice } from "./use.js";

/** What one device gave, at one time. */
export interface Sample {
  readonly device: Device;
  readonly measurements: readonly Measurement[];
  /** As `Date.now()`. */
  readonly time: number;
}

/** How many devices stand in the queue at once, and so the most that the same tenant's next request waits behind. */
const WINDOW = 64;

/** A device whose transfers are known beforehand. */
interface Visit {
  readonly device: Device;
  readonly sensors: ListSensors;
  hasBeenTried: boolean;
}

function located(device: Device, error: BuswayError): BuswayError {
  return error.path === device.path ? error : error.with({ path: device.path });
}

class Sweep {
  readonly samples: Sample[] = [];
  /** To be read again, once all that is now queued has been. */
  #again: Visit[] = [];
  /** Optional devices that seem absent, and whose samples wait until that has been confirmed. */
  readonly #confirming: Promise<void>[] = [];

  /** @param note Told of each device's outcome. */
  constructor(
    private readonly caller: Caller,
    private readonly controller: Controller,
    private readonly plans: SweepPlans,
    private readonly note: (error?: BuswayError) => void,
  ) {}

  /** Queues the devices in this order, and resolves once each has its sample. */
  async read(devices: readonly Device[]): Promise<void> {
    const turns: Promise<void>[] = [];
    let visits: Visit[] = [];
    for (const device of devices) {
      const { sensors } = bindingOf(device);
      if (!sensors) continue;
      if ("transfers" in sensors) visits.push({ device, sensors, hasBeenTried: false });
      else {
        turns.push(...this.#queue(visits), this.#askDriver(device, sensors));
        visits = [];
      }
    }
    await Promise.all([...turns, ...this.#queue(visits)]);
    while (this.#again.length > 0) await Promise.all(this.#queue(this.#again.splice(0)));
    if (this.#confirming.length > 0) await Promise.all(this.#confirming.splice(0));
  }

  async #askDriver(device: Device, sensors: Exclude<Sensors, ListSensors>): Promise<void> {
    let hasAnswered = false;
    try {
      const measurements = await useDevice(this.caller, device, "read", (io, usage) => {
        const before = usage.answers;
        return sensors.read(io).finally(() => (hasAnswered = usage.answers > before));
      });
      this.#record(device, measurements);
    } catch (error) {
      this.#fail(device, sensors, asBuswayError(error), hasAnswered);
    }
  }

  /** Undefined if it is refused, which is then its sample. */
  #admit({ device, sensors }: Visit): readonly Admitted[] | undefined {
    try {
      return this.plans.list(this.caller, device, sensors);
    } catch (error) {
      this.#fail(device, sensors, asBuswayError(error), false);
      return undefined;
    }
  }

  /** Divides the visits into turns. */
  #queue(visits: readonly Visit[]): Promise<void>[] {
    const mostCycles = Math.min(GRANTED_CYCLES, this.caller.maxTurnMs * cyclesPerMs(this.controller));
    const turns: Promise<void>[] = [];
    let [group, cycles] = [[] as Visit[], 0];
    for (const visit of visits) {
      const list = this.#admit(visit);
      if (!list) continue;
      const more = list.reduce((sum, admitted) => sum + admitted.cycles, 0);
      if (group.length > 0 && cycles + more > mostCycles) {
        turns.push(this.#takeTurn(group, cycles));
        [group, cycles] = [[], 0];
      }
      group.push(visit);
      cycles += more;
    }
    return group.length > 0 ? [...turns, this.#takeTurn(group, cycles)] : turns;
  }

  #takeTurn(group: readonly Visit[], cycles: number): Promise<void> {
    return new Promise((done) => {
      const admitted: Visit[] = [];
      let left = 0;
      submit(this.caller, this.controller, {
        cycles,
        lists: () => {
          const lists: (readonly Admitted[])[] = [];
          for (const visit of group) {
            const list = this.#admit(visit);
            if (!list) continue;
            admitted.push(visit);
            lists.push(list);
          }
          left = lists.length;
          if (left === 0) done();
          return lists;
        },
        ended: (outcome, index) => {
          const visit = admitted[index];
          if (visit) this.#settle(visit, outcome, index === 0);
          if (--left === 0) done();
        },
        refused: (error) => {
          for (const { device, sensors } of group) this.#fail(device, sensors, error, false);
          done();
        },
      });
    });
  }

  #settle(visit: Visit, { replies, error }: Outcome, wasFirstInTurn: boolean): void {
    const { device, sensors } = visit;
    if (!error) {
      try {
        this.#record(device, sensors.decode(replies));
      } catch (thrown) {
        this.#fail(device, sensors, asBuswayError(thrown), true);
      }
    } else if (error.reason === "LIMIT_EXCEEDED" && !wasFirstInTurn && !this.caller.lifetime.ended) {
      // The devices before it used up the turn.
      this.#again.push(visit);
    } else if (!visit.hasBeenTried && deservesSecondTry(device, error)) {
      visit.hasBeenTried = true;
      this.#again.push(visit);
    } else this.#fail(device, sensors, error, replies.length > 0);
  }

  #record(device: Device, measured: readonly Measurement[]): void {
    const measurements = measured.some((one) => "error" in one)
      ? measured.map((one) => ("error" in one ? { ...one, error: located(device, one.error) } : one))
      : measured;
    this.samples.push({ device, measurements, time: Date.now() });
    this.note();
  }

  /** @param hasAnswered It took part of the read, so it is there, and its NACK is a failure even if it is optional. */
  #fail(device: Device, sensors: Sensors, thrown: BuswayError, hasAnswered: boolean): void {
    const error = located(device, thrown);
    const record = (isAbsent: boolean): void => {
      const measurements = isAbsent ? [] : [{ ...sensors.failureName, error }];
      this.samples.push({ device, measurements, time: Date.now() });
    };
    const seemsAbsent = !hasAnswered && isExcusedAbsence(device, error);
    const isOwnNack = error.reason === "ADDRESS_NACK" && error.hop === undefined;
    // The simulator's NACKs are exact, and it has no traffic that a test did not ask for.
    if (seemsAbsent && isOwnNack && this.controller.muxesCanMove)
      this.#confirming.push(staysSilent(this.caller, device).then(record));
    else record(seemsAbsent);
    this.note(error);
  }
}

/** Never rejects: a device's failure, even for want of the controller, is in its sample. */
export function sweep(
  outer: Caller,
  controller: Controller,
  devices: readonly Device[],
  plans: SweepPlans,
): Promise<Sample[]> {
  return round(outer, async (caller, note) => {
    const one = new Sweep(caller, controller, plans, note);
    const order = plans.order(controller, devices);
    for (let start = 0; start < order.length; start += WINDOW) await one.read(order.slice(start, start + WINDOW));
    return one.samples;
  });
}
