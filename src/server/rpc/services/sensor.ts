import { create } from "@bufbuild/protobuf";
import { checkRange } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { SensorService, WatchSensorsResponseSchema } from "../../../gen/busway/v1/sensor_pb.js";
import { encodeSamples } from "../operations/readings.js";
import { roundOf, sweepScope } from "../operations/sensors.js";
import { UNARY } from "../operations/table.js";
import { implement } from "../transport/call.js";
import { appendEncoded } from "../transport/pieces.js";

export const sensor = implement(SensorService, {
  readSensors: UNARY.readSensors,

  watchSensors({ path, intervalMs }, call, replies) {
    const interval = checkRange("the interval", intervalMs || 1000, 10, MAX_TIMER_MS);
    const { watchPacer } = call.quota;
    return roundOf(call, sweepScope(call, path), () =>
      call.board.sensorFeed.watch(call, interval, {
        devices: () => sweepScope(call, path),
        pace: (work) => watchPacer.later(work, call.lifetime),
        deliver(samples) {
          const readings = encodeSamples(call, samples, sweepScope(call, path).only);
          replies.send(appendEncoded(create(WatchSensorsResponseSchema), readings));
          return replies.flushed();
        },
      }),
    );
  },
});
