/** The sweep as an operation, and what it shares with watching sensors and checking devices. */
import { create } from "@bufbuild/protobuf";
import { type Timestamp, timestampFromMs } from "@bufbuild/protobuf/wkt";
import { healthStates, sensorKinds } from "../../../common/names.js";
import {
  type Reading,
  type ReadSensorsRequest,
  type ReadSensorsResponse,
  ReadSensorsResponseSchema,
} from "../../../gen/busway/v1/sensor_pb.js";
import type { Aliased } from "../../devices/aliases.js";
import type { Gauge, Judged } from "../../devices/gauges.js";
import { deviceSetOf } from "../../devices/order.js";
import { type Sample, stateOf } from "../../devices/sample.js";
import { lacks } from "../../devices/use.js";
import { bindingOf } from "../../drivers/driver.js";
import { resolveScope } from "../../i2c/tree/resolve.js";
import { Device, devicesUnder } from "../../i2c/tree/tree.js";
import { type Call, readingErrorFor } from "../transport/call.js";
import { appendInPieces } from "../transport/pieces.js";
import type { ReadableDevices } from "./memo.js";
import type { ManyRow } from "./row.js";

/** What a round of many devices keeps of each until it is over: a few readings, or an error. */
const DEVICE_BYTES = 1024;

/** A label or a controller's name comes before an alias that is spelt the same. */
function aliasedBy({ board: { tree, aliases }, policy }: Call, path: string): Aliased | undefined {
  const aliased = aliases.get(path);
  if (!aliased || tree.labels.has(path) || tree.controllers.has(path)) return undefined;
  return policy.sees(aliased.device) ? aliased : undefined;
}

/** The devices under a path that the caller may read. Throws if it may read none there. */
export function readableUnder(call: Call, path: string): ReadableDevices {
  const { policy, memos } = call;
  const known = memos.scopes.get(path);
  if (known) return known;
  const aliased = aliasedBy(call, path);
  const scope = aliased ? [aliased.device] : resolveScope(policy, path);
  const [top] = scope;
  if (top && path) policy.requireWithin("read", top);
  const all = scope
    .flatMap(devicesUnder)
    .filter((device) => device.address !== undefined && policy.allows("read", device));
  return memos.scopes.set(path, { top, scope, only: aliased?.gauge, ...deviceSetOf(all) });
}

/** As `readableUnder`, but a path that names one device must name one with sensors. */
export function sweepScope(call: Call, path: string): ReadableDevices {
  const devices = readableUnder(call, path);
  const { top } = devices;
  if (top instanceof Device && !top.mux && !bindingOf(top).sensors) throw lacks(top, "sensors");
  return devices;
}

/** Counts a round of many devices against the caller's tenant, and fails it if the call ends meanwhile. */
export async function roundOf<T>(call: Call, { all }: ReadableDevices, work: () => Promise<T>): Promise<T> {
  const { quota, settings, lifetime } = call;
  // One round must always fit, however large the board.
  const bytes = Math.min(all.length * DEVICE_BYTES, settings.tenantBytes / 4);
  quota.take("bytes", bytes);
  try {
    const result = await work();
    if (lifetime.ended) throw lifetime.ended.with({ wireTouched: true });
    return result;
  } finally {
    quota.give("bytes", bytes);
  }
}

/** A whole message, which is sent as it is. There can be thousands. */
export function encodeReading(
  call: Call,
  path: string,
  label: string | undefined,
  one: Judged,
  time: number | Timestamp,
): Reading {
  const reading: Reading = {
    $typeName: "busway.v1.Reading",
    path,
    label: label ?? "",
    name: one.name,
    kind: sensorKinds.value(one.kind),
    outcome:
      "error" in one ? { case: "error", value: readingErrorFor(call, one.error) } : { case: "value", value: one.value },
    time: typeof time === "number" ? timestampFromMs(time) : time,
    alias: one.gauge?.settings.alias ?? "",
    state: healthStates.value(stateOf(one)),
  };
  const limits = one.gauge?.settings.limits;
  if (limits) reading.limits = { $typeName: "busway.v1.SensorLimits", ...limits };
  return reading;
}

/** @param only The one sensor to give. */
export function encodeSamples(call: Call, samples: Iterable<Sample | undefined>, only: Gauge | undefined): Reading[] {
  const readings: Reading[] = [];
  let [stampedAt, time] = [0, timestampFromMs(0)];
  for (const sample of samples) {
    if (!sample) continue;
    const { path, spec } = sample.device;
    if (sample.time !== stampedAt) [stampedAt, time] = [sample.time, timestampFromMs(sample.time)];
    for (const one of sample.measurements)
      if (!only || one.gauge === only) readings.push(encodeReading(call, path, spec.label, one, time));
  }
  return readings;
}

export const readSensors: ManyRow<ReadSensorsRequest, ReadSensorsResponse> = {
  kind: "many",
  async run(call, { path }) {
    const devices = sweepScope(call, path);
    const { sensorFeed } = call.board;
    const rounds = await roundOf(call, devices, () =>
      Promise.all([...devices.byController].map(([controller, group]) => sensorFeed.read(call, controller, group))),
    );
    const samples = new Map<Device, Sample>();
    for (const round of rounds) for (const sample of round) samples.set(sample.device, sample);
    const inOrder = devices.all.map((device) => samples.get(device));
    return appendInPieces(ReadSensorsResponseSchema, create(ReadSensorsResponseSchema), inOrder, (piece) => ({
      $typeName: "busway.v1.ReadSensorsResponse" as const,
      readings: encodeSamples(call, piece, devices.only),
    }));
  },
};
