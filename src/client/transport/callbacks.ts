/** The user's callbacks. They run from the network's events, where an exception would end the program. */
import { BuswayError, invalid, messageOf } from "../../common/errors.js";

export function checkCallback(name: string, callback: unknown): void {
  if (typeof callback !== "function") throw invalid(`${name} must be a function`);
}

/** For a callback's failure that comes when there is no call left to fail. */
export function warnOf(error: BuswayError): void {
  process.emitWarning(error.message, "BuswayWarning");
}

/** Wraps a callback, which may be absent. What it throws, or its promise rejects with, goes to `onFailure`. */
export function guarded<Args extends unknown[]>(
  name: string,
  callback: ((...args: Args) => unknown) | undefined,
  onFailure: (error: BuswayError) => void,
): (...args: Args) => void {
  if (!callback) return () => {};
  checkCallback(name, callback);
  const fail = (cause: unknown): void =>
    onFailure(new BuswayError("CANCELLED", `${name} threw: ${describe(cause)}`, { cause }));
  return (...args) => {
    try {
      const result = callback(...args);
      if (result) Promise.resolve(result).catch(fail);
    } catch (error) {
      fail(error);
    }
  };
}

/** For a signal that users listen to. Node makes an uncaught exception of what a listener throws. */
export function guardedController(): AbortController {
  const controller = new AbortController();
  const { signal } = controller;
  const { addEventListener: add, removeEventListener: remove } = signal;
  type Listener = Parameters<typeof add>[1];
  const guards = new WeakMap<Listener, Listener>();
  const guardOf = (listener: Listener): Listener => {
    // What is no listener is Node's to refuse.
    if (Object(listener) !== listener) return listener;
    const call = (event: Event): unknown =>
      typeof listener === "function" ? listener.call(signal, event) : listener.handleEvent(event);
    const guard = guards.get(listener) ?? guarded("a signal's listener", call, warnOf);
    guards.set(listener, guard);
    return guard;
  };
  signal.addEventListener = (...[type, listener, options]: Parameters<typeof add>) =>
    add.call(signal, type, guardOf(listener), options);
  signal.removeEventListener = (...[type, listener, options]: Parameters<typeof remove>) =>
    remove.call(signal, type, guardOf(listener), options);
  return controller;
}

/** Anything can be thrown, even an object that cannot be made a string. */
function describe(thrown: unknown): string {
  try {
    return messageOf(thrown);
  } catch {
    return "something that is not an Error";
  }
}
