import type { Scope } from "busway";
import { connect } from "busway";
import fc from "fast-check";
import { expect, test } from "vitest";
import { toAddress } from "../../src/common/address.js";
import { makeChip } from "../../src/server/backends/sim/chip.js";
import type { Message } from "../../src/server/i2c/protocol/backend.js";
import { startServer } from "../../src/server/server.js";
import { pick, portOf, randomTree, SEED } from "../support/core.js";
import { boardOf } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";

const under = (path: string, top: string) => `${path}/`.startsWith(`${top}/`);
/** Parts that are on the wire but not in the board file. One answers the general call. */
const STOWAWAYS = [0x00, 0x33];
const address = fc.constantFrom(0x70, 0x71, 0x72, 0x73, 0x74, 0x75, 0x76, 0x50, 0x51, 0x36, 0x48, ...STOWAWAYS);

const grantChoice = fc.record({
  where: fc.nat(),
  allow: fc.subarray(["read", "read", "write", "write", "lock", "lock", "configure", "configure", "admin"], {
    minLength: 3,
  }),
  undeclared: fc.nat(3).map((n) => n === 0),
});
const requestChoice = fc.record({
  kind: fc.constantFrom(
    "read",
    "write",
    "messages",
    "batch",
    "update",
    "scan",
    "sensors",
    "eeprom",
    "check",
    "add",
    "add",
    "cleanup",
  ),
  where: fc.nat(),
  own: fc.boolean(),
  held: fc.boolean(),
  force: fc.nat(3).map((n) => n === 0),
  addresses: fc.tuple(address, address),
});

test("whatever a tenant asks for, nothing on the wire reaches a device outside its grants", {
  timeout: 180_000,
}, async () => {
  const seen = { reached: 0, written: 0, denied: 0 };
  const cases = fc.tuple(
    randomTree,
    fc.tuple(fc.nat(), fc.nat(), fc.nat(), fc.nat()),
    fc.array(grantChoice, { minLength: 1, maxLength: 3 }),
    fc.array(requestChoice, { minLength: 40, maxLength: 40 }),
  );
  const property = fc.asyncProperty(cases, async ([tree, [a, b, c, d], grantChoices, requests]) => {
    const { ports } = tree;
    const devices = {
      ...tree.devices,
      [`${pick(ports, a)}/0x50`]: { part: "ee1004", sim: { "write-ms": 0 } },
      [`${pick(ports, b)}/0x51`]: { part: "ee1004", sim: { "write-ms": 0 } },
      [`${pick(ports, c)}/0x48`]: "lm75",
    };
    const grants = grantChoices.map(({ where, ...rest }) => ({
      path: pick([...ports.slice(1), ...ports.slice(1), ...Object.keys(devices)], where),
      ...rest,
    }));
    const server = await startServer({
      board: boardOf(devices),
      simulate: true,
      listen: "127.0.0.1:0",
      access: accessOf({ t: grants }),
      log() {},
    });
    const simulator = pick(server.board.simulation?.controllers.values() ?? [], 0);
    const stowaways = STOWAWAYS.map((value) => {
      const path = `${pick(ports.slice(0, 3), d)}/stowaway${value}`;
      const chip = makeChip("thing", { address: toAddress(value), pec: false, settings: {} }, {}, [], []);
      if (chip) simulator.plug(path, chip);
      return path;
    });
    const traffic: NonNullable<typeof simulator.traffic> = [];
    const isServers: boolean[] = [];
    simulator.traffic = traffic;
    server.board.tree.events.on("transfer", ({ access }) => isServers.push(access === undefined));

    const client = await connect(server.address, { token: "t" });
    const run = async (scope: Scope, { kind, where, own, force, addresses }: (typeof requests)[number]) => {
      const near = ports.filter((port) => grants.some(({ path }) => under(port, path) || portOf(path) === port));
      const port = pick(own ? near : ports, where);
      const declared = Object.keys(devices).filter((path) => portOf(path) === port);
      const first = own && declared.length > 0 && kind !== "add" ? pick(declared, where) : `${port}/${addresses[0]}`;
      const [device, other] = [first, `${port}/${addresses[1]}`].map((path) =>
        scope.device(path, { force, allowReserved: true }),
      );
      if (!device || !other) return;
      const actions = {
        read: () => device.readByte(0),
        write: () => device.writeByte(1, 2),
        messages: () =>
          device.transferMessages([
            { write: [0] },
            { address: addresses[1], write: [1, 2] },
            { address: addresses[0], read: 1 },
          ]),
        batch: () => scope.batch([device.steps.readByte(0), other.steps.writeByte(1, 2)]),
        update: () => device.registers().update(1, 3, 1),
        scan: () => scope.scan(port, { allowReserved: true }),
        sensors: () => scope.readSensors(),
        eeprom: () =>
          scope
            .eeprom(
              pick(
                Object.keys(devices).filter((path) => /0x5.$/.test(path)),
                where,
              ),
            )
            .write(300, [1]),
        check: () => scope.check(),
        add: () =>
          scope
            .addDevice(`${port}/0x33`, { part: force ? "pca9543" : "thing" })
            .then(() => scope.device(`${port}/0x33`).writeByte(1, 2)),
        cleanup: () =>
          client.withLock(port, (hold) => hold.setCleanup([other.steps.writeByte(1, 2)]).then(() => hold.abandon()), {
            waitMs: 0,
          }),
      };
      await actions[kind]();
    };
    for (const request of requests) {
      await (request.held ? client.withLock("i2c1", (hold) => run(hold, request)) : run(client, request)).catch(
        ({ reason, message }) => {
          expect(reason, message).not.toBe("INTERNAL");
          if (reason === "PERMISSION_DENIED") seen.denied++;
        },
      );
    }
    await client.close();
    await server.close();

    expect(isServers).toHaveLength(traffic.length);
    const judge = (chip: string, message: Message | undefined, connected: readonly string[]) => {
      // Only a grant that says so takes the risk of an undeclared part, and then not of the general call.
      const risks = (grant: (typeof grants)[number]) =>
        chip === stowaways[1] &&
        grant.undeclared &&
        connected.some((port) => under(port, grant.path) || port === portOf(grant.path));
      const over = grants.filter((grant) => under(chip, grant.path) || risks(grant));
      const registerBytes = tree.muxes.includes(chip) && devices[chip]?.part !== "ltc4305" ? 0 : 1;
      const changes = message?.kind === "write" && message.data.length > registerBytes;
      expect(
        over.flatMap(({ allow }) => allow),
        `${chip} by ${JSON.stringify(grants)}`,
      ).toEqual(expect.arrayContaining([changes ? "write" : expect.any(String)]));
      seen[changes ? "written" : "reached"]++;
    };
    for (const [index, { messages, answered, connected }] of traffic.entries()) {
      const isClients = (chip: string) => !(isServers[index] && tree.muxes.includes(chip));
      for (const [position, chips] of answered.entries())
        for (const chip of chips.filter(isClients)) judge(chip, messages[position], connected);
    }
  });
  await fc.assert(property, { ...SEED, numRuns: 60, endOnFailure: true });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(30);
});
