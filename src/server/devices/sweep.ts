/** Reads many devices' sensors, a few milliseconds' worth to a transaction, so that others get their turns in between. */
import { asBuswayError, type BuswayError } from "../../common/errors.js";
import { bindingOf, type Measurement, type Sensors } from "../drivers/driver.js";
import { inspect, measure } from "../drivers/inspect.js";
import type { Caller } from "../i2c/lock/caller.js";
import { GRANTED_CYCLES } from "../i2c/lock/lock.js";
import { deservesSecondTry } from "../i2c/transaction/second-try.js";
import { submit } from "../i2c/transaction/transaction.js";
import { suppliesOf } from "../i2c/tree/supply.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import { type Admitted, cyclesPerMs } from "../i2c/wire/admit.js";
import type { Outcome } from "../i2c/wire/job.js";
import { lostPower, presenceAfter, staysSilent } from "./absence.js";
import { judge } from "./gauges.js";
import { Findings, type RoundCaller } from "./power.js";
import type { Presence, Sample } from "./sample.js";
import type { ListSensors, SweepPlans } from "./sweep-plans.js";
import { round, useDevice } from "./use.js";

/** How many devices stand in the queue at once, and so the most that the same tenant's next request waits behind. */
const WINDOW = 64;

interface Target {
  readonly device: Device;
  readonly sensors: Sensors;
}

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
    private readonly wantsAlarms: boolean,
  ) {}

  /** Queues the devices in this order, and resolves once each has its sample. */
  async read(targets: readonly Target[]): Promise<void> {
    const turns: Promise<void>[] = [];
    let visits: Visit[] = [];
    for (const { device, sensors } of targets) {
      if ("transfers" in sensors && !this.#needsOwnTurn(device, sensors))
        visits.push({ device, sensors, hasBeenTried: false });
      else {
        turns.push(...this.#queue(visits), this.#askDriver(device, sensors));
        visits = [];
      }
    }
    await Promise.all([...turns, ...this.#queue(visits)]);
    while (this.#again.length > 0) await Promise.all(this.#queue(this.#again.splice(0)));
    if (this.#confirming.length > 0) await Promise.all(this.#confirming.splice(0));
  }

  #needsOwnTurn(device: Device, sensors: Sensors): boolean {
    if (this.wantsAlarms && sensors.inspect) return true;
    return this.controller.tree.hasSupplies && suppliesOf(device).length > 0;
  }

  async #askDriver(device: Device, sensors: Sensors): Promise<void> {
    let hasAnswered = false;
    try {
      const { measurements, alarms } = await useDevice(this.caller, device, "read", async (io, usage) => {
        const before = usage.answers;
        try {
          return this.wantsAlarms
            ? await inspect(io, sensors)
            : { measurements: await measure(io, sensors), alarms: undefined };
        } finally {
          hasAnswered = usage.answers > before;
        }
      });
      this.#record(device, measurements, alarms);
    } catch (thrown) {
      const error = asBuswayError(thrown);
      const mayBeOff = this.controller.tree.hasSupplies && error.wireTouched && error.reason !== "POWERED_OFF";
      this.#fail(device, sensors, (mayBeOff && (await lostPower(this.caller, device))) || error, hasAnswered);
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
        this.#record(device, sensors.decode(replies), this.wantsAlarms ? [] : undefined);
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

  #record(device: Device, measured: readonly Measurement[], alarms: Sample["alarms"]): void {
    const all = measured.some((one) => "error" in one)
      ? measured.map((one) => ("error" in one ? { ...one, error: located(device, one.error) } : one))
      : measured;
    const measurements = judge(device, all);
    this.samples.push({ device, presence: "present", failure: undefined, measurements, alarms, time: Date.now() });
    this.note();
  }

  /** @param hasAnswered It took part of the read, so it is there, and its NACK is a failure even if it is optional. */
  #fail(device: Device, sensors: Sensors, thrown: BuswayError, hasAnswered: boolean): void {
    const failure = located(device, thrown);
    const record = (presence: Presence): void => {
      const measurements = presence === "absent" ? [] : judge(device, [{ ...sensors.failureName, error: failure }]);
      this.samples.push({ device, presence, failure, measurements, alarms: undefined, time: Date.now() });
    };
    const seems = hasAnswered && failure.reason !== "POWERED_OFF" ? "unknown" : presenceAfter(device, failure);
    const isOwnNack = failure.reason === "ADDRESS_NACK" && failure.hop === undefined;
    // The simulator's NACKs are exact, and it has no traffic that a test did not ask for.
    if (seems === "absent" && isOwnNack && this.controller.muxesCanMove)
      this.#confirming.push(staysSilent(this.caller, device).then((isSilent) => record(isSilent ? seems : "unknown")));
    else record(seems);
    this.note(failure);
  }
}

/**
 * Never rejects: a device's failure, even for want of the controller, is in its sample.
 * @param wantsAlarms Each device is also asked what it thinks is wrong.
 */
export function sweep(
  outer: Caller,
  controller: Controller,
  devices: readonly Device[],
  plans: SweepPlans,
  wantsAlarms = false,
): Promise<Sample[]> {
  return round(outer, async (plain, note) => {
    const { hasSupplies } = controller.tree;
    const caller: RoundCaller = hasSupplies ? { ...plain, findings: new Findings() } : plain;
    const read = async (): Promise<Sample[]> => {
      const one = new Sweep(caller, controller, plans, note, wantsAlarms);
      for (const window of windowsOf(plans.order(controller, devices))) {
        if (hasSupplies) await findPower(caller, window);
        await one.read(window);
      }
      return one.samples;
    };
    const { link } = controller.backend;
    if (!link) return read();
    // A kernel driver's files are found by what we know of the far kernel, and an alarm may clear when it is read.
    if (wantsAlarms || devices.some((device) => bindingOf(device).kernelDriver)) return link.look().then(read);
    // Our own transfers are refused if a driver has just come, so they need not wait a round trip for the look.
    const [samples, hasChanged] = await Promise.all([read(), link.look()]);
    return hasChanged ? read() : samples;
  });
}

/** Only devices with sensors count, as each window costs a wait for the wire: over a link, a round trip. */
function* windowsOf(devices: readonly Device[]): Generator<Target[]> {
  let window: Target[] = [];
  for (const device of devices) {
    const { sensors } = bindingOf(device);
    if (!sensors || window.push({ device, sensors }) < WINDOW) continue;
    yield window;
    window = [];
  }
  if (window.length > 0) yield window;
}

/** Reads the supplies before the devices queue, so that no turn is spent waiting for another controller. */
async function findPower(caller: RoundCaller, targets: readonly Target[]): Promise<void> {
  const supplies = new Set(targets.flatMap(({ device }) => suppliesOf(device)));
  // Each device meets the refusal again in its own turn.
  for (const supply of supplies) await supply.check(caller).catch(() => {});
}
