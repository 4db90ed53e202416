import { timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
import { decodeError } from "../../common/error-message.js";
import { type BuswayError, invalid } from "../../common/errors.js";
import {
  type DeviceState,
  deviceStates,
  type EventKind,
  type EventState,
  eventKinds,
  eventStates,
  type ProblemKind,
  problemKinds,
} from "../../common/health-names.js";
import { type HealthState, healthStates } from "../../common/names.js";
import { shown } from "../../common/text.js";
import * as pb from "../../gen/busway/v1/health_pb.js";
import type { Reading as ReadingMessage } from "../../gen/busway/v1/sensor_pb.js";
import { type CallOptions, checkObject, checkOptions } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { present } from "./answers.js";
import { decodeReadings, type Reading } from "./sensors.js";

/** What a problem or an event is about. */
export interface HealthSubject {
  /** The device's path, or the port's. */
  readonly path: string;
  /** The device's label, if it has one. */
  readonly label?: string;
  /** The name of the sensor, if it is about one. */
  readonly sensor?: string;
  /** That sensor's alias, if it has one. */
  readonly alias?: string;
  /** That sensor's reading. */
  readonly reading?: Reading;
  /** The stable name of a chip's own alarm, such as `page0-temperature-ot-fault`. */
  readonly alarm?: string;
  /** In words, for people. It does not repeat the path. */
  readonly message: string;
}

/** One thing that is wrong. */
export interface Problem extends HealthSubject {
  /** What sort of thing it is. */
  readonly kind: ProblemKind;
  /** How bad it is. */
  readonly state: Exclude<HealthState, "ok">;
  /** Why something could not be read. */
  readonly error?: BuswayError;
}

/** One device's state. */
export interface DeviceHealth {
  /** The device's path. */
  readonly path: string;
  /** Its label, if it has one. */
  readonly label?: string;
  /** Its declared part. */
  readonly part: string;
  /** How it is. */
  readonly state: DeviceState;
}

/** What is wrong at or under a path. */
export interface Health {
  /** That of the worst problem, or `ok` if there is none. */
  readonly state: HealthState;
  /** Critical, then warning, then unknown. */
  readonly problems: readonly Problem[];
  /** Every device that has an address, in the order of the tree. */
  readonly devices: readonly DeviceHealth[];
}

/** Something has changed its state. */
export interface HealthChange extends HealthSubject {
  /** What has changed. */
  readonly kind: EventKind;
  /** Give it as `since` to go on from here. */
  readonly id: string;
  /** When the server noticed. */
  readonly time: Date;
  /** What it has become. */
  readonly state: EventState;
  /** What it was, if that is known. */
  readonly previous?: EventState;
}

/** The history, then `started`, then each change, and `lost` where there is a gap. */
export type HealthEvent =
  | HealthChange
  | {
      /** The history is over, and the server has had its first look. */
      readonly kind: "started";
      /** Give it as `since` to go on from here. */
      readonly id: string;
    }
  | {
      /** Events are no longer kept, and some may have been for this reader. */
      readonly kind: "lost";
      /** How many, of the whole server's. Absent if that is not known, as after a restart. */
      readonly count?: number;
    };

/** Where `watchEvents` begins, and how often the server looks. */
export interface EventOptions extends CallOptions {
  /** The `id` of the last event that was seen, or a time. The default is the oldest event that is kept. */
  readonly since?: string | Date | undefined;
  /** The default is 2000. */
  readonly intervalMs?: number | undefined;
}

function aboutReading(message: ReadingMessage | undefined): Pick<HealthSubject, "sensor" | "alias" | "reading"> {
  const [reading] = decodeReadings(message ? [message] : []);
  return reading ? { sensor: reading.name, ...(reading.alias && { alias: reading.alias }), reading } : {};
}

function decodeSubject({ path, label, alarm, message, reading }: pb.Problem | pb.Event): HealthSubject {
  return { path, ...(label && { label }), message, ...(alarm && { alarm }), ...aboutReading(reading) };
}

/** What a newer server sends, and has no name here, must not pass for healthy. */
function decodeProblem(problem: pb.Problem): Problem {
  const state = healthStates.name(problem.state);
  return {
    kind: problemKinds.name(problem.kind) ?? "alarm",
    state: state === undefined || state === "ok" ? "unknown" : state,
    ...decodeSubject(problem),
    ...(problem.error && { error: decodeError(problem.error) }),
  };
}

export async function getHealth(link: Link, path: string, options?: CallOptions): Promise<Health> {
  const { state, problems, devices } = await link.unary(pb.HealthService.method.getHealth, { path }, options);
  return {
    state: healthStates.name(state) ?? "unknown",
    problems: problems.map(decodeProblem),
    devices: devices.map(({ path, label, part, state }) => ({
      path,
      ...(label && { label }),
      part,
      state: deviceStates.name(state) ?? "unknown",
    })),
  };
}

function encodeSince(since: EventOptions["since"]): pb.WatchEventsRequest["since"] {
  if (since === undefined) return { case: undefined };
  if (typeof since === "string") return { case: "afterId", value: since };
  if (since instanceof Date && !Number.isNaN(since.getTime()))
    return { case: "fromTime", value: timestampFromDate(since) };
  throw invalid(`since must be an event's id or a Date, not ${shown(since)}`);
}

/** A kind of event from a newer server is left out. */
function decodeEvent(event: pb.Event): HealthChange[] {
  const [kind, previous] = [eventKinds.name(event.kind), eventStates.name(event.previous)];
  if (!kind) return [];
  const [time, state] = [timestampDate(present(event.time)), eventStates.name(event.state) ?? "unknown"];
  return [{ kind, id: event.id, time, state, ...(previous && { previous }), ...decodeSubject(event) }];
}

export async function* watchEvents(
  link: Link,
  path: string,
  options: EventOptions = {},
): AsyncGenerator<HealthEvent, void> {
  checkOptions(checkObject("the options", options));
  const request = { path, since: encodeSince(options.since), intervalMs: options.intervalMs ?? 0 };
  for await (const { lost, events, started } of link.stream(pb.HealthService.method.watchEvents, request, options)) {
    if (lost) yield { kind: "lost", ...(lost.count !== undefined && { count: lost.count }) };
    yield* events.flatMap(decodeEvent);
    if (started) yield { kind: "started", id: started };
  }
}
