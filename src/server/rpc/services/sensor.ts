import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { checkRange } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { sensorKinds } from "../../../common/names.js";
import { type Reading, type ReadSensorsRequest, SensorService } from "../../../gen/busway/v1/sensor_pb.js";
import { byController } from "../../devices/order.js";
import { SensorFeed } from "../../devices/sensor-feed.js";
import type { Sample } from "../../devices/sweep.js";
import { lacks } from "../../devices/use.js";
import { bindingOf } from "../../drivers/driver.js";
import { resolveScope } from "../../i2c/tree/resolve.js";
import { type Controller, Device, devicesUnder } from "../../i2c/tree/tree.js";
import { type Call, errorFor, implement } from "../transport/call.js";

function sensorsUnder({ view }: Call, path: string): Device[] {
  const scope = resolveScope(view, path);
  const [top] = scope;
  if (top && path) view.requireWithin("read", top);
  if (top instanceof Device && !top.mux && !bindingOf(top).sensors) throw lacks(top, "sensors");
  return scope.flatMap(devicesUnder).filter((device) => bindingOf(device).sensors && view.allows("read", device));
}

/** Whole messages, which are sent as they are. There can be thousands. */
function encodeSamples(call: Call, samples: Iterable<Sample | undefined>): Reading[] {
  const readings: Reading[] = [];
  let [stampedAt, time] = [0, timestampFromMs(0)];
  for (const sample of samples) {
    if (!sample) continue;
    const { path, spec } = sample.device;
    if (sample.time !== stampedAt) [stampedAt, time] = [sample.time, timestampFromMs(sample.time)];
    for (const one of sample.measurements) {
      const outcome: Reading["outcome"] =
        "error" in one ? { case: "error", value: errorFor(call, one.error) } : { case: "value", value: one.value };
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

export async function readSensors({ path }: ReadSensorsRequest, call: Call): Promise<{ readings: Reading[] }> {
  const devices = sensorsUnder(call, path);
  const samples = new Map<Device, Sample>();
  const read = async ([controller, group]: [Controller, Device[]]): Promise<void> => {
    for (const sample of await call.board.sensorFeed.read(call, controller, group)) samples.set(sample.device, sample);
  };
  await Promise.all([...byController(devices)].map(read));
  const ended = call.lifetime.ended;
  if (ended) throw ended.with({ wireTouched: true });
  return {
    readings: encodeSamples(
      call,
      devices.map((device) => samples.get(device)),
    ),
  };
}

export const sensor = implement(SensorService, {
  readSensors,

  async watchSensors({ path, intervalMs }, call, replies) {
    // A poll from outside a hold would wait for it, so a subscriber inside one polls by itself.
    const feed = call.hold ? new SensorFeed() : call.board.sensorFeed;
    const interval = checkRange("the interval", intervalMs || 1000, 10, MAX_TIMER_MS);
    for await (const samples of feed.watch(call, () => sensorsUnder(call, path), interval)) {
      replies.send({ readings: encodeSamples(call, samples) });
      await replies.flushed();
    }
  },
});
