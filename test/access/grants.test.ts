import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { create } from "@bufbuild/protobuf";
import { credentials } from "@grpc/grpc-js";
import { Ajv } from "ajv";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { Connection, encode } from "../../src/client/transport/connection.js";
import { RULES } from "../../src/server/rpc/services/rules.js";
import { API } from "../../src/server/rpc/services/table.js";
import { ROOT, scratchFile } from "../support/process.js";
import { startRack } from "../support/rack.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const MINE = "i2c1/0/0x72/1";
const DENIED = { reason: "PERMISSION_DENIED", wireTouched: false };

async function setUp(grants: object[], more = {}) {
  const access = accessOf(
    { a: grants, b: [{ path: "i2c1/0/0x72/0", allow: ["read", "write", "lock"] }], root: ROOT_GRANTS },
    { a: more },
  );
  const rack = await startRack(undefined, { access });
  const [a, b, root] = await Promise.all(
    ["a", "b", "root"].map((token) => rack.connect({ token, name: `${token}-client` })),
  );
  if (!a || !b || !root) throw new Error("no client");
  return { ...rack, a, b, root };
}

describe("every RPC in the service descriptors", () => {
  const methods = API.flatMap(({ service }) => service.methods);

  test("is served, and has a rule", () => {
    const declared = readdirSync(join(ROOT, "proto/busway/v1")).flatMap((file) => [
      ...readFileSync(join(ROOT, "proto/busway/v1", file), "utf8").matchAll(/^ *rpc (\w+)/gm),
    ]);
    expect(methods.map(({ name }) => name).sort()).toEqual(declared.map(([, name]) => name).sort());
    expect(methods.filter((method) => !RULES.get(method))).toEqual([]);
  });

  const target = { path: "riser0" };
  const smbus = { target, protocol: 6 };
  /** Fields that make each request one that would do something. */
  const FIELDS = {
    path: "riser0",
    controller: "sim0",
    name: "host-reset",
    grantId: "0",
    protocol: 6,
    messages: [{ direction: { case: "read", value: 1 } }],
    steps: [{ kind: { case: "smbus", value: smbus } }],
    register: { target },
    count: 1,
    values: [1n],
    declaration: { part: "lm75" },
    acquire: { paths: ["i2c1"] },
    open: { name: "host-reset" },
    operations: [{ kind: { case: "smbus", value: smbus } }],
  };

  test.each([
    ["a stranger", "nobody", "UNAUTHENTICATED"],
    ["a tenant with no grants", "a", "PERMISSION_DENIED"],
  ])("refuses %s", async (_, token, reason) => {
    const rack = await setUp([]);
    const connection = new Connection({
      address: "",
      target: rack.address,
      credentials: credentials.createInsecure(),
      headers: { authorization: `Bearer ${token}` },
      timeoutMs: 20_000,
    });
    const reasons: Record<string, unknown> = {};
    for (const method of methods) {
      const request = create(method.input, {
        ...FIELDS,
        target: method.parent.name === "IoService" ? target : "sim0/0",
      });
      reasons[method.name] = await new Promise((resolve) => {
        // Batches and pipelines carry their refusals in the reply.
        const onReply = (reply) =>
          resolve(
            (reply.error ?? reply.results?.[0]?.kind.value)?.message.includes("no grant")
              ? "PERMISSION_DENIED"
              : "answered",
          );
        const stream = connection.duplex(method as never, undefined, onReply, (error) => resolve(error?.reason));
        stream.send(encode(method.input, request));
        stream.halfClose();
      });
    }
    connection.close();
    expect(reasons).toEqual({
      ...Object.fromEntries(methods.map(({ name }) => [name, reason])),
      ...(token === "a" && { GetServerInfo: "answered" }),
    });
    expect(rack.wire()).toEqual([]);
  });
});

test("a grant on a port reaches its devices, and nothing upstream however the path is spelt", async () => {
  const { a, wire } = await setUp([{ path: MINE, allow: ["read", "write", "configure"] }]);
  for (const path of ["0x54", "0x72", "0x73", "0x33", "0x00"].map((address) => `${MINE}/${address}`)) {
    await expect(a.device(path, { allowReserved: true }).receiveByte(), path).rejects.toMatchObject(DENIED);
  }
  await expect(a.device("riser1").transferMessages([{ write: [0] }, { address: 0x54, read: 1 }])).rejects.toMatchObject(
    DENIED,
  );
  await expect(a.device("riser1").readByte(0, { force: true })).rejects.toMatchObject(DENIED);
  await expect(a.addDevice(`${MINE}/0x33`, { part: "thing" })).rejects.toMatchObject(DENIED);
  expect(wire()).toEqual([]);
  expect(
    (await a.scan(MINE))
      .filter(({ result }) => result !== "skipped" && result !== "reserved")
      .map(({ address }) => address),
  ).toEqual([0x48, 0x50, 0x51]);
});

test("undeclared: true reaches empty addresses, but still nothing that is declared upstream", async () => {
  const { a } = await setUp([{ path: MINE, allow: ["read", "write", "configure"], undeclared: true }]);
  await expect(a.device(`${MINE}/0x33`).receiveByte()).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
  await expect(a.device(`${MINE}/0x54`).receiveByte()).rejects.toMatchObject(DENIED);
  await a.addDevice(`${MINE}/0x33`, { part: "thing" });
  await expect(a.addDevice(`${MINE}/0x54`, { part: "thing" })).rejects.toMatchObject({
    reason: "ADDRESS_IN_USE",
    message: expect.not.stringMatching(/fru|at24/),
  });
  await expect(a.addDevice(`${MINE}/0x71`, { part: "pca9543", reset: "sim0/0" })).rejects.toMatchObject(DENIED);
});

test("read allows drivers and register addresses, and no more", async () => {
  const { a } = await setUp([
    { path: MINE, allow: ["read"] },
    { path: "regulator", allow: ["read"] },
  ]);
  expect(await a.device("riser1").readWord(0)).toBe(0x4024);
  expect((await a.readSensors("regulator")).filter(({ error }) => error)).toEqual([]);
  expect(await a.eeprom("riser1-fru").read(300, 1)).toEqual(Uint8Array.of(0xff));
  const writes = [
    a.device("riser1").writeByte(1, 0),
    a.device("riser1-fru").sendByte(0, { pec: true }),
    a.device("riser1").transferMessages([{ write: [1] }, { write: [0] }]),
    a.eeprom("riser1-fru").write(0, [1]),
    a.runControl("regulator", "clear-faults"),
    a.lock(MINE),
  ];
  for (const write of await Promise.allSettled(writes)) expect(write).toMatchObject({ reason: DENIED });
});

test("a grant can allow writes to listed registers only, and a write cannot run on past them", async () => {
  const listed = (path: string, registers: number[]) => ({ path, allow: ["read", "write"], registers });
  const { a } = await setUp([listed("riser1", [3]), listed("cpld", [0x10, 0x11]), listed("riser1-fru", [14, 15, 16])]);
  await a.device("riser1").writeWord(3, 0x50);
  await a.device("cpld").writeWord(0x10, 1);
  await a.eeprom("riser1-fru").write(14, [1, 2, 3]);
  const writes = [
    a.device("riser1").writeByte(1, 0),
    a.device("cpld").writeWord(0x11, 1),
    a.device("riser1-fru").writeWord(15, 1),
    a.device(`${MINE}/0x51`).writeByte(14, 1),
  ];
  for (const write of await Promise.allSettled(writes)) expect(write).toMatchObject({ reason: DENIED });
});

test("a tenant sees only its own part, and what is hidden reads the same as what does not exist", async () => {
  const { a, b, root } = await setUp([
    { path: MINE, allow: ["read"] },
    { dpio: "heartbeat", allow: ["read"] },
  ]);
  const [changes, trace] = [a.watchTree(), a.trace()];
  await Promise.all([changes.next(), trace.next()]);
  const { controllers, ports, devices } = await a.tree();
  expect([controllers.length, ports.map(({ path }) => path), devices.map(({ label }) => label)]).toEqual([
    1,
    ["i2c1/0", MINE],
    ["riser-mux", "riser1", "riser1-fru"],
  ]);
  expect([await a.gpioControllers(), (await a.dpios()).map(({ name }) => name)]).toEqual([[], ["heartbeat"]]);

  const said = (path: string) => a.tree(path).catch(({ reason, message }) => [reason, message.replace(path, "")]);
  for (const [hidden, missing] of [
    ["riser0", "riser9"],
    ["i2c2", "i2c9"],
    ["i2c1/0/0x54", "i2c1/0/0x55"],
    ["i2c1/0/0x73/0", "i2c1/0/0x75/0"],
    ["i2c1/0/0x72/0", "i2c1/0/0x72/9"],
  ]) {
    expect(await said(hidden ?? "")).toEqual(await said(missing ?? ""));
  }

  await b.readSensors();
  await root.addDevice("i2c1/0/0x72/0/0x20", { part: "thing" });
  await root.addDevice(`${MINE}/0x20`, { part: "thing" });
  expect((await changes.next()).value).toMatchObject({ device: { path: `${MINE}/0x20` } });
  expect((await a.readSensors()).map(({ label }) => label)).toEqual(["riser1"]);
  expect([(await trace.next()).value, (await trace.next()).value]).toMatchObject([
    { tenant: "a", mux: true, path: "i2c1/0/0x72" },
    { tenant: "a", path: `${MINE}/0x48` },
  ]);
});

test("errors and listings name neither another tenant nor its devices", async () => {
  const { a, b, root, chip } = await setUp([{ path: MINE, allow: ["read", "lock"] }]);
  const hold = await b.lock("i2c1", { purpose: "secret" });
  const busy = await a.lock("i2c1", { waitMs: 0 }).catch((error) => error);
  expect(JSON.stringify([busy, await a.locks()])).not.toMatch(new RegExp(`secret|b-client|${hold.grantId}`));
  expect([busy.reason, await root.locks("i2c1")]).toMatchObject([
    "LOCK_BUSY",
    [{ holder: { tenant: "b", purpose: "secret" } }],
  ]);
  await expect(a.breakLock(hold.grantId)).rejects.toMatchObject(DENIED);
  await root.breakLock(hold.grantId);

  chip("i2c1/0/0x73").fault = "nack";
  const failures = [
    await a
      .device("riser1")
      .readByte(0)
      .catch((error) => error),
    (await a.readSensors())[0]?.error,
  ];
  expect(failures).toMatchObject([{ reason: "MUX_FAILED" }, { reason: "MUX_FAILED" }]);
  expect(
    JSON.stringify([failures, await a.check(), await a.scan(MINE).catch((error) => error), await a.failures()]),
  ).not.toContain("0x73");
});

test("configure without write cannot declare a part for which a write would count as a read", async () => {
  const { a } = await setUp([{ path: "regulator", allow: ["read", "configure"] }]);
  await a.removeDevice("regulator");
  await expect(a.addDevice("i2c2/0/0x60", { part: "at24c32" })).rejects.toMatchObject(DENIED);
});

test("removing or moving a label neither moves a grant nor stops a reload", async () => {
  const grants = [
    { path: "cpld", allow: ["read"] },
    { path: "i2c1/0/0x72/2/0x74/3/0x48", allow: ["read"] },
  ];
  const access = scratchFile("access.json", accessOf({ a: grants, root: ROOT_GRANTS }));
  const rack = await startRack(undefined, { access });
  const [a, root] = [await rack.connect({ token: "a" }), await rack.connect({ token: "root" })];
  for (const path of ["cpld", "regulator"]) await root.removeDevice(path);
  await rack.server.reload();
  await root.addDevice("i2c2/0/0x60", { part: "plain", label: "cpld" });
  await rack.server.reload();
  expect(rack.logs).toEqual(["reloaded access file", "reloaded access file"]);
  await expect(a.device("i2c2/0/0x60").readByte(0)).rejects.toMatchObject(DENIED);
  expect(await a.device("drive3").readWord(0)).toBe(0x802b);
});

test("a grant on a DPIO that is not defined is warned of", async () => {
  const { logs } = await setUp([{ dpio: "host-rest", allow: ["read"] }]);
  expect(logs).toEqual([expect.stringMatching(/"host-rest", which is not defined yet.*host-reset/)]);
});

test("a hold token is useless to another tenant", async () => {
  const { b, connect } = await setUp([{ path: MINE, allow: ["read", "lock"] }]);
  const { token: hold } = await b.lock("i2c1");
  await expect(connect({ token: "a", hold })).rejects.toMatchObject({ reason: "HOLD_LOST" });
  expect(await (await connect({ token: "b", hold })).device("riser0").readWord(0)).toBe(0x8022);
});

test("each tenant has a maximum hold time, and a crowd of one tenant's waiters delays another by one turn", async () => {
  const { a, b, root } = await setUp([{ path: MINE, allow: ["lock"] }], { "max-hold-ms": 30_000 });
  await expect(a.lock("i2c1", { maxHoldMs: 30_001 })).rejects.toMatchObject({ reason: "LIMIT_EXCEEDED" });
  const first = await root.lock("i2c1");
  const order: string[] = [];
  const holds: Promise<unknown>[] = [];
  for (const [name, client] of [
    ["a", a],
    ["a", a],
    ["a", a],
    ["b", b],
  ] as const) {
    await new Promise((onQueued) =>
      holds.push(
        client.withLock("i2c1", async (hold) => order.push(`${name} ${(await hold.granted).maxHoldMs}`), { onQueued }),
      ),
    );
  }
  await first.release();
  await Promise.all(holds);
  expect(order).toEqual(["a 30000", "b 60000", "a 30000", "a 30000"]);
});

test("pins and DPIOs have grants of their own", async () => {
  const { a } = await setUp([
    { gpio: "sim0/0", allow: ["read", "write"] },
    { dpio: "host-reset", allow: ["read"] },
  ]);
  await a.pin("sim0/0").set({ output: "low" });
  expect(await a.dpio("host-reset").read()).toBe("high");
  const attempts = [
    a.pin("sim0/1").get(),
    a.defineDpio("sim0/0", "x"),
    a.dpio("host-reset").write("low"),
    a.dpio("host-reset").open({ exclusive: true }),
    a.dpio("heartbeat").read(),
    a.pin("panel/0").get(),
  ];
  for (const attempt of await Promise.allSettled(attempts)) expect(attempt).toMatchObject({ reason: DENIED });
});

test("a wrong access file gives every error at once, each with its line", async () => {
  const text = `version: 1
tenants:
  a:
    token-sha256: hunter2
    grants:
      - { path: i2c1/0/0x72/9, allow: [read] }
      - { path: i2c1, allow: [raed] }
      - { path: i2c1, alow: [read] }
  b: { grants: [{ path: i2c1, dpio: x, allow: [read] }] }
`;
  const { message } = await startRack(undefined, { access: scratchFile("access.yaml", text) }).catch((error) => error);
  for (const fault of [
    /:4: .*64 hex digits/,
    /:6: .*no port "9"/,
    /:7: .*did you mean "read"/,
    /:8: .*did you mean "allow"/,
    /:9: .*exactly one of/,
    /:9: .*needs a token/,
  ])
    expect(message).toMatch(fault);
  expect(message).not.toContain("hunter2");
});

test("the example loads, and the schema accepts it but not a misspelling", async () => {
  const file = join(ROOT, "examples/access.yaml");
  await startRack(undefined, { access: file });
  const validate = new Ajv({ strict: false }).compile(
    JSON.parse(readFileSync(join(ROOT, "schemas/access.schema.json"), "utf8")),
  );
  const text = readFileSync(file, "utf8");
  expect(
    [text, text.replace("lock]", "lok]"), text.replace("max-hold-ms", "max-hold")].map((version) =>
      validate(parse(version)),
    ),
  ).toEqual([true, false, false]);
});
