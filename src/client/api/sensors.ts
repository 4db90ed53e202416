import { timestampDate } from "@bufbuild/protobuf/wkt";
import { decodeError } from "../../common/error-message.js";
import { BuswayError } from "../../common/errors.js";
import { type HealthState, healthStates, type SensorKind, sensorKinds } from "../../common/names.js";
import { limitsFrom, type SensorLimits, UNITS } from "../../common/readings.js";
import { type Reading as ReadingMessage, SensorService } from "../../gen/busway/v1/sensor_pb.js";
import { type CallOptions, checkObject, checkOptions, onAbort } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { present } from "./answers.js";

/** One sensor's value, or why it has none. */
export type Reading = {
  /** The device's path. */
  readonly path: string;
  /** The device's label, if it has one. */
  readonly label?: string;
  /** Which of the device's sensors: `temp`, `remote1`, `vout0`. */
  readonly name: string;
  /** The board file's name for the sensor, such as `P12V`, if it has one. */
  readonly alias?: string;
  /** The board file's limits for it, if it has any. */
  readonly limits?: SensorLimits;
  /** How the value stands to those limits, or `unknown` if there is no value. */
  readonly state: HealthState;
  /** What the sensor measures. */
  readonly kind: SensorKind;
  /** The unit of the value. */
  readonly unit: (typeof UNITS)[SensorKind];
  /** When it was read. */
  readonly time: Date;
} & (
  | {
      /** The measurement, in `unit`. */
      readonly value: number;
      /** Absent where there is a value. */
      readonly error?: undefined;
    }
  | {
      /** Absent where there is an error. */
      readonly value?: undefined;
      /** Why it could not be read. */
      readonly error: BuswayError;
    }
);

/** How often `watchSensors` reads. */
export interface WatchOptions extends CallOptions {
  /** The default is 1000. */
  readonly intervalMs?: number | undefined;
}

/** A kind of sensor from a newer server has no unit here, and is left out. */
export function decodeReadings(readings: readonly ReadingMessage[]): Reading[] {
  const decoded: Reading[] = [];
  for (const { path, label, name, kind: code, outcome, time: stamp, alias, limits, state: judged } of readings) {
    const kind = sensorKinds.name(code);
    if (!kind) continue;
    const [unit, time] = [UNITS[kind], timestampDate(present(stamp))];
    // An older server judges nothing, and has no limits.
    const state = judged === 0 ? "ok" : (healthStates.name(judged) ?? "unknown");
    const reading: Reading =
      outcome.case === "error"
        ? { path, name, kind, error: decodeError(outcome.value), unit, time, state: "unknown" }
        : { path, name, kind, value: present(outcome.value), unit, time, state };
    if (alias) Object.assign(reading, { alias });
    if (limits) Object.assign(reading, { limits: limitsFrom(({ key }) => limits[key]) });
    decoded.push(label ? Object.assign(reading, { label }) : reading);
  }
  return decoded;
}

/** Keeps reading the stream while the caller is busy, so that it always gets the latest round and no backlog. */
export async function* watchSensors(
  link: Link,
  path: string,
  options: WatchOptions = {},
): AsyncGenerator<Reading[], void> {
  checkOptions(checkObject("the options", options));
  const stop = new AbortController();
  const forget = onAbort(options.signal, () => stop.abort(options.signal?.reason));
  const signal = options.signal?.aborted ? options.signal : stop.signal;
  let latest: readonly ReadingMessage[] | undefined;
  let failure: { error: unknown } | undefined;
  let wake = (): void => {};
  const drain = async (): Promise<never> => {
    for await (const { readings } of link.stream(
      SensorService.method.watchSensors,
      { path, intervalMs: options.intervalMs ?? 0 },
      { ...options, signal },
    )) {
      latest = readings;
      wake();
    }
    throw new BuswayError("UNAVAILABLE", "the server ended the stream");
  };
  drain().catch((error: unknown) => {
    failure = { error };
    wake();
  });
  try {
    for (;;) {
      const round = latest;
      latest = undefined;
      if (round && !signal.aborted) yield decodeReadings(round);
      else if (failure) throw failure.error;
      else await new Promise<void>((resolve) => (wake = resolve));
    }
  } finally {
    forget();
    stop.abort();
  }
}
