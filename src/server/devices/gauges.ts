/** What a declaration says of a device's sensors, applied to what its driver measures. */
import { BuswayError } from "../../common/errors.js";
import type { SensorKind } from "../../common/names.js";
import { SENSOR_LIMITS, type SensorLimit, type SensorLimits } from "../../common/readings.js";
import { list, quote } from "../../common/text.js";
import { BoundDevice, type Measurement, type SensorName } from "../drivers/driver.js";
import type { Device } from "../i2c/tree/tree.js";

export interface GaugeSettings {
  /** The sensor's name as the declaration has it. */
  readonly key: string;
  /** What our own driver calls it, and what the kernel's does. */
  readonly names: { readonly own: string; readonly kernel: string };
  /** Until it has been read, this may be a guess. */
  readonly kind: SensorKind;
  readonly alias: string | undefined;
  readonly scale: number;
  readonly offset: number;
  readonly hysteresis: number;
  readonly limits: SensorLimits | undefined;
}

/** A measurement, after its gauge if it has one, with the limit that it is past. */
export type Judged = Measurement & { readonly gauge?: Gauge; readonly breach?: SensorLimit | undefined };

const WORST_FIRST = SENSOR_LIMITS.toSorted((a, b) => Number(b.state === "critical") - Number(a.state === "critical"));

/** Without this, 3.3 times 4 would fall just short of a limit of 13.2. */
function tidy(value: number): number {
  return Number(value.toPrecision(12));
}

/** One sensor's alias, scale and limits. */
export class Gauge {
  #kind: SensorKind;
  /** The limit that its last value was past. A failed reading does not change it. */
  #breach: SensorLimit | undefined;

  constructor(readonly settings: GaugeSettings) {
    this.#kind = settings.kind;
  }

  nameFor(isKernels: boolean): SensorName {
    const { own, kernel } = this.settings.names;
    return { name: isKernels ? kernel : own, kind: this.#kind };
  }

  judge(measurement: Measurement): Judged {
    this.#kind = measurement.kind;
    if ("error" in measurement) return { ...measurement, gauge: this };
    const { scale, offset } = this.settings;
    const value = scale === 1 && offset === 0 ? measurement.value : tidy(measurement.value * scale + offset);
    this.#breach = WORST_FIRST.find((limit) => this.#isPast(limit, value));
    return { ...measurement, value, gauge: this, breach: this.#breach };
  }

  #isPast(limit: SensorLimit, value: number): boolean {
    const { limits, hysteresis } = this.settings;
    const at = limits?.[limit.key];
    if (at === undefined) return false;
    const last = this.#breach;
    const wasPast = last === limit || (last?.side === limit.side && last.state === "critical");
    const margin = wasPast ? hysteresis : 0;
    return limit.side === "high" ? value >= tidy(at - margin) : value <= tidy(at + margin);
  }
}

/** A device whose declaration has `sensors`. */
export class GaugedDevice extends BoundDevice {
  gauges: readonly Gauge[] = [];
}

export function gaugesOf(device: Device): readonly Gauge[] {
  return device instanceof GaugedDevice ? device.gauges : [];
}

/** A sensor that is declared and not given gets an error, or its limits would go unwatched without a word. */
function notGiven({ path }: Device, { name }: SensorName, given: readonly Measurement[]): BuswayError {
  const [first] = given;
  if (first && "error" in first && given.every((one) => "error" in one)) return first.error;
  const message = `${path}: it gives no sensor called ${quote(name)} (sensors: ${list(given.map((one) => one.name))})`;
  return new BuswayError("NOT_FOUND", message, { path, wireTouched: true });
}

export function judge(device: Device, measurements: readonly Measurement[]): readonly Judged[] {
  if (!(device instanceof GaugedDevice)) return measurements;
  const isKernels = device.binding.kernelDriver !== undefined;
  const judged: Judged[] = [...measurements];
  for (const gauge of device.gauges) {
    const sensor = gauge.nameFor(isKernels);
    const byName = measurements.findIndex(({ name }) => name === sensor.name);
    const index = byName >= 0 ? byName : measurements.findIndex(({ channel }) => channel === sensor.name);
    const measurement = measurements[index];
    if (!measurement) judged.push({ ...sensor, error: notGiven(device, sensor, measurements), gauge });
    else if (judged[index] === measurement) judged[index] = gauge.judge(measurement);
    else {
      const message = `${device.path}: ${quote(gauge.settings.key)} is declared twice, as it is also ${quote(measurement.name)}`;
      const error = new BuswayError("INVALID_ARGUMENT", message, { path: device.path });
      judged.push({ ...sensor, name: measurement.channel ?? sensor.name, error, gauge });
    }
  }
  return judged;
}
