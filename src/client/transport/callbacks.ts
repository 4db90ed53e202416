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

/** Anything can be thrown, even an object that cannot be made a string. */
function describe(thrown: unknown): string {
  try {
    return messageOf(thrown);
  } catch {
    return "something that is not an Error";
  }
}
