/** The work at the two ends of a reservation: waiting for others to finish, and leaving things fit for the next owner. */
import { BuswayError, type LockOwner } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import { describeOwner } from "../../common/owner.js";
import type { Dpio } from "../gpio/dpio.js";
import type { Gpio } from "../gpio/gpio.js";
import { type Caller, withLifetime } from "../i2c/lock/caller.js";
import { type Cleanup, Cleanups } from "../i2c/transaction/cleanup.js";
import type { Holds } from "../i2c/transaction/hold.js";
import { transactToChange } from "../i2c/transaction/transaction.js";
import type { Underway } from "../i2c/tree/fence.js";
import type { Controller, Tree } from "../i2c/tree/tree.js";
import { type Asset, covers, keyOfPin, keysOf } from "./asset.js";

/** The parts of the board that reservations use. */
export interface Site {
  readonly tree: Tree;
  readonly gpio: Gpio;
  readonly holds: Holds;
  warn(message: string): void;
}

export function controllersOf(assets: readonly Asset[]): Controller[] {
  return [...new Set(assets.flatMap(({ controller }) => controller ?? []))];
}

/** Those that are named, and those on expanders under what is named. A mux's own lines stay the server's. */
export function dpiosOf({ gpio }: Site, assets: readonly Asset[]): Dpio[] {
  return [...gpio.dpios.values()].filter(
    ({ pin, definition }) => !definition.internal && covers(assets, keyOfPin(pin)),
  );
}

export function errandsOn({ tree }: Site, assets: readonly Asset[], allowSensors: boolean): Underway[] {
  return tree.fence.errands.filter(
    ({ subject, use }) => (use === "write" || !allowSensors) && keysOf(subject).some((key) => covers(assets, key)),
  );
}

/** Resolves when `start` calls back, which may be at once. Rejects if the caller leaves, or its wait runs out. */
function waitFor(caller: Caller, start: (done: () => void) => () => void, late: () => BuswayError): Promise<void> {
  const undo: (() => void)[] = [];
  return new Promise<void>((resolve, reject) => {
    undo.push(caller.lifetime.onEnd(reject), start(resolve));
    if (caller.waitUntil === undefined) return;
    const timer = setTimeout(() => reject(late()), Math.max(0, caller.waitUntil - performance.now()));
    undo.push(() => clearTimeout(timer));
  }).finally(() => {
    for (const stop of undo) stop();
  });
}

export function awaitErrand({ tree }: Site, caller: Caller, errand: Underway, path: string): Promise<void> {
  const start = (done: () => void): (() => void) => {
    const timer = errand.patienceMs === undefined ? undefined : setTimeout(done, errand.patienceMs);
    const forget = tree.fence.onEnd(errand, done);
    return () => {
      clearTimeout(timer);
      forget();
    };
  };
  return waitFor(caller, start, () => {
    const holder = workerOf(errand);
    return new BuswayError("LOCK_BUSY", `${path} is in use by ${describeOwner(holder)}`, { path, holder });
  });
}

export function workerOf({ caller, since }: Underway): LockOwner {
  return { ...caller.identity, grantId: "", purpose: "", since };
}

export function awaitPulse(caller: Caller, { name: path, pulseOver }: Dpio): Promise<void> {
  const start = (done: () => void): (() => void) => {
    void pulseOver.then(done);
    return () => {};
  };
  return waitFor(caller, start, () => new BuswayError("LOCK_BUSY", `the DPIO ${path} is in a pulse`, { path }));
}

/** Resolves once a controller's link is up, if it has one. Rejects as `waitFor` does. */
export async function awaitLink(caller: Caller, { name: path, backend: { link } }: Controller): Promise<void> {
  if (link?.failure === undefined) return;
  const late = (): BuswayError => new BuswayError("CONTROLLER_UNAVAILABLE", `${path}: ${link.failure}`, { path });
  await waitFor(caller, (done) => link.onChange(done), late);
}

/** Tries every step, each controller's in one transaction. Resolves to whether all succeeded. */
export async function runCleanup(
  owner: Caller,
  cleanups: ReadonlyMap<Controller, Cleanup>,
  limitMs: number,
): Promise<boolean> {
  const caller = { ...withLifetime(owner, new Lifetime()), waitUntil: undefined };
  let succeeded = true;
  for (const [controller, cleanup] of cleanups) {
    const runner = new Cleanups(limitMs);
    runner.set(cleanup, cleanup);
    const worked = await transactToChange(caller, controller, (transaction) =>
      runner.run(cleanup, new Map([[controller, transaction.toTheEnd()]]), true),
    ).catch(() => false);
    succeeded &&= worked;
  }
  return succeeded;
}
