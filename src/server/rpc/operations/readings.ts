/** Readings as messages: one by itself, and the many of a sweep. */
import { create, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { TimestampSchema, timestampFromMs } from "@bufbuild/protobuf/wkt";
import { healthStates, sensorKinds } from "../../../common/names.js";
import {
  type Reading,
  ReadingSchema,
  ReadSensorsResponseSchema,
  SensorLimitsSchema,
} from "../../../gen/busway/v1/sensor_pb.js";
import type { Gauge, Judged } from "../../devices/gauges.js";
import { type Sample, stateOf } from "../../devices/sample.js";
import type { Device } from "../../i2c/tree/tree.js";
import { type Call, readingErrorFor } from "../transport/call.js";

/** The field has this number in the replies of both ReadSensors and WatchSensors. */
const READINGS = ReadSensorsResponseSchema.field.readings.number;
const FIELD = ReadingSchema.field;
const { Bit64, LengthDelimited, Varint } = WireType;

export function encodeReading(call: Call, path: string, label: string | undefined, one: Judged, time: number): Reading {
  const { alias, limits } = one.gauge?.settings ?? {};
  return create(ReadingSchema, {
    path,
    label: label ?? "",
    name: one.name,
    kind: sensorKinds.value(one.kind),
    outcome:
      "error" in one ? { case: "error", value: readingErrorFor(call, one.error) } : { case: "value", value: one.value },
    time: timestampFromMs(time),
    alias: alias ?? "",
    ...(limits && { limits }),
    state: healthStates.value(stateOf(one)),
  });
}

/** The bytes of what `encodeReading` gives, in a fraction of the time: the answer to a sweep waits for thousands. */
function writeValue(writer: BinaryWriter, { path, spec }: Device, one: Judged & { value: number }, time: Uint8Array) {
  const settings = one.gauge?.settings;
  writer.tag(FIELD.path.number, LengthDelimited).string(path);
  if (spec.label) writer.tag(FIELD.label.number, LengthDelimited).string(spec.label);
  writer.tag(FIELD.name.number, LengthDelimited).string(one.name);
  writer.tag(FIELD.kind.number, Varint).int32(sensorKinds.value(one.kind));
  writer.tag(FIELD.value.number, Bit64).double(one.value);
  writer.tag(FIELD.time.number, LengthDelimited).bytes(time);
  if (settings?.alias) writer.tag(FIELD.alias.number, LengthDelimited).string(settings.alias);
  if (settings?.limits) {
    const limits = toBinary(SensorLimitsSchema, create(SensorLimitsSchema, settings.limits));
    writer.tag(FIELD.limits.number, LengthDelimited).bytes(limits);
  }
  writer.tag(FIELD.state.number, Varint).int32(healthStates.value(stateOf(one)));
}

/**
 * The `readings` of a reply, for `appendEncoded`.
 *
 * @param only The one sensor to give.
 */
export function encodeSamples(call: Call, samples: Iterable<Sample | undefined>, only: Gauge | undefined): Uint8Array {
  const writer = new BinaryWriter();
  // The samples of one list mostly share a millisecond.
  let stamp: { readonly time: number; readonly bytes: Uint8Array } | undefined;
  for (const sample of samples) {
    if (!sample) continue;
    const { device, time } = sample;
    if (stamp?.time !== time) stamp = { time, bytes: toBinary(TimestampSchema, timestampFromMs(time)) };
    for (const one of sample.measurements) {
      if (only && one.gauge !== only) continue;
      writer.tag(READINGS, LengthDelimited).fork();
      if ("error" in one)
        writer.raw(toBinary(ReadingSchema, encodeReading(call, device.path, device.spec.label, one, time)));
      else writeValue(writer, device, one, stamp.bytes);
      writer.join();
    }
  }
  return writer.finish();
}
