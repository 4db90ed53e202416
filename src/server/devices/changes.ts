/** Compares each sample, whoever took it, with the last of its device, and logs what has changed. It reads nothing. */
import type { EventState } from "../../common/health-names.js";
import type { HealthState } from "../../common/names.js";
import type { Alarm } from "../drivers/driver.js";
import type { Device, Port, Tree } from "../i2c/tree/tree.js";
import type { EventLog } from "./event-log.js";
import { type Presence, type Sample, stateOf, wasKeptOut } from "./sample.js";

function about({ path, spec }: Device, state: EventState, previous: EventState | undefined, time: number) {
  return { path, label: spec.label, state, previous, time };
}

export class Changes {
  readonly #presence = new WeakMap<Device, Exclude<Presence, "unchecked">>();
  /** By name, only those that are not ok. */
  readonly #sensors = new WeakMap<Device, ReadonlyMap<string, HealthState>>();
  readonly #alarms = new WeakMap<Device, readonly Alarm[]>();
  readonly #quarantined = new WeakSet<Port>();

  constructor(private readonly log: EventLog) {}

  follow({ events }: Tree): void {
    for (const change of ["added", "removed"] as const) {
      events.on(change, (device) =>
        this.log.add({ kind: "device", ...about(device, change, undefined, Date.now()), failure: undefined }),
      );
    }
    events.on("quarantine", (port) => this.#notePort(port));
  }

  note(sample: Sample): void {
    const { device, presence, failure, time } = sample;
    if (presence === "unchecked" || wasKeptOut(sample)) return;
    const previous = this.#presence.get(device);
    if (presence !== previous) {
      this.#presence.set(device, presence);
      // A first look is news only if something is wrong.
      if (previous || presence === "missing" || presence === "unknown")
        this.log.add({ kind: "device", ...about(device, presence, previous, time), failure });
    }
    if (presence !== "present") return;
    this.#noteSensors(sample);
    if (sample.alarms) this.#noteAlarms(sample, sample.alarms);
  }

  #noteSensors({ device, measurements, time }: Sample): void {
    const before = this.#sensors.get(device);
    let now: Map<string, HealthState> | undefined;
    for (const measurement of measurements) {
      const [state, previous] = [stateOf(measurement), before?.get(measurement.name) ?? "ok"];
      if (state !== "ok") now = (now ?? new Map()).set(measurement.name, state);
      if (state !== previous) this.log.add({ kind: "sensor", ...about(device, state, previous, time), measurement });
    }
    if (now) this.#sensors.set(device, now);
    else if (before) this.#sensors.delete(device);
  }

  #noteAlarms({ device, measurements, time }: Sample, alarms: readonly Alarm[]): void {
    const before = this.#alarms.get(device) ?? [];
    const add = (alarm: Alarm, state: EventState, previous: EventState): void => {
      const measurement = measurements.find(({ name }) => name === alarm.sensor);
      this.log.add({ kind: "alarm", ...about(device, state, previous, time), alarm, measurement });
    };
    for (const alarm of alarms) {
      const previous = before.find(({ name }) => name === alarm.name)?.state ?? "ok";
      if (previous !== alarm.state) add(alarm, alarm.state, previous);
    }
    // An alarm that could not be read is not known to be over.
    const isUnread = ({ sensor, state }: Alarm): boolean =>
      (state !== "unknown" && alarms.some((one) => one.state === "unknown")) ||
      measurements.some((one) => one.name === sensor && "error" in one);
    const unseen = before.filter((alarm) => !alarms.some(({ name }) => name === alarm.name));
    for (const alarm of unseen) if (!isUnread(alarm)) add(alarm, "ok", alarm.state);
    const standing = [...alarms, ...unseen.filter(isUnread)];
    if (standing.length > 0) this.#alarms.set(device, standing);
    else this.#alarms.delete(device);
  }

  /** The tree also reports a quarantine that is extended, which is no change. */
  #notePort(port: Port): void {
    const { isolation } = port.quarantine;
    if (Boolean(isolation) === this.#quarantined.has(port)) return;
    if (isolation) this.#quarantined.add(port);
    else this.#quarantined.delete(port);
    const [state, previous] = isolation ? (["quarantined", "ok"] as const) : (["ok", "quarantined"] as const);
    const { path } = port;
    this.log.add({ kind: "port", path, label: undefined, state, previous, time: Date.now() });
  }
}
