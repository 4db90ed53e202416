/** What a client can make the server keep is counted from the first byte, and given back at once. */
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { LIMITS } from "../../src/common/limits.js";
import { IoService, SmbusProtocol } from "../../src/gen/busway/v1/io_pb.js";
import { LockService } from "../../src/gen/busway/v1/lock_pb.js";
import { TreeService } from "../../src/gen/busway/v1/tree_pb.js";
import { until } from "../support/clock.js";
import { startRack } from "../support/rack.js";
import { bodyOf, framed, hangUp, prefixOf, rudeClient } from "../support/rude.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const { smbus, batch, pipeline, readRegisters } = IoService.method;
const MIB = 1024 * 1024;
const READ = { target: { path: "riser0" }, protocol: SmbusProtocol.READ_BYTE };
const RUN = { register: { target: { path: "riser0" }, noIncrement: true }, count: 256 };

async function setUp(settings = {}) {
  const names = ["a", "b", "c", "d"];
  const rack = await startRack(undefined, {
    access: accessOf(Object.fromEntries(names.map((name) => [name, ROOT_GRANTS]))),
    settings,
  });
  const usedBy = (token: string) => rack.server.tenants.authenticate({ token, names: [] }).tenant.quota.used;
  const lock = rack.server.board.tree.controllers.get("i2c1")?.lock;
  return { ...rack, usedBy, used: usedBy("a"), lock, rude: rudeClient(rack.address, "a") };
}

describe("a call is judged by its headers", () => {
  test.each([smbus, TreeService.method.watchTree, pipeline])(
    "$name needs a token before any message",
    async (method) => {
      const { address } = await setUp();
      expect(await rudeClient(address, "wrong").call(method).ended).toBe("the token is not known");
    },
  );

  test("one with no message counts as a stream, and ends at its deadline", async () => {
    const { rude, used } = await setUp({ tenantStreams: 2 });
    const timed = rude.call(smbus, { "grpc-timeout": "1500m" });
    rude.call(smbus);
    expect(await rude.call(smbus).ended).toContain("--limit tenant-streams=N");
    expect(await timed.ended).toMatch(/deadline/i);
    await until(() => used.streams === 1);
  });

  test("one whose request never comes is ended after thirty seconds", async () => {
    const { rude, used } = await setUp({ keepaliveMs: 3_600_000 });
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const { ended } = rude.call(smbus);
    while (used.streams === 0) await new Promise(setImmediate);
    vi.advanceTimersByTime(30_000);
    expect(await ended).toContain("the time to send a request");
  });
});

describe("a message", () => {
  test("is charged at the length that it announces, before its bytes come", async () => {
    const { rude, used } = await setUp({ tenantBytes: MIB });
    const calls = [1, 2, 3, 4].map(() => rude.call(batch));
    for (const { stream } of calls) stream.write(prefixOf(LIMITS.messageBytes));
    expect(await Promise.race(calls.map(({ ended }) => ended))).toContain("--limit tenant-bytes=N");
    expect(used.bytes).toBeGreaterThan(3 * LIMITS.messageBytes);
    await hangUp(rude.session);
    await until(() => used.bytes + used.streams === 0);
  });

  test.each([
    ["announces too much", prefixOf(2 ** 32 - 1), "message size"],
    ["inflates to too much", compressed(new Uint8Array(100 * MIB)), "message size"],
    ["is not the gzip that it claims", Buffer.concat([prefixOf(3, true), Buffer.from("abc")]), "not with gzip"],
    ["is one too many", Buffer.concat([framed(smbus, READ), framed(smbus, READ)]), "was sent two"],
    ["is cut short", framed(smbus, READ).subarray(0, -1), "was sent none"],
  ])("that %s is refused before the wire", async (_, bytes, why) => {
    const { rude, wire } = await setUp();
    const { stream, ended } = rude.call(smbus);
    stream.end(bytes);
    expect([await ended, wire()]).toEqual([expect.stringContaining(why), []]);
  });

  test.each([
    ["compressed", [compressed(bodyOf(smbus, READ))]],
    ["a byte at a time", [...framed(smbus, READ)].map((byte) => Buffer.of(byte))],
  ])("may come %s", async (_, pieces) => {
    const { rude, wire } = await setUp();
    const { stream, ended } = rude.call(smbus, { "grpc-encoding": "gzip" });
    for (const piece of pieces) await new Promise((written) => stream.write(piece, written));
    stream.end().resume();
    expect([await ended, wire().at(-1)]).toEqual(["OK", "w@0x48:00 r@0x48:1"]);
  });

  test("is charged for what it decodes to", async () => {
    const { rude } = await setUp({ tenantBytes: 4 * MIB });
    const { send, ended } = rude.call(pipeline);
    // Two bytes each on the network.
    send({ operations: [{ kind: { case: "batch", value: { steps: Array(100_000).fill({}) } } }] });
    expect(await ended).toContain("--limit tenant-bytes=N");
  });
});

function compressed(body: Uint8Array) {
  const bytes = gzipSync(body, { level: 6 });
  return Buffer.concat([prefixOf(bytes.length, true), bytes]);
}

test("all tenants together have a ceiling, which leaves room for one that asks for little", async () => {
  const { address, usedBy, connect } = await setUp({ tenantBytes: 4 * MIB, serverBytes: 8 * MIB });
  const calls = ["a", "b", "c"].flatMap((token) => {
    const client = rudeClient(address, token);
    return Array.from({ length: 12 }, () => client.call(batch));
  });
  const refusals: string[] = [];
  for (const { stream, ended } of calls) {
    stream.write(prefixOf(LIMITS.messageBytes));
    void ended.then((message) => refusals.push(message));
  }
  // Three quarters of the ceiling has room for 23 of them, at most.
  await until(() => refusals.length >= calls.length - 23);
  for (const refusal of refusals) expect(refusal).toContain("--limit server-bytes=N");
  expect(usedBy("a").bytes + usedBy("b").bytes + usedBy("c").bytes).toBeLessThan(6.5 * MIB);
  expect(await (await connect({ token: "d" })).device("riser0").readByte(0)).toBe(34);
});

describe("what waits behind a hold is freed at once", () => {
  const operations = (waitMs = 0) =>
    Array.from({ length: 500 }, (_, id) => ({ id, waitMs, kind: { case: "readRegisters", value: RUN } }));

  test.each([
    [
      "its operations are cancelled",
      pipeline,
      { operations: operations() },
      ({ send }) => send({ cancel: operations().map(({ id }) => id) }),
    ],
    ["its waits run out", pipeline, { operations: operations(1500) }, () => {}],
    ["its stream is cancelled", pipeline, { operations: operations() }, ({ stream }) => stream.destroy()],
    [
      "its wait for a hold is cancelled",
      LockService.method.lockBus,
      { acquire: { paths: ["i2c1"] }, operations: operations() },
      ({ stream }) => stream.destroy(),
    ],
    ["its unary call is cancelled", readRegisters, RUN, ({ stream }) => stream.destroy()],
  ])("when %s", async (_, method, request, giveUp) => {
    const { rude, used, lock, connect, wire } = await setUp();
    await (await connect({ token: "b" })).lock("i2c1", { idleMs: 60_000 });
    const call = rude.call(method);
    call.send(request);
    if (method === readRegisters) call.stream.end();
    call.stream.resume();
    await until(() => lock?.queueLength || call.stream.readableDidRead);
    giveUp(call);
    await until(() => used.operations + used.holds + (lock?.queueLength ?? 0) === 0 && used.bytes < 16_384);
    expect([lock?.holder?.tenant, wire()]).toEqual(["b", []]);
  });
});

test("a connection that cancels and cancels is refused, with a reason, before HTTP/2 would drop it", async () => {
  const { rude, lock } = await setUp();
  rude.call(LockService.method.lockBus).send({ acquire: { paths: ["i2c1"], idleMs: 60_000 } });
  await until(() => lock?.holder);
  let refusal: string | undefined;
  for (let count = 0; count < 5000 && !refusal; count += 50) {
    const calls = Array.from({ length: 50 }, () => rude.call(TreeService.method.watchTree));
    const answers = calls.map(({ stream, ended }) => {
      stream.end(framed(TreeService.method.watchTree, { path: "cpld" }));
      return Promise.race([ended, new Promise((resolve) => stream.once("data", () => resolve(undefined)))]);
    });
    refusal = (await Promise.all(answers)).find(Boolean);
    for (const { stream } of calls) stream.close(8);
  }
  expect(refusal).toContain("cancelled and open calls on one connection");
  expect([rude.session.destroyed, lock?.holder?.tenant]).toEqual([false, "a"]);
});

test("however many connections bring calls together, the event loop turns between them, which frees those that ended", async () => {
  const { address, server } = await setUp();
  const turns = [0];
  const authenticate = server.tenants.authenticate.bind(server.tenants);
  server.tenants.authenticate = (credentials) => {
    if (turns[turns.length - 1]++ === 0) setImmediate(() => turns.push(0));
    return authenticate(credentials);
  };
  const clients = Array.from({ length: 12 }, () => rudeClient(address, "wrong"));
  await Promise.all(clients.map((client) => client.call(smbus).ended));
  const refusals = await Promise.all(
    clients.flatMap((client) => Array.from({ length: 200 }, () => client.call(smbus).ended)),
  );
  expect(new Set(refusals)).toEqual(new Set(["the token is not known"]));
  expect(Math.max(...turns)).toBeLessThanOrEqual(256 + 200);
});
