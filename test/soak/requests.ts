/** The most costly requests that each RPC can be sent, by a tenant that has the mux at 0x73, the EEPROM and a DPIO. */
import { type DescMethod, ScalarType } from "@bufbuild/protobuf";
import { LIMITS } from "../../src/common/limits.js";
import { SmbusProtocol } from "../../src/gen/busway/v1/io_pb.js";
import { framed } from "../support/rude.js";

export const OWN_MUX = "i2c1/0/0x73";
const SENSOR = `${OWN_MUX}/0/0x48`;
const SPARE = `${OWN_MUX}/1/0x20`;
const ROOM = LIMITS.messageBytes - 64;

const times = (count: number, item) => Array.from({ length: count }, (_, index) => item(index));
const target = { path: SENSOR };
const word = { target, protocol: SmbusProtocol.READ_WORD };
const longRead = { target: { path: "rom" }, messages: [{ direction: { case: "read", value: 4096 } }] };
const steps = times(LIMITS.batchSteps, () => ({ kind: { case: "smbus", value: word } }));
const run = { register: { target, noIncrement: true }, count: 256 };
const poll = { register: { target }, mask: 1n, value: 1n, limitMs: 60_000, intervalMs: 1 };

const operations = (count: number, kind: string, value: object) =>
  times(count, (id) => ({ id, kind: { case: kind, value } }));
const OPERATIONS = [
  operations(LIMITS.queuedOperations, "readRegisters", run),
  operations(LIMITS.queuedOperations, "transfer", longRead),
  operations(LIMITS.queuedOperations, "pollRegister", poll),
  operations(LIMITS.queuedOperations, "readSensors", {}),
  operations(8, "batch", { steps }),
];

/** Those that are accepted, by the name of the RPC. */
const ACCEPTED = {
  Transfer: [longRead, { target, messages: times(42, () => ({ direction: { case: "read", value: 256 } })) }],
  Smbus: [word],
  Batch: [{ steps }],
  ReadRegisters: [run],
  WriteRegisters: [{ register: { target, address: 2, noIncrement: true }, values: times(254, () => 1n) }],
  UpdateRegister: [{ register: { target, address: 2 }, mask: 1n }],
  PollRegister: [poll],
  Pipeline: OPERATIONS.map((list) => ({ operations: list })),
  LockBus: [[], ...OPERATIONS].map((list) => ({
    acquire: { paths: ["i2c1"] },
    cleanup: { id: 9999, steps: steps.slice(0, 500) },
    operations: list.slice(1),
  })),
  // Only ports that the other requests do not use, or those would be refused and cost nothing.
  Reserve: [false, true].map((any) => ({
    request: { paths: [`${OWN_MUX}/2`, `${OWN_MUX}/3`], any, durationMs: 1000, graceMs: 0 },
  })),
  WatchSensors: [{ intervalMs: 10 }],
  Scan: [{ path: `${OWN_MUX}/0` }],
  ReadEeprom: [{ path: "rom" }],
  WriteEeprom: [{ path: "rom", data: new Uint8Array(4096) }],
  AddDevice: [{ path: SPARE, declaration: { part: "thing" } }],
  RemoveDevice: [{ path: SPARE }],
  PulseDpio: [{ name: "led", output: 2, durationMs: 900 }],
  WatchDpio: [{ name: "led" }],
  OpenDpio: [{ open: { name: "led" } }],
  ServerReflectionInfo: [{ messageRequest: { case: "fileContainingSymbol", value: "busway.v1.LockService" } }],
};

/** For each field that can be large: one huge string or run of bytes, or as many empty messages as fit. */
function bloated({ input }: DescMethod) {
  return input.fields.flatMap(({ localName, fieldKind, listKind, scalar, oneof }) => {
    if (oneof) return [];
    if (listKind === "message") return { [localName]: times(ROOM / 2, () => ({})) };
    if (fieldKind === "scalar" && scalar === ScalarType.STRING) return { [localName]: "x/".repeat(ROOM / 2) };
    if (fieldKind === "scalar" && scalar === ScalarType.BYTES) return { [localName]: new Uint8Array(ROOM) };
    return [];
  });
}

/** Each with gRPC's prefix. */
export function requestsFor(method: DescMethod): Buffer[] {
  const accepted = ACCEPTED[method.name] ?? [{}, { path: OWN_MUX }];
  return [...accepted, ...accepted, ...bloated(method)].map((request) => framed(method, request));
}
