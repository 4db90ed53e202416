/** Finds out whether a device that is `powered-by` something has power, by reading that thing. */
import { asBuswayError, BuswayError } from "../../common/errors.js";
import type { Level } from "../../common/names.js";
import { formatValue } from "../../common/readings.js";
import { quote } from "../../common/text.js";
import { DeviceIo } from "../drivers/device-io.js";
import { bindingOf } from "../drivers/driver.js";
import { inspect } from "../drivers/inspect.js";
import type { Dpio } from "../gpio/dpio.js";
import type { Caller } from "../i2c/lock/caller.js";
import { withSecondTry } from "../i2c/transaction/second-try.js";
import { lockFor, Transaction, transact } from "../i2c/transaction/transaction.js";
import { type Supply, suppliesOf } from "../i2c/tree/supply.js";
import type { Device } from "../i2c/tree/tree.js";
import { isExcusedAbsence } from "./absence.js";
import { judge } from "./gauges.js";

/** It is looked up at each use, since a client may remove it or declare it again. */
export type Source = {
  readonly name: string;
  /** What a grant on it names: its device's path, or `dpio:NAME`. */
  readonly place: string;
} & (
  | { readonly kind: "dpio"; readonly level: Level; find(): Dpio | undefined }
  | { readonly kind: "reading"; readonly sensor: string; readonly above: number; find(): Device | undefined }
);

/** What was found of a source: that it is on, that it is off and why, or the failure to read it. */
type Finding = { readonly isOn: true } | { readonly isOn: false; readonly why: string } | BuswayError;

/** The longest wait for another controller. The caller may have its own meanwhile, so this limit rules out deadlock. */
const WAIT_MS = 500;
/** For a caller that has no controller yet. */
const PATIENT_WAIT_MS = 5000;
/** How long a finding serves the other devices of one round. */
const SHARED_MS = 1000;

/** The devices of a round of many, as in a sweep, mostly have the same few sources. */
export class Findings {
  readonly #byName = new Map<string, { readonly at: number; readonly finding: Finding }>();

  recent(source: Source): Finding | undefined {
    const known = this.#byName.get(keyOf(source));
    return known && performance.now() - known.at < SHARED_MS ? known.finding : undefined;
  }

  keep(source: Source, finding: Finding): void {
    this.#byName.set(keyOf(source), { at: performance.now(), finding });
  }
}

function keyOf(source: Source): string {
  return source.kind === "dpio" ? `${source.name} ${source.level}` : `${source.name} ${source.above}`;
}

/** One who works through many devices. */
export interface RoundCaller extends Caller {
  readonly findings?: Findings;
}

/** The device that must be reached to read a source, if one must. */
export function deviceBehind(source: Source): Device | undefined {
  if (source.kind === "reading") return source.find();
  const provider = source.find()?.pin.controller.provider;
  return provider?.kind === "expander" ? provider.device : undefined;
}

/** The declaration is the grant for this traffic, which the server chooses. */
async function reach<T>(
  caller: Caller,
  within: Transaction | undefined,
  device: Device,
  work: (transaction: Transaction) => Promise<T>,
): Promise<T> {
  const { controller } = device.port;
  const { identity, lifetime, maxTurnMs, hold, reservation } = caller;
  const isHeld = Boolean(lockFor(caller, controller).holder?.grantId);
  const waitMs = within ? WAIT_MS : PATIENT_WAIT_MS;
  const waitUntil = performance.now() + (isHeld ? 0 : waitMs);
  const trusted = { identity, lifetime, maxTurnMs, hold, reservation, waitUntil, authorize: undefined };
  const run = async (transaction: Transaction): Promise<T> => {
    controller.tree.fence.keeper?.checkUse(trusted, device, "read");
    await transaction.checkPower(suppliesOf(device));
    return withSecondTry(device, () => work(transaction));
  };
  if (within?.controller === controller) return run(new Transaction(controller, trusted, undefined, within.usage));
  return transact(trusted, controller, run);
}

function gone({ name }: Source): BuswayError {
  return new BuswayError("NOT_FOUND", `${quote(name)} is no longer declared`);
}

async function readDpio(source: Source & { kind: "dpio" }, caller: Caller, within?: Transaction): Promise<Finding> {
  const pin = source.find()?.pin;
  if (!pin) throw gone(source);
  const { provider } = pin.controller;
  const level = await (provider.kind === "local"
    ? provider.pins.input(pin.number)
    : reach(caller, within, provider.device, (wire) => provider.pinsOver(wire, "read").input(pin.number)));
  return level === source.level ? { isOn: true } : { isOn: false, why: `${source.name} is ${level}` };
}

async function readSensor(
  source: Source & { kind: "reading" },
  caller: Caller,
  within?: Transaction,
): Promise<Finding> {
  const device = source.find();
  const sensors = device && bindingOf(device).sensors;
  if (!device || !sensors) throw gone(source);
  const { measurements } = await reach(caller, within, device, (wire) =>
    inspect(new DeviceIo(wire, device, "read"), sensors),
  );
  const judged = judge(device, measurements);
  const { sensor } = source;
  const one = judged.find(({ gauge }) => gauge?.settings.key === sensor) ?? judged.find(({ name }) => name === sensor);
  if (!one) throw new BuswayError("NOT_FOUND", `${device.path} gives no sensor called ${quote(sensor)}`);
  if ("error" in one) throw one.error;
  if (one.value > source.above) return { isOn: true };
  return { isOn: false, why: `${source.name} is ${formatValue(one.value, one.kind)}` };
}

async function find(source: Source, caller: Caller, within?: Transaction): Promise<Finding> {
  if (disturbsHold(source, caller)) return new BuswayError("NOT_READY", `${source.name} is not read inside a hold`);
  try {
    return await (source.kind === "dpio" ? readDpio(source, caller, within) : readSensor(source, caller, within));
  } catch (thrown) {
    const error = asBuswayError(thrown);
    if (error.reason === "POWERED_OFF") return { isOn: false, why: `${source.name} is off` };
    const device = deviceBehind(source);
    const isAbsent = device && isExcusedAbsence(device, error);
    return isAbsent ? { isOn: false, why: `${source.name} is absent` } : error;
  }
}

export class Power implements Supply {
  /** Set once all that it could name has been declared. */
  source: Source | undefined;
  isInDoubt = true;
  wasOff = false;

  constructor(private readonly path: string) {}

  /** Whether reading its source needs this device, by way of any others. */
  get needsItself(): boolean {
    const needed = new Set<Supply>();
    const addNeedsOf = (supply: Supply): void => {
      const device = supply instanceof Power && supply.source && deviceBehind(supply.source);
      for (const other of device ? suppliesOf(device) : []) needed.add(other);
    };
    addNeedsOf(this);
    for (const supply of needed) addNeedsOf(supply);
    return needed.has(this);
  }

  /** A source that cannot be read does not cut its devices off, unless it was off when it last could be. */
  async check(caller: RoundCaller, within?: Transaction): Promise<void> {
    const { source, path } = this;
    if (!source?.find() || this.needsItself) {
      [this.isInDoubt, this.wasOff] = [true, false];
      return;
    }
    let finding = caller.findings?.recent(source);
    if (!finding) {
      finding = await find(source, caller, within);
      caller.findings?.keep(source, finding);
    }
    this.isInDoubt = finding instanceof BuswayError;
    if (finding instanceof BuswayError) {
      if (!this.wasOff) return;
      // The source may be another tenant's, so it is not named, and its error is not quoted.
      const why = disturbsHold(source, caller)
        ? "is not read inside a hold: check the device before you take the hold, or use force"
        : `cannot be read now (${finding.reason})`;
      const message = `${path} was off, and what powers it ${why}`;
      throw new BuswayError(finding.reason === "LOCK_BUSY" ? "LOCK_BUSY" : "NOT_READY", message, { path });
    }
    this.wasOff = !finding.isOn;
    if (!finding.isOn)
      throw new BuswayError("POWERED_OFF", `${path} is off, as ${finding.why}`, { path, conflict: source.place });
  }
}

/**
 * A holder relies on the page and the register that it left a chip on. Only a PMBus part can be read and left as it
 * was, since it has no register pointer, and then only if it says which page it is on.
 */
function disturbsHold(source: Source, { hold }: Caller): boolean {
  const device = source.kind === "reading" ? source.find() : undefined;
  if (!device || !hold?.lockOn(device.port.controller)) return false;
  const { pmbus, kernelDriver } = bindingOf(device);
  if (kernelDriver) return false;
  return !pmbus || (pmbus.part.pages > 1 && pmbus.repertoire?.givesPage === false);
}
