/** The readings that this page has seen, for its charts. Servers keep none. */
import { SENSOR_INTERVAL_MS } from "../../cli/web/protocol.js";
import type { Reading } from "./types.js";

const KEPT_S = 600;
/** A line is not drawn across a longer time in which nothing was read. */
const GAP_S = (5 * SENSOR_INTERVAL_MS) / 1000;

export interface History {
  /** In seconds since 1970, by the server's clock. */
  readonly times: number[];
  /** NaN where there was none. Plain numbers take a fraction of the memory that they would beside nulls. */
  readonly values: number[];
}

const histories = new Map<string, History>();

export function sensorId({ path, name }: Pick<Reading, "path" | "name">): string {
  return `${path}:${name}`;
}

export function historyOf(server: string, reading: Reading): History {
  const key = `${server} ${sensorId(reading)}`;
  const history = histories.get(key) ?? { times: [], values: [] };
  histories.set(key, history);
  return history;
}

function append({ times, values }: History, time: number, value: number): void {
  const last = times.at(-1) ?? time - 1;
  // Two views can bring the same round, and one a little after the other.
  if (time <= last && time > last - GAP_S) return;
  // The server's clock was set back.
  if (time < last) times.length = values.length = 0;
  if (time - last > GAP_S) {
    times.push(last + 1);
    values.push(Number.NaN);
  }
  times.push(time);
  values.push(value);
  while ((times[0] ?? time) < time - KEPT_S) {
    times.shift();
    values.shift();
  }
}

export function remember(server: string, readings: readonly Reading[]): void {
  for (const reading of readings)
    append(historyOf(server, reading), Date.parse(reading.time) / 1000, reading.value ?? Number.NaN);
}
