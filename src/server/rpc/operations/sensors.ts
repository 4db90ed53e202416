/** The sweep as an operation, and what it shares with watching sensors and checking devices. */
import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { sensorKinds } from "../../../common/names.js";
import {
  type Reading,
  type ReadSensorsRequest,
  type ReadSensorsResponse,
  ReadSensorsResponseSchema,
} from "../../../gen/busway/v1/sensor_pb.js";
import { deviceSetOf } from "../../devices/order.js";
import type { Sample } from "../../devices/sweep.js";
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

/** The devices under a path that the caller may read. Throws if it may read none there. */
export function readableUnder({ policy, memos }: Call, path: string): ReadableDevices {
  const known = memos.scopes.get(path);
  if (known) return known;
  const scope = resolveScope(policy, path);
  const [top] = scope;
  if (top && path) policy.requireWithin("read", top);
  const all = scope
    .flatMap(devicesUnder)
    .filter((device) => device.address !== undefined && policy.allows("read", device));
  return memos.scopes.set(path, { top, ...deviceSetOf(all) });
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

/** Whole messages, which are sent as they are. There can be thousands. */
export function encodeSamples(call: Call, samples: Iterable<Sample | undefined>): Reading[] {
  const readings: Reading[] = [];
  let [stampedAt, time] = [0, timestampFromMs(0)];
  for (const sample of samples) {
    if (!sample) continue;
    const { path, spec } = sample.device;
    if (sample.time !== stampedAt) [stampedAt, time] = [sample.time, timestampFromMs(sample.time)];
    for (const one of sample.measurements) {
      const outcome: Reading["outcome"] =
        "error" in one
          ? { case: "error", value: readingErrorFor(call, one.error) }
          : { case: "value", value: one.value };
      readings.push({
        $typeName: "busway.v1.Reading",
        path,
        label: spec.label ?? "",
        name: one.name,
        kind: sensorKinds.value(one.kind),
        outcome,
        time,
      });
    }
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
      readings: encodeSamples(call, piece),
    }));
  },
};
