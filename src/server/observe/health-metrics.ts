/** The metrics of sensors and devices, from the last samples that anyone took. An old value is not served. */
import type { DeviceState } from "../../common/health-names.js";
import type { SensorKind } from "../../common/names.js";
import { SENSOR_LIMITS } from "../../common/readings.js";
import type { Board } from "../board/board.js";
import type { Judged } from "../devices/gauges.js";
import { deviceStateOf, problemsOf } from "../devices/problems.js";
import { type Sample, stateOf, wasKeptOut } from "../devices/sample.js";
import { bindingOf } from "../drivers/driver.js";
import type { Device } from "../i2c/tree/tree.js";

export type Labels = Record<string, string>;
type Series = readonly [Labels, number];

export interface Metric {
  readonly name: string;
  readonly help: string;
  readonly labelNames: string[];
  values(): Series[];
}

const SENSOR_METRICS: Readonly<Record<SensorKind, string>> = {
  temperature: "temperature_celsius",
  voltage: "voltage_volts",
  current: "current_amperes",
  power: "power_watts",
  fan: "fan_rpm",
};

/** A sample is stale at this age, or at three of the server's own polls if that is more. */
const OLDEST_MS = 60_000;
/** It is stale at this age already if a later reader was kept out, as by a hold. */
const OLDEST_KEPT_OUT_MS = 2000;

interface Entry {
  readonly sample: Sample;
  /** When it was taken, and when its alarms were, on the clock of `performance.now()`. */
  readonly at: number;
  readonly alarmsAt: number;
  /** What has kept a later reader out. */
  keptOutBy: Sample["failure"];
}

/** A sample as it may be served just now. */
interface Standing extends Sample {
  readonly isStale: boolean;
}

/** A reader that gave up, or ran into its own limits, makes nobody else's values stale unless the bus is held. */
function wasShutOut({ device, failure }: Sample): boolean {
  const isHeld = Boolean(device.port.controller.lock.holder?.grantId);
  return isHeld || failure?.reason === "LOCK_BUSY" || failure?.reason === "RESERVED";
}

/** Good readings do not make a chip ok while nobody has asked it for its own alarms. */
function servedStateOf(sample: Sample): DeviceState {
  const state = deviceStateOf(sample, problemsOf(sample));
  return state === "ok" && !sample.alarms && bindingOf(sample.device).sensors?.inspect ? "unknown" : state;
}

class LastSamples {
  readonly #entries = new Map<Device, Entry>();

  constructor(private readonly oldestMs: number) {}

  note(sample: Sample): void {
    const [last, at] = [this.#entries.get(sample.device), performance.now()];
    if (wasKeptOut(sample)) {
      if (!wasShutOut(sample)) return;
      if (last) last.keptOutBy = sample.failure;
      else this.#entries.set(sample.device, { sample, at: -Infinity, alarmsAt: at, keptOutBy: sample.failure });
      return;
    }
    // A plain sweep does not ask for alarms, and so does not end them.
    const alarms = sample.presence === "present" ? (sample.alarms ?? last?.sample.alarms) : undefined;
    const alarmsAt = sample.alarms || !last ? at : last.alarmsAt;
    this.#entries.set(sample.device, { sample: { ...sample, alarms }, at, alarmsAt, keptOutBy: undefined });
  }

  forget(device: Device): void {
    this.#entries.delete(device);
  }

  get all(): Standing[] {
    const now = performance.now();
    return [...this.#entries.values()].map(({ sample, at, alarmsAt, keptOutBy }): Standing => {
      const stale = { ...sample, presence: "unknown", alarms: [], isStale: true } as const;
      // A reservation lasts for hours, by design. Its sensors have no series, and so raise no alert.
      if (keptOutBy?.reason === "RESERVED") return { ...stale, measurements: [] };
      if (now - at > (keptOutBy ? OLDEST_KEPT_OUT_MS : this.oldestMs))
        return sample.presence === "off" ? { ...stale, measurements: [] } : stale;
      const hasAlarms = now - alarmsAt <= this.oldestMs;
      const measurements = sample.presence === "off" ? [] : sample.measurements;
      return { ...sample, measurements, alarms: hasAlarms ? sample.alarms : undefined, isStale: false };
    });
  }
}

function deviceLabels({ path, spec }: Device): Labels {
  return { path, label: spec.label ?? "" };
}

function sensorLabels(device: Device, { name, gauge }: Judged): Labels {
  const alias = gauge?.settings.alias;
  return { ...deviceLabels(device), sensor: name, ...(alias && { alias }) };
}

/** One series, or none. */
function only(value: number | undefined, labels: Labels = {}): Series[] {
  return value === undefined ? [] : [[labels, value]];
}

const PRESENT = { present: 1, missing: 0, absent: 0, off: undefined, unknown: undefined, unchecked: undefined };

/** @param pollMs How often the server reads the sensors by itself, if it does. */
export function healthMetrics(board: Board, pollMs = 0): Metric[] {
  const last = new LastSamples(Math.max(OLDEST_MS, 3 * pollMs));
  // A round may end after one of its devices was removed.
  board.onSample = (sample) => board.installed(sample.device) && last.note(sample);
  board.tree.events.on("removed", (device) => last.forget(device));

  const ofDevice = (name: string, help: string, more: string[], series: (sample: Standing) => Series[]): Metric => ({
    name: `device_${name}`,
    help,
    labelNames: ["path", "label", ...more],
    values: () =>
      last.all.flatMap((sample) =>
        series(sample).map(([labels, value]): Series => [{ ...deviceLabels(sample.device), ...labels }, value]),
      ),
  });
  const ofSensor = (
    name: string,
    help: string,
    more: string[],
    series: (one: Judged, sample: Standing) => Series[],
  ): Metric => ({
    name: `sensor_${name}`,
    help,
    labelNames: ["path", "label", "sensor", "alias", ...more],
    values: () =>
      last.all.flatMap((sample) =>
        sample.measurements.flatMap((one) =>
          series(one, sample).map(
            ([labels, value]): Series => [{ ...sensorLabels(sample.device, one), ...labels }, value],
          ),
        ),
      ),
  });

  return [
    ...Object.entries(SENSOR_METRICS).map(([kind, name]) =>
      ofSensor(name, `The last ${kind} reading. Absent if that failed, or is stale.`, [], (one, { isStale }) =>
        only(one.kind === kind && "value" in one && !isStale ? one.value : undefined),
      ),
    ),
    ofSensor("up", "Whether the last reading succeeded, and is not stale.", [], (one, { isStale }) =>
      only(Number("value" in one && !isStale)),
    ),
    ofSensor("stale", "One for each sensor whose last reading is too old to serve.", [], (_, { isStale }) =>
      only(isStale ? 1 : undefined),
    ),
    ofSensor("timestamp_seconds", "When the last reading was taken.", [], (_, { time }) => only(time / 1000)),
    ofSensor("state", "One, with the sensor's state: ok, warning, critical or unknown.", ["state"], (one, sample) =>
      only(1, { state: sample.isStale ? "unknown" : stateOf(one) }),
    ),
    ofSensor("limit", "Each of the board file's limits, in the sensor's unit.", ["limit"], ({ gauge }) =>
      SENSOR_LIMITS.flatMap(({ key, name }) => only(gauge?.settings.limits?.[key], { limit: name })),
    ),
    ofDevice("present", "Whether the device answers. Absent if that is not known, or it is off.", [], ({ presence }) =>
      only(PRESENT[presence]),
    ),
    ofDevice("state", "One, with the device's state, as health gives it.", ["state"], (sample) =>
      only(1, { state: servedStateOf(sample) }),
    ),
    ofDevice("alarm", "One for each alarm that the chip itself raises.", ["alarm", "state"], ({ alarms = [] }) =>
      alarms.flatMap(({ name, state }) => only(1, { alarm: name, state })),
    ),
  ];
}
