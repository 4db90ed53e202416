/** The enums of health and events as string unions. See `names.ts`. */
import {
  DeviceState as DeviceStateEnum,
  EventKind as EventKindEnum,
  EventState as EventStateEnum,
  ProblemKind as ProblemKindEnum,
} from "../gen/busway/v1/health_pb.js";
import { enumNames, type NameOf } from "./enums.js";

/** What sort of thing is wrong. `docs/health.md` describes each. */
export type ProblemKind = NameOf<typeof ProblemKindEnum>;
export const problemKinds = enumNames(ProblemKindEnum);

/** How a device is. `absent`, `off` and `unchecked` are no problem. */
export type DeviceState = NameOf<typeof DeviceStateEnum>;
export const deviceStates = enumNames(DeviceStateEnum);

/** What an event is about. */
export type EventKind = NameOf<typeof EventKindEnum>;
export const eventKinds = enumNames(EventKindEnum);

/** What a sensor, an alarm, a device or a port has become. */
export type EventState = NameOf<typeof EventStateEnum>;
export const eventStates = enumNames(EventStateEnum);
