/** The server as a client in another language meets it: `buf curl`, and gRPC's standard services. */
import { join } from "node:path";
import { fromBinary } from "@bufbuild/protobuf";
import { describe, expect, test } from "vitest";
import { ErrorReason, ErrorSchema } from "../../src/gen/busway/v1/error_pb.js";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../../src/gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../../src/gen/grpc/reflection/v1/reflection_pb.js";
import { rawClient } from "../rpc/support.js";
import { ROOT, start } from "../support/process.js";
import { startRack } from "../support/rack.js";

/** The command that docs/sdk.md gives. */
async function bufCurl(path: string, ...args: string[]) {
  const url = `http://${(await startRack()).address}${path}`;
  const command = ["curl", "--protocol", "grpc", "--http2-prior-knowledge", ...args, url];
  return start(join(ROOT, "node_modules/.bin/buf"), command).exited;
}

describe("buf curl", () => {
  const read = (path: string) => JSON.stringify({ target: { path }, protocol: "SMBUS_PROTOCOL_READ_BYTE" });

  test("reads a register, knowing only what reflection tells it", async () => {
    const { status, stdout } = await bufCurl("/busway.v1.IoService/Smbus", "-d", read("cpld"));
    expect([status, JSON.parse(stdout)]).toEqual([0, { value: String(0xc1) }]);
  });

  test("shows a failure's message and its details", async () => {
    const { stderr } = await bufCurl("/busway.v1.IoService/Smbus", "-d", read("nowhere"));
    const { code, message, details } = JSON.parse(stderr);
    expect([code, message, details[0].type]).toEqual([
      "not_found",
      expect.stringContaining("nowhere"),
      "busway.v1.Error",
    ]);
    const error = fromBinary(ErrorSchema, Buffer.from(details[0].value, "base64"));
    expect(error).toMatchObject({ reason: ErrorReason.NOT_FOUND, message });
  });

  test("lists the standard services too", async () => {
    expect((await bufCurl("", "--list-methods")).stdout.split("\n")).toEqual(
      expect.arrayContaining([
        "busway.v1.LockService/LockBus",
        "grpc.health.v1.Health/List",
        "grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
      ]),
    );
  });
});

test("health lists the server and each of its services", async () => {
  const { statuses } = await rawClient((await startRack()).address).unary(Health.method.list, {});
  expect(statuses).toMatchObject({ "": { status: Status.SERVING }, "busway.v1.IoService": { status: Status.SERVING } });
});

test("reflection finds what exists, and nothing else", async () => {
  const questions = [
    ["fileContainingSymbol", "busway.v1.IoService.Smbus", true],
    ["fileContainingSymbol", "busway.v1.Error.reason", true],
    ["fileContainingSymbol", "busway.v1.ERROR_REASON_NOT_FOUND", true],
    ["fileContainingSymbol", "grpc.health.v1.HealthCheckResponse.ServingStatus", true],
    ["fileContainingSymbol", "google.protobuf.Timestamp", true],
    ["fileContainingSymbol", "busway.v1.IoService.Nothing", false],
    ["fileContainingSymbol", "busway.v1.Error.nothing", false],
    ["fileContainingSymbol", "", false],
    ["fileByFilename", "busway/v1/io.proto", true],
    ["fileByFilename", "io.proto", false],
    ["allExtensionNumbersOfType", "busway.v1.Error", true],
    ["allExtensionNumbersOfType", "busway.v1.Nothing", false],
    ["fileContainingExtension", { containingType: "busway.v1.Error", extensionNumber: 1 }, false],
  ];
  const { call, messages, ended } = rawClient((await startRack()).address).stream(
    ServerReflection.method.serverReflectionInfo,
  );
  for (const [kind, value] of questions) call.write({ messageRequest: { case: kind, value } });
  call.end();
  expect(await ended).toBeUndefined();
  const isFound = ({ messageResponse }) => messageResponse.value.errorCode !== 5;
  expect(questions.map(([kind, value], index) => [kind, value, isFound(messages[index])])).toEqual(questions);
});

test("a request that is too large is refused with a reason", async () => {
  const raw = rawClient((await startRack()).address);
  await expect(raw.unary(Health.method.check, Buffer.alloc(5 * 1024 * 1024))).rejects.toMatchObject({
    reason: "LIMIT_EXCEEDED",
    wireTouched: false,
  });
});
