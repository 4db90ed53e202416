/** The sweep as an operation, and what it shares with watching sensors and checking devices. */
import { create } from "@bufbuild/protobuf";
import { NO_BYTES } from "../../../common/bytes.js";
import {
  type ReadSensorsRequest,
  type ReadSensorsResponse,
  ReadSensorsResponseSchema,
} from "../../../gen/busway/v1/sensor_pb.js";
import type { Aliased } from "../../devices/aliases.js";
import type { Gauge } from "../../devices/gauges.js";
import { deviceSetOf } from "../../devices/order.js";
import type { Sample } from "../../devices/sample.js";
import { lacks } from "../../devices/use.js";
import { bindingOf } from "../../drivers/driver.js";
import { resolveScope } from "../../i2c/tree/resolve.js";
import { type Controller, Device, devicesUnder } from "../../i2c/tree/tree.js";
import type { Call } from "../transport/call.js";
import { appendEncoded } from "../transport/pieces.js";
import type { ReadableDevices } from "./memo.js";
import { encodeSamples } from "./readings.js";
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

/** Each controller's readings are encoded as soon as it has them, while the others' wires are still busy. */
async function sweepOne(call: Call, controller: Controller, devices: readonly Device[], only: Gauge | undefined) {
  const samples = new Map<Device, Sample>();
  for (const sample of await call.board.sensorFeed.read(call, controller, devices)) samples.set(sample.device, sample);
  // The unread devices of a call that has ended all have its error, which must not be audited once for each.
  if (call.lifetime.ended) return NO_BYTES;
  const inOrder = devices.map((device) => samples.get(device));
  return encodeSamples(call, inOrder, only);
}

export const readSensors: ManyRow<ReadSensorsRequest, ReadSensorsResponse> = {
  kind: "many",
  async run(call, { path }) {
    const devices = sweepScope(call, path);
    const encoded = await roundOf(call, devices, () =>
      Promise.all(
        [...devices.byController].map(([controller, group]) => sweepOne(call, controller, group, devices.only)),
      ),
    );
    return encoded.reduce(appendEncoded, create(ReadSensorsResponseSchema));
  },
};
