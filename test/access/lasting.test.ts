/** Nothing that a client does changes what the operator's files mean, or stops a reload or a start. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Client, connect } from "busway";
import fc from "fast-check";
import { expect, test } from "vitest";
import { exactTarget } from "../../src/server/gpio/pin-directory.js";
import { resolveScope } from "../../src/server/i2c/tree/resolve.js";
import { devicesUnder } from "../../src/server/i2c/tree/tree.js";
import { type Server, startServer } from "../../src/server/server.js";
import { pick, SEED } from "../support/core.js";
import { scratch, scratchFile } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const BOARD = boardOf(
  {
    "i2c1/0/0x20": { part: "pca9554", label: "panel", pins: { 0: "FAULT", 1: "RESET" } },
    "i2c1/0/0x70": { part: "pca9546", label: "riser", reset: "RESET" },
    "riser/1/0x48": { part: "lm75", label: "inlet" },
    "i2c2/0/0x48": { part: "lm75", label: "outlet" },
  },
  { i2c1: { simulated: {} }, i2c2: { simulated: {} } },
  {
    gpio: { soc: { simulated: {}, pins: { 0: "LED", 1: "POWER", 2: "aux/1" } } },
    dpios: { power: { pin: "POWER", read: true, write: true }, fault: { pin: "FAULT", internal: true } },
  },
);
const USE = ["read", "write"];
const CHANGE = [...USE, "configure"];
const OPS = [
  ...["inlet", "outlet", "riser/2", "i2c2/0/side/1", "i2c2/0/0x71/0"].map((path) => ({ path, allow: USE })),
  ...["LED", "aux/1"].map((gpio) => ({ gpio, allow: USE })),
  { dpio: "power", allow: USE },
];
const TENANTS = { ops: OPS, root: ROOT_GRANTS, guest: [{ path: "i2c2", allow: CHANGE }] };
/** Worked out by hand from the two files. */
const MEANING = {
  paths: ["i2c1/0/0x70/1/0x48", "i2c1/0/0x70/2/0x48", "i2c2/0/0x48", "i2c2/0/0x71/0/0x48", "i2c2/0/side/1/0x48"],
  pins: ["soc/0", "soc/2"],
};

const MUXES = ["i2c1/0/0x70", "i2c1/0/0x71", "i2c2/0/0x70", "i2c2/0/0x71", "i2c2/0/side"];
const PORTS = ["i2c1/0", "i2c2/0", ...MUXES.flatMap((mux) => [0, 1, 2].map((port) => `${mux}/${port}`))];
const PLACES = PORTS.map((port) => `${port}/0x48`).sort();

/** Few names, and the operator's own among them, so that they collide. */
const label = fc.option(fc.constantFrom("inlet", "outlet", "panel", "riser", "aux", "LED", "x"), { nil: undefined });
const pinName = fc.constantFrom("LED", "POWER", "RESET", "FAULT", "0", "1", "2", "aux/1", "power", "MINE");
const dpioName = fc.constantFrom("power", "fault", "LED", "riser.reset", "x.reset", "i2c2.0x70.reset", "mine");
const step = fc.record({
  kind: fc.constantFrom(
    ...(["expander", "expander", "mux", "mux", "gpio-mux", "sensor"] as const),
    ...(["remove", "remove", "define", "define", "undefine", "move", "speed"] as const),
  ),
  isRoot: fc.boolean(),
  where: fc.nat(),
  which: fc.nat(),
  label,
  pinNames: fc.tuple(pinName, pinName, pinName),
  dpioName,
  internal: fc.boolean(),
});
type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;

async function take(
  client: Client,
  { board, tenants }: Server,
  { kind, isRoot, where, which, label, pinNames, dpioName, internal }: Step,
) {
  const { policy } = tenants.authenticate({ token: isRoot ? "root" : "guest", names: [] }).tenant;
  const controllers = resolveScope(policy, "");
  const devices = controllers.flatMap(devicesUnder);
  const ports = [
    ...controllers.map(({ path }) => `${path}/0`),
    ...devices.flatMap(({ mux }) => mux?.ports.slice(0, 2).map(({ path }) => path) ?? []),
  ];
  const port = pick(ports, where);
  const trunk = port.slice(0, 6);
  const pins = board.gpio
    .visibleControllers(policy)
    .flatMap(({ name, pins }) =>
      pins.slice(0, 3).flatMap((pin) => [pin.name, pin.name, pin.target, `${name}/${pin.name}`]),
    );
  const target = pick([...pins, dpioName], which);
  const named = label ? { label } : {};
  const actions = {
    expander: () =>
      client.addDevice(`${trunk}/${0x20 + (which % 3)}`, { part: "pca9554", ...named, pins: { ...pinNames } }),
    mux: () => client.addDevice(`${trunk}/${0x70 + (where % 2)}`, { part: "pca9546", ...named, reset: target }),
    "gpio-mux": () => client.addDevice(`${trunk}/side`, { part: "gpio-mux", ...named, select: [target] }),
    sensor: () => client.addDevice(`${port}/0x48`, { part: "tmp75", ...named }),
    remove: () => client.removeDevice(pick([...devices.map(({ path }) => path), "outlet"], where)),
    define: () => client.defineDpio(target, dpioName, internal ? { internal } : { read: true }),
    undefine: () => client.undefineDpio(dpioName),
    move: () => client.undefineDpio("power").then(() => client.defineDpio(target, "power", { read: true })),
    speed: () => client.setProperty(trunk.slice(0, 4), "speed", 400_000),
  };
  await actions[kind]();
}

/** Resolves to the kinds of those that were accepted. */
async function takeAll(server: Server, guest: Client, root: Client, steps: readonly Step[]) {
  const accepted: string[] = [];
  for (const one of steps) {
    await take(one.isRoot ? root : guest, server, one).then(
      () => accepted.push(one.kind),
      ({ reason, message }) => expect(reason, message).toMatch(/^(?!INTERNAL)/),
    );
  }
  return accepted;
}

/** The ways in which the operator's names have come to be used for other things. */
function collisionsOn({ board: { gpio, tree, baseline } }: Server) {
  const collisions = {
    "pin name": gpio.pinsCalled("LED").length > 1,
    label: [...baseline.labels].some(([name, { path }]) => (tree.labels.get(name)?.path ?? path) !== path),
    "DPIO name": (gpio.dpios.get("power")?.pin.target ?? "soc/1") !== "soc/1",
  };
  return Object.entries(collisions).flatMap(([name, isSo]) => (isSo ? name : []));
}

/** Every device with the pins that it is wired to, and every DPIO with its pin. */
function contentsOf({ board }: Server) {
  const controllers = [...board.tree.controllers.values()];
  const devices = controllers.flatMap(devicesUnder).map((device) => {
    const pins = board.installed(device)?.wiring.pins.map(exactTarget);
    return `${device.path} ${device} ${pins}`;
  });
  const dpios = [...board.gpio.dpios.values()].map(
    ({ pin, definition, isMadeForMuxes }) => `${exactTarget(pin)} ${isMadeForMuxes || JSON.stringify(definition)}`,
  );
  return { devices, dpios: dpios.sort(), speeds: controllers.map(({ backend }) => backend.speed.hz) };
}

function expectSameMeaning({ board, tenants }: Server) {
  const { policy } = tenants.authenticate({ token: "ops", names: [] }).tenant;
  const pins = board.gpio.controllers.get("soc")?.pins ?? [];
  expect({
    paths: PLACES.filter((path) => policy.allows("write", { path })),
    pins: pins.filter((pin) => policy.allows("write", pin)).map(({ target }) => target),
  }).toEqual(MEANING);
  for (const dpio of board.gpio.dpios.values())
    expect(policy.allows("write", dpio)).toBe(dpio.name === "power" && dpio.pin.target === "soc/1");
}

test("after any changes by tenants, a reload and a restart succeed, and every grant means what it meant", {
  timeout: 300_000,
}, async () => {
  const made = new Set<string>();
  const steps = fc.array(step, { minLength: 40, maxLength: 40 });
  const property = fc.asyncProperty(steps, fc.nat(3), async (taken, stored) => {
    const access = scratchFile("access.json", accessOf(TENANTS));
    const logs: string[] = [];
    const stateDirectory = stored > 0 ? scratch() : undefined;
    const options = { board: BOARD, simulate: true, listen: "127.0.0.1:0", access, stateDirectory };
    const start = () => startServer({ ...options, log: (line) => logs.push(line) });
    let server = await start();
    try {
      const fresh = contentsOf(server);
      // Twice, so that changes are also made on top of restored ones.
      for (const half of [taken.slice(0, 25), taken.slice(25)]) {
        const [guest, root] = [
          await connect(server.address, { token: "guest" }),
          await connect(server.address, { token: "root" }),
        ];
        for (const kind of await takeAll(server, guest, root, half)) made.add(kind);
        for (const collision of collisionsOn(server)) made.add(collision);

        writeFileSync(access, JSON.stringify(accessOf({ ops: OPS, root: ROOT_GRANTS })));
        await server.reload();
        await expect(guest.tree()).rejects.toMatchObject({ reason: "UNAUTHENTICATED" });
        expectSameMeaning(server);
        const before = contentsOf(server);
        await Promise.all([guest.close(), root.close()]);
        await server.close();

        writeFileSync(access, JSON.stringify(accessOf(TENANTS)));
        server = await start();
        expectSameMeaning(server);
        expect(contentsOf(server)).toEqual(stateDirectory ? before : fresh);
      }
      expect(logs.filter((line) => /kept the old|grants nothing/.test(line))).toEqual([]);
    } finally {
      await server.close();
    }
  });
  await fc.assert(property, { ...SEED, numRuns: 15, endOnFailure: true });
  // Every kind of step was accepted at some time, and every kind of collision came about.
  expect(made.size).toBe(9 + 3);
});

async function setUp(tenants: Record<string, object[]> = TENANTS, board: object = BOARD) {
  const options = { access: scratchFile("access.json", accessOf(tenants)), stateDirectory: scratch() };
  const rack = await startRack(board, options);
  const [guest, root] = [await rack.connect({ token: "guest" }), await rack.connect({ token: "root" })];
  const restart = async (edit = (text: string) => text) => {
    await rack.server.close();
    const file = join(options.stateDirectory, "state.json");
    writeFileSync(file, edit(readFileSync(file, "utf8")));
    return startRack(board, options);
  };
  return { ...rack, ...options, guest, root, restart };
}

test("a grant that does not resolve grants nothing and is reported, and the rest of the reload applies", async () => {
  const { access, guest, server, logs, connect } = await setUp();
  await guest.addDevice("i2c2/0/0x49", { part: "lm75", label: "mine" });
  logs.length = 0;
  const ops = [
    { path: "mine", allow: USE },
    { gpio: "NO_LED", allow: USE },
    { path: "inlet", allow: USE },
  ];
  writeFileSync(access, JSON.stringify(accessOf({ ops })));
  await server.reload();
  expect(logs).toEqual([
    expect.stringMatching(/grants nothing.*ops: grants: 0: the label "mine" is not in the board file/),
    expect.stringMatching(/grants nothing.*ops: grants: 1: no pin is called "NO_LED"/),
    "reloaded access file",
  ]);
  await expect(guest.tree()).rejects.toMatchObject({ reason: "UNAUTHENTICATED" });
  const { devices } = await (await connect({ token: "ops" })).tree();
  expect(devices.map(({ label }) => label)).toEqual(["riser", "inlet"]);
});

test("a tenant cannot take over a label, a pin's name or a DPIO's name that the operator's files use", async () => {
  const { guest, root } = await setUp({ ...TENANTS, ops: [{ dpio: "later", allow: USE }] });
  const denied = { reason: "PERMISSION_DENIED" };
  await root.removeDevice("inlet");
  await root.undefineDpio("power");
  await expect(guest.addDevice("i2c2/0/0x49", { part: "lm75", label: "inlet" })).rejects.toMatchObject(denied);
  await guest.addDevice("i2c2/0/0x21", { part: "pca9554", label: "aux", pins: { 0: "LED" } });
  for (const name of ["power", "later"]) await expect(guest.defineDpio("LED", name)).rejects.toMatchObject(denied);
  await guest.defineDpio("LED", "mine");
  expect([await root.pin("LED").get(), await root.pin("aux/1").get()]).toMatchObject([
    { target: "soc/0" },
    { target: "soc/2" },
  ]);
});

test("a device is refused where its path would be too long to read back", async () => {
  const { root, restart } = await setUp(TENANTS, {
    ...BOARD,
    gpio: { soc: { simulated: { pins: 16 }, pins: { 0: "LED", 1: "POWER", 2: "aux/1" } } },
  });
  const add = (depth: number) =>
    root.addDevice(`${depth === 0 ? "i2c2" : `m${depth - 1}`}/0/${"m".repeat(64)}`, {
      part: "gpio-mux",
      label: `m${depth}`,
      select: [`soc/${depth + 3}`],
    });
  for (let depth = 0; depth < 7; depth++) await add(depth);
  await expect(add(7)).rejects.toThrow("longer than 512");
  expect((await restart()).server.board.tree.labels.has("m6")).toBe(true);
});

test("a pin's name that release 0.1.0 stored as typed is resolved once, and then stays", async () => {
  const { guest, restart, stateDirectory } = await setUp();
  await guest.addDevice("i2c2/0/0x21", { part: "pca9554", pins: { 0: "LED", 1: "MINE" } });
  await guest.addDevice("i2c2/0/0x70", { part: "pca9546", reset: "LED" });
  await guest.addDevice("i2c2/0/0x71", { part: "pca9546", reset: "MINE" });
  const asReleased = (text: string) => {
    const { sha256: _, added, ...rest } = JSON.parse(text);
    return JSON.stringify({ ...rest, added: added.map(({ path, declaration }) => ({ path, declaration })) });
  };
  const again = await restart(asReleased);
  expect(again.logs).toContainEqual(expect.stringMatching(/several pins are called "LED".*i2c2\/0\/0x21\/0/));
  await (await again.connect({ token: "guest" })).setProperty("i2c2", "speed", 400_000);
  expect(JSON.parse(readFileSync(join(stateDirectory, "state.json"), "utf8")).added).toMatchObject([
    {},
    { pins: [{ name: "LED", pin: "i2c2/0/0x21/0" }] },
    { pins: [{ name: "MINE", pin: "i2c2/0/0x21/1" }] },
  ]);
});

test("a tenant's slow expander does not hold up the start, and is not written before its safe value", async () => {
  const { guest, restart } = await setUp({ ...TENANTS, guest: [...TENANTS.guest, { dpio: "slow0", allow: USE }] });
  await guest.addDevice("i2c2/0/0x21", { part: "pca9555", label: "slow" });
  for (let pin = 0; pin < 16; pin++) await guest.defineDpio(`slow/${pin}`, `slow${pin}`, { write: true, safe: "low" });
  // To wait for them all would take more than a minute.
  const again = await restart((text) => text.replace(/"sha256".*/, "").replace('"label"', '"delay-ms": 1000, "label"'));
  const write = (await again.connect({ token: "root" })).dpio("slow15").write("high");
  await expect(write).rejects.toMatchObject({ reason: "DPIO_BUSY", message: expect.stringContaining("safe value") });
});

test("a grant on a part that a client put in the board file's place is reported, if a restart would lose that part", async () => {
  const access = scratchFile("access.json", accessOf({ guest: ROOT_GRANTS }));
  const rack = await startRack(boardOf({ "i2c1/0/0x48": "lm75" }), { access });
  const guest = await rack.connect({ token: "guest" });
  await guest.removeDevice("i2c1/0/0x48");
  await guest.addDevice("i2c1/0/0x48", { part: "tmp75" });
  writeFileSync(access, JSON.stringify(accessOf({ ops: [{ path: "i2c1/0/tmp75@0x48", allow: USE }] })));
  await rack.server.reload();
  expect(rack.logs).toContainEqual(expect.stringMatching(/grants nothing.*there is no "tmp75@0x48"/));
});
