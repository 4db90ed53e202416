/** What every call takes last, and how a call waits by it. */
import { BuswayError, checkRange, invalid } from "../../common/errors.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import { shown } from "../../common/text.js";

/** The options that every call takes. */
export interface CallOptions {
  /** Gives up the call. What has already reached the wire stays done. */
  readonly signal?: AbortSignal | undefined;
  /** The time for the whole call, with its wait for the controller. Streams have no default. */
  readonly timeoutMs?: number | undefined;
}

const NO_OPTIONS: CallOptions = Object.freeze({});

/** Goes by shape, since a signal may come from a polyfill or a test runner's sandbox. */
function isSignal(signal: Partial<AbortSignal>): boolean {
  return typeof signal.addEventListener === "function" && typeof signal.removeEventListener === "function";
}

export function checkObject<Given>(what: string, given: Given): Given {
  if (typeof given === "object" && given !== null) return given;
  throw invalid(`${what} must be an object, not ${shown(given)}`);
}

/** A call does this before it starts anything, or a write could go out although its caller sees a refusal. */
export function checkOptions(options: CallOptions | undefined): CallOptions {
  if (options === undefined || options === null) return NO_OPTIONS;
  const { signal, timeoutMs } = checkObject("the options", options);
  if (signal && !isSignal(signal)) throw invalid("signal must be an AbortSignal, such as an AbortController's .signal");
  if (timeoutMs !== undefined && timeoutMs !== null) checkTimeout(timeoutMs);
  return options;
}

export function checkTimeout(timeoutMs: number, name = "timeoutMs"): number {
  if (timeoutMs >= MAX_TIMER_MS) return MAX_TIMER_MS;
  return checkRange(name, typeof timeoutMs === "bigint" ? timeoutMs : Math.ceil(timeoutMs), 1, MAX_TIMER_MS);
}

export function cancelled(signal: AbortSignal | undefined, wireTouched: boolean): BuswayError {
  return new BuswayError("CANCELLED", "the call was aborted", { wireTouched, cause: signal?.reason });
}

const doNothing = (): void => {};

/** Calls the listener on abort. Returns a function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (!signal) return doNothing;
  signal.addEventListener("abort", listener, { once: true });
  return () => signal.removeEventListener("abort", listener);
}

/** Waits as a part of a call that has sent nothing yet. Resolves to the options for the rest of that call. */
export function waitFor(
  event: Promise<unknown>,
  options: CallOptions | undefined,
  defaultTimeoutMs: number,
): Promise<CallOptions> {
  let timer: NodeJS.Timeout | undefined;
  let forget = doNothing;
  return new Promise<CallOptions>((resolve, reject) => {
    // First, so that a failure of the event has a handler even if the options are refused.
    event.catch(reject);
    const { signal, timeoutMs: given } = checkOptions(options);
    const timeoutMs = checkTimeout(given ?? defaultTimeoutMs);
    if (signal?.aborted) throw cancelled(signal, false);
    const began = performance.now();
    event.then(() => resolve({ signal, timeoutMs: timeLeft(timeoutMs, began) }), reject);
    timer = setTimeout(
      () => reject(new BuswayError("DEADLINE_EXCEEDED", `no answer within ${timeoutMs} ms`)),
      timeoutMs,
    );
    forget = onAbort(signal, () => reject(cancelled(signal, false)));
  }).finally(() => {
    clearTimeout(timer);
    forget();
  });
}

/** The longest timer stands for no limit, and stays so. */
function timeLeft(timeoutMs: number, began: number): number {
  return timeoutMs >= MAX_TIMER_MS ? timeoutMs : Math.max(1, timeoutMs - (performance.now() - began));
}
