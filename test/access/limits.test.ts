import { once } from "node:events";
import { connect as tcp } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../src/common/limits.js";
import { IoService } from "../../src/gen/busway/v1/io_pb.js";
import { DEFAULT_SETTINGS } from "../../src/server/settings.js";
import { until } from "../support/clock.js";
import { scratchFile, serve, start } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { hangUp, rudeClient } from "../support/rude.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const named = (limit: string) => ({ reason: "LIMIT_EXCEEDED", message: expect.stringContaining(limit) });

async function setUp() {
  const rack = await startRack(undefined, { access: accessOf({ a: ROOT_GRANTS, b: ROOT_GRANTS }) });
  const { used } = rack.server.tenants.authenticate({ token: "a", names: [] }).tenant.quota;
  return { ...rack, used, a: await rack.connect({ token: "a" }), b: await rack.connect({ token: "b" }) };
}

function rudePipeline(address: string) {
  const { session, call } = rudeClient(address, "a");
  const { stream, send, ended } = call(IoService.method.pipeline);
  const sendReads = (count: number, read: number) => {
    const value = { target: { path: "fru" }, messages: [{ direction: { case: "read", value: read } }] };
    send({ operations: Array.from({ length: count }, (_, id) => ({ id, kind: { case: "transfer", value } })) });
  };
  return { session, stream, send: sendReads, ended };
}

test("a batch, a message, a tree and a file each have a limit that the refusal names", async () => {
  const { a, wire } = await setUp();
  const { steps } = a.device("fru");
  await expect(a.batch(Array(LIMITS.batchSteps + 1).fill(steps.receiveByte()))).rejects.toMatchObject(
    named("steps in a batch"),
  );
  await expect(a.batch(Array(12).fill(steps.transfer({ read: 8192 })))).rejects.toMatchObject(
    named("time on the wire"),
  );
  await expect(a.device("fru").transferMessages(Array(43).fill({ read: 1 }))).rejects.toMatchObject(
    named("messages in a transfer"),
  );
  await expect(a.eeprom("fru").write(0, new Uint8Array(LIMITS.messageBytes))).rejects.toMatchObject(
    named(String(LIMITS.messageBytes)),
  );
  expect(wire()).toEqual([]);

  const chain = Array.from({ length: LIMITS.treeDepth + 1 }, (_, index) => `/0/${0x20 + index}`);
  await expect(
    startRack(
      boardOf(Object.fromEntries(chain.map((_, index) => [`i2c1${chain.slice(0, index + 1).join("")}`, "pca9543"]))),
    ),
  ).rejects.toThrow("tree depth");
  await expect(startRack(scratchFile("board.yaml", "#".repeat(LIMITS.fileBytes + 1)))).rejects.toThrow(
    "limit on file size",
  );
});

test("a flood is cut off at the limit, and until then delays another tenant by one turn", async () => {
  const { address, b, used, wire } = await setUp();
  const hold = await b.lock("i2c1");
  const flood = rudePipeline(address);
  flood.send(LIMITS.queuedOperations, 1);
  await until(() => used.operations === LIMITS.queuedOperations);
  const read = b.device("riser0").readByte(0);
  await until(async () => (await b.locks("i2c1"))[0]?.waiters.length === LIMITS.queuedOperations + 1);
  await hold.release();
  await read;
  expect(
    wire()
      .filter((line) => !/^w@0x7/.test(line))
      .indexOf("w@0x48:00 r@0x48:1"),
  ).toBe(1);

  await b.lock("i2c1");
  flood.stream.resume();
  flood.send(LIMITS.queuedOperations + 1, 1);
  expect(await flood.ended).toContain("queued operations per stream");
  await until(() => used.operations + used.streams + used.bytes === 0);
});

test("a client that never reads its replies costs bounded memory, which is given back when it goes", async () => {
  const { address, b, used } = await setUp();
  const deaf = rudePipeline(address);
  deaf.send(1000, 8192);
  await until(() => used.bytes > LIMITS.streamBytes && used.operations === 0);
  expect(used.bytes).toBeLessThan(LIMITS.streamBytes + 16_384);
  expect(await b.device("riser0").readByte(0)).toBe(34);
  await hangUp(deaf.session);
  await until(() => used.streams + used.bytes === 0);
});

test("a tenant's waiters and streams are limited, and another tenant's are its own", async () => {
  const { a, b, used } = await setUp();
  for (let count = 0; count < DEFAULT_SETTINGS.tenantHolds; count++) a.requestLock("i2c2", { idleMs: 60_000 });
  await until(() => used.holds === DEFAULT_SETTINGS.tenantHolds);
  await expect(a.lock("i2c1")).rejects.toMatchObject(named("waiters"));
  await Promise.all(
    Array.from({ length: DEFAULT_SETTINGS.tenantStreams - DEFAULT_SETTINGS.tenantHolds }, () =>
      a.watchTree("cpld").next(),
    ),
  );
  await expect(a.tree()).rejects.toMatchObject(named("streams per tenant"));
  await b.lock("i2c1");
});

test("a connection over the limit is told so", async () => {
  const rack = await startRack();
  const [host, port] = rack.address.split(":");
  const sockets = Array.from({ length: DEFAULT_SETTINGS.hostConnections }, () =>
    tcp(Number(port), host).on("error", () => {}),
  );
  onTestFinished(() => void sockets.map((socket) => socket.destroy()));
  await Promise.all(sockets.map((socket) => once(socket, "data")));
  await expect(rack.connect()).rejects.toMatchObject(named("connections"));
  sockets[0]?.destroy();
  await until(() => rack.connect().catch(() => false));
});

test("SIGTERM ends the server although a holder is frozen", async () => {
  // With no keepalive to notice the holder, only the shutdown's own limit can end the wait.
  const server = await serve(["--simulate", "--keepalive", "1h", "--max-hold", "1h"]);
  const holder = start(process.execPath, [
    "dist/cli/main.js",
    "lock",
    "i2c1",
    "--server",
    server.address,
    "--",
    "sh",
    "-c",
    "echo held; exec cat",
  ]);
  await holder.printed(/held/);
  holder.child.kill("SIGSTOP");
  server.child.kill("SIGTERM");
  expect((await server.exited).status).toBe(0);
  holder.child.stdin.end();
});

test("the clean-ups of a hold and of those inside it share the limits of one", async () => {
  const rack = await startRack();
  const outer = await (await rack.connect()).lock("i2c1");
  const inside = await rack.connect({ hold: outer.token });
  const steps = Array.from({ length: 600 }, () => outer.device("riser0").steps.readByte(0));
  const inner = await inside.lock("i2c1");
  await inner.setCleanup(steps);
  await inner.setCleanup(steps);
  await expect(outer.setCleanup(steps)).rejects.toMatchObject({ reason: "LIMIT_EXCEEDED" });
  await inner.release();
  await outer.setCleanup(steps);
  await outer.release();
});
