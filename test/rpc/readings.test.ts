/** A sweep's readings are written by hand, so they are held against what the protobuf library makes of them. */
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import { sensorKinds } from "../../src/common/names.js";
import { SENSOR_LIMITS } from "../../src/common/readings.js";
import {
  ReadingSchema,
  ReadSensorsResponseSchema,
  WatchSensorsResponseSchema,
} from "../../src/gen/busway/v1/sensor_pb.js";
import { encodeReading, encodeSamples } from "../../src/server/rpc/operations/readings.js";
import { appendEncoded } from "../../src/server/rpc/transport/pieces.js";
import { seeded } from "../support/random.js";

const CALL = { disclose: (error) => error, policy: { redact: (error) => error } };
const TEXTS = ["temp", "i2c1/0/0x72/3/0x48", "température 🌡", "x".repeat(127), "y".repeat(20_000)];
const NUMBERS = [0, -0, 25.5, -40, 1e-7, 1e300];
const TIMES = [0, 999, 1_700_000_000_000, 1_700_000_000_001, 2 ** 32 * 1000 + 5];

function randomSamples(seed: number) {
  const random = seeded(seed);
  const pick = (choices) => choices[random(choices.length)];
  const maybe = (value) => pick([value, undefined]);
  const limits = () => Object.fromEntries(SENSOR_LIMITS.filter(() => random(2)).map(({ key }) => [key, pick(NUMBERS)]));
  const measurement = () => ({
    name: pick(TEXTS),
    kind: pick(sensorKinds.all),
    ...(random(4) ? { value: pick(NUMBERS) } : { error: new BuswayError("ADDRESS_NACK", pick(TEXTS)) }),
    gauge: maybe({ settings: { alias: maybe(pick(TEXTS)), limits: maybe(limits()) } }),
    breach: maybe(pick(SENSOR_LIMITS)),
  });
  return Array.from({ length: random(6) }, () => ({
    device: { path: pick(TEXTS), spec: { label: maybe(pick(TEXTS)) } },
    time: pick(TIMES),
    measurements: Array.from({ length: random(4) }, measurement),
  }));
}

test.each([ReadSensorsResponseSchema, WatchSensorsResponseSchema])(
  "the readings of a $name are the library's, byte for byte",
  (schema) => {
    const fieldsSeen = new Set<string>();
    for (let seed = 1; seed <= 200; seed++) {
      const samples = randomSamples(seed);
      const readings = samples.flatMap(({ device: { path, spec }, time, measurements }) =>
        measurements.map((one) => encodeReading(CALL, path, spec.label, one, time)),
      );
      const pieces = [samples.slice(0, 2), samples.slice(2)].map((piece) => encodeSamples(CALL, piece, undefined));
      const bytes = toBinary(schema, pieces.reduce(appendEncoded, create(schema)));
      expect(Buffer.compare(bytes, toBinary(schema, create(schema, { readings }))), `seed ${seed}`).toBe(0);
      for (const reading of fromBinary(schema, bytes).readings)
        for (const [name, value] of Object.entries(reading)) if (value) fieldsSeen.add(value.case ?? name);
    }
    // A field that is added to the message must be added to these samples too.
    expect([...fieldsSeen]).toEqual(expect.arrayContaining(ReadingSchema.fields.map(({ localName }) => localName)));
  },
);
