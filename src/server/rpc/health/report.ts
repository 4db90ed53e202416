/** GetHealth: a fresh look at the devices, and what is wrong in it. */
import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { deviceStates, problemKinds } from "../../../common/health-names.js";
import { healthStates } from "../../../common/names.js";
import {
  type GetHealthRequest,
  type GetHealthResponse,
  GetHealthResponseSchema,
  type ProblemSchema,
} from "../../../gen/busway/v1/health_pb.js";
import {
  describeAlarm,
  describeReading,
  deviceStateOf,
  type HealthProblem,
  problemsOf,
  WORST_FIRST,
  worstOf,
} from "../../devices/problems.js";
import type { Sample } from "../../devices/sample.js";
import { type Device, Port, walk } from "../../i2c/tree/tree.js";
import type { ReadableDevices } from "../operations/memo.js";
import { encodeReading } from "../operations/readings.js";
import { readableUnder, roundOf } from "../operations/sensors.js";
import { type Call, readingErrorFor } from "../transport/call.js";
import { appendInPieces } from "../transport/pieces.js";
import { describeQuarantine, explainer, readsOn } from "./words.js";

interface Entry {
  readonly state: HealthProblem["state"];
  encode(): MessageInitShape<typeof ProblemSchema>;
}

function describe(call: Call, { path }: Device, { kind, measurement, alarm, error }: HealthProblem): string {
  const explain = explainer(call, path);
  if (alarm) return describeAlarm(alarm, measurement, explain);
  if (measurement) return describeReading(measurement, explain);
  return kind === "missing" || !error ? "it does not answer" : `it cannot be read: ${explain(error)}`;
}

function deviceEntry(call: Call, { device, time }: Sample, problem: HealthProblem): Entry {
  const { kind, state, measurement, alarm, error } = problem;
  const { path, spec } = device;
  return {
    state,
    encode: () => ({
      path,
      label: spec.label ?? "",
      kind: problemKinds.value(kind),
      state: healthStates.value(state),
      message: describe(call, device, problem),
      alarm: alarm?.name ?? "",
      ...(measurement && { reading: encodeReading(call, path, spec.label, measurement, time) }),
      ...(error && { error: readingErrorFor(call, error) }),
    }),
  };
}

/** The quarantined ports under the path, and on the way to it. */
function portEntries({ policy }: Call, { scope }: ReadableDevices): Entry[] {
  const ports = new Set<Port>();
  for (const top of scope) {
    if ("route" in top || "port" in top)
      for (const port of (top instanceof Port ? top : top.port).route) ports.add(port);
    walk(top, (node) => node instanceof Port && ports.add(node));
  }
  return [...ports].flatMap((port): Entry[] => {
    const { isolation } = port.quarantine;
    if (!isolation || !readsOn(policy, port)) return [];
    const [kind, state] = [problemKinds.value("quarantine"), healthStates.value("warning")];
    return [{ state: "warning", encode: () => ({ path: port.path, kind, state, message: describeQuarantine() }) }];
  });
}

export async function getHealth({ path }: GetHealthRequest, call: Call): Promise<GetHealthResponse> {
  // An empty list of problems must not be the answer to one who may read nothing.
  call.policy.requireAnywhere("read");
  const devices = readableUnder(call, path);
  const { healthFeed } = call.board;
  const rounds = await roundOf(call, devices, () =>
    Promise.all([...devices.byController].map(([controller, group]) => healthFeed.readSoon(call, controller, group))),
  );
  const samples = new Map(rounds.flat().map((sample) => [sample.device, sample]));
  const found = devices.all.flatMap((device) => {
    const sample = samples.get(device);
    return sample ? { sample, problems: problemsOf(sample) } : [];
  });
  const entries = [
    ...portEntries(call, devices),
    ...found.flatMap(({ sample, problems }) => problems.map((problem) => deviceEntry(call, sample, problem))),
  ];

  const schema = GetHealthResponseSchema;
  const response = create(schema, { state: healthStates.value(worstOf(entries)) });
  const sorted = WORST_FIRST.flatMap((state) => entries.filter((entry) => entry.state === state));
  appendInPieces(schema, response, sorted, (piece) => ({ problems: piece.map((entry) => entry.encode()) }));
  return appendInPieces(schema, response, found, (piece) => ({
    devices: piece.map(({ sample, problems }) => {
      const { path, spec } = sample.device;
      const state = deviceStates.value(deviceStateOf(sample, problems));
      return { path, label: spec.label ?? "", part: spec.part, state };
    }),
  }));
}
