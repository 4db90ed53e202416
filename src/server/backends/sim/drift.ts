/** Lets a model's readings wander around the values that it was given, smoothly and within fixed bounds. */
import type { SensorKind } from "../../../common/names.js";

/** Gives what a quantity that was set to `value` is just now. */
export type Drift = (kind: SensorKind, value: number) => number;

export const STILL: Drift = (_, value) => value;

const MOST_DEGREES = 1.5;
/** The most by which the other kinds move, as a share of the value. So what is off stays at zero. */
const MOST_SHARE = { voltage: 0.004, current: 0.04, power: 0.04, fan: 0.02 };
const [SLOW_MS, FAST_MS] = [47_000, 7000];

/** @param path The device's. With the value, it sets the phase, so that no two readings move in step. */
export function driftOf(path: string): Drift {
  const seed = [...path].reduce((sum, character) => (sum * 31 + character.charCodeAt(0)) % 1009, 0);
  return (kind, value) => {
    const wave = (periodMs: number): number => Math.sin((2 * Math.PI * performance.now()) / periodMs + seed + value);
    const swing = 0.7 * wave(SLOW_MS) + 0.3 * wave(FAST_MS);
    return value + swing * (kind === "temperature" ? MOST_DEGREES : value * MOST_SHARE[kind]);
  };
}
