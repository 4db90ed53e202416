import { readFileSync } from "node:fs";
import { Server } from "node:net";
import { join } from "node:path";
import { create, createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect, onTestFinished, test, vi } from "vitest";
import { Health, HealthCheckResponse_ServingStatus as ServingStatus } from "../../src/gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../../src/gen/grpc/reflection/v1/reflection_pb.js";
import { ROOT, scratch } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { rawClient } from "./support.js";

const BOARD = boardOf({});

test("health is SERVING for the server and its services, until shutdown", async () => {
  const rack = await startRack(BOARD);
  const raw = rawClient(rack.address);
  for (const service of ["", "busway.v1.LockService"]) {
    expect(await raw.unary(Health.method.check, { service })).toMatchObject({ status: ServingStatus.SERVING });
  }
  await expect(raw.unary(Health.method.check, { service: "other" })).rejects.toMatchObject({ status: 5 });
  const watch = raw.stream(Health.method.watch);
  watch.call.end({});
  expect(await watch.received()).toMatchObject({ status: ServingStatus.SERVING });
  await rack.server.close();
  expect(await watch.ended).toMatchObject({ reason: "UNAVAILABLE" });
  expect(watch.messages.map(({ status }) => status)).toEqual([ServingStatus.SERVING, ServingStatus.NOT_SERVING]);
});

test.each(["v1", "v1alpha"])("reflection %s gives enough to build a client of every service", async (version) => {
  const rack = await startRack(BOARD);
  const ask = async (kind, value) => {
    const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`;
    const stream = rawClient(rack.address).stream(ServerReflection.method.serverReflectionInfo, { path });
    stream.call.end({ messageRequest: { case: kind, value } });
    expect(await stream.ended).toBeUndefined();
    return stream.messages[0].messageResponse.value;
  };
  const names = (await ask("listServices", "")).service.map(({ name }) => name);
  expect(names).toEqual(
    expect.arrayContaining(["busway.v1.IoService", "busway.v1.LockService", "grpc.health.v1.Health"]),
  );
  for (const name of names) {
    const files = (await ask("fileContainingSymbol", name)).fileDescriptorProto.map((bytes) =>
      fromBinary(FileDescriptorProtoSchema, bytes),
    );
    const importsFirst = (wanted) => {
      const file = files.find((candidate) => candidate.name === wanted);
      return [...file.dependency.flatMap(importsFirst), file];
    };
    const registry = createFileRegistry(
      create(FileDescriptorSetSchema, { file: [...new Set(importsFirst(files[0].name))] }),
    );
    expect(registry.getService(name)?.methods.length).toBeGreaterThan(0);
  }
  expect(await ask("fileContainingSymbol", "busway.v1.Nothing")).toMatchObject({ errorCode: 5 });
});

test("the server gives its version and the limits in force", async () => {
  const rack = await startRack(BOARD, { settings: { idleMs: 1234 } });
  const { version, limits } = await (await rack.connect()).serverInfo();
  expect(version).toBe(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).version);
  expect(limits).toMatchObject({ idleMs: 1234, maxHoldMs: 60_000 });
  expect(Object.values(limits)).not.toContain(0);
});

test.each(["0.0.0.0:0", "[::]:0"])(
  "listening on %s is refused, before any socket is bound, unless it is asked for",
  async (listen) => {
    const bind = vi.spyOn(Server.prototype, "listen").mockImplementation(() => {
      throw new Error("it tried to bind");
    });
    onTestFinished(() => bind.mockRestore());
    await expect(startRack(BOARD, { listen })).rejects.toThrow(/--insecure/);
    expect(bind).not.toHaveBeenCalled();
    await expect(startRack(BOARD, { listen, insecure: true })).rejects.toThrow(/it tried to bind/);
  },
);

test("a second server cannot take the first one's port or socket", async () => {
  for (const listen of ["127.0.0.1:0", `unix:${join(scratch(), "socket")}`]) {
    const rack = await startRack(BOARD, { listen });
    await expect(startRack(BOARD, { listen: rack.address })).rejects.toThrow(/in use/);
    await (await rack.connect()).tree();
  }
});
