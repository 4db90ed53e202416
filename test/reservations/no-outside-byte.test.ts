/** Others do all that they can to the whole shelf, without pause, while one part of it after another is reserved. */
import type { Client } from "busway";
import { expect, test } from "vitest";
import { isUnder } from "../../src/common/path.js";
import type { Traffic } from "../../src/server/backends/sim/simulator.js";
import { describeTraffic } from "../support/rack.js";
import { seeded } from "../support/random.js";
import { MUX, reasonOf, SLOT0, SLOT1, SLOT2, startShelf } from "./support.js";

const INNER = `${SLOT0}/0x74`;
const PORTS = ["i2c1/0", SLOT0, SLOT1, SLOT2, `${INNER}/1`];
const ADDRESSES = [0x00, 0x20, 0x21, 0x30, 0x33, 0x36, 0x37, 0x48, 0x49, 0x4a, 0x50, 0x51, 0x72, 0x74];
/** Each with a device of its own, which its owner uses. */
const RESERVABLE = [
  [SLOT0, "deep"],
  [SLOT1, "cpld1"],
  [MUX, "temp0"],
  ["inner", "deep"],
  ["inner/1", "deep"],
  ["trunk", "trunk"],
  ["rom0", "rom0"],
  ["dimm0", "dimm0"],
  ["pins0", "pins0"],
  ["cpld0", "cpld0"],
];
/** The owner's transfers read this many bytes, and nobody else's do. */
const OWNERS_LENGTH = 23;

type Random = ReturnType<typeof seeded>;

function mischiefOf(random: Random): ((client: Client) => Promise<unknown>)[] {
  const pick = (items) => items[random(items.length)];
  const anywhere = (client) =>
    client.device(`${pick(PORTS)}/0x${pick(ADDRESSES).toString(16)}`, { force: random(3) === 0, allowReserved: true });
  // With two bits set, it is never mistaken for the server's selection of one port.
  const byte = () => pick([3, 5, 6, 7]);
  const step = (client) => anywhere(client).steps.writeByte(byte(), byte());
  return [
    (client) => anywhere(client).readWord(0),
    (client) => anywhere(client).sendByte(byte()),
    (client) => anywhere(client).transferMessages([{ read: 1 }, { address: pick(ADDRESSES), write: [byte()] }]),
    (client) => client.device(pick(["temp0", "temp1", "deep", "trunk"])).readWord(0),
    (client) => Promise.allSettled(Array.from({ length: 12 }, () => client.batch([step(client), step(client)]))),
    (client) => anywhere(client).registers().update(3, 3, 3),
    (client) =>
      client
        .device(pick(["cpld0", "cpld1"]))
        .registers()
        .poll(9, 1, 1, { limitMs: 15, intervalMs: 1 }),
    (client) => client.readSensors(),
    (client) => client.check(pick(["inner", "rom0", "trunk", "rack/2"])),
    (client) => client.scan(pick(PORTS), { first: 0x48, last: 0x51 }),
    (client) => client.eeprom("rom0").write(0, Array(24).fill(byte())),
    (client) => client.eeprom(pick(["dimm0", "dimm1"])).read(255, 2),
    (client) => client.dpio("enable0").pulse("high", 2),
    (client) => client.pin("pins0/3").get(),
    async (client) => {
      const hold = await client.lock("i2c1");
      await reasonOf(hold.setCleanup([hold.device(pick(["cpld0", "cpld1", "trunk"])).steps.writeByte(3, 3)]));
      await reasonOf(hold.batch([step(hold)]));
      await hold.abandon();
    },
  ];
}

function isOwners({ messages: [first] }: Traffic): boolean {
  return first.kind === "read" && first.length === OWNERS_LENGTH;
}

/** The server must still open a reserved mux for its owner, and close it for everyone else. */
function isRouting({ messages, answered }: Traffic): boolean {
  const [first] = messages;
  const isSelection = first.kind === "write" && first.data.length === 1 && (first.data[0] & (first.data[0] - 1)) === 0;
  return messages.length === 1 && isSelection && answered.flat().every((path) => path === MUX || path === INNER);
}

test.each([1, 2])("no byte from outside reaches a reserved device (seed %i)", async (seed) => {
  const { owner, other, connect, server, simulator } = await startShelf({ pollSensorsMs: 10 });
  const { traffic } = simulator();
  /** The traffic from the server's own moment of each grant, until the owner is about to let go. */
  const windows: { path: string; from: number; to?: number }[] = [];
  server.board.tree.events.on("reservation", ({ paths: [path] }, change) => {
    if (!change) windows.push({ path, from: traffic.length });
  });

  let isOver = false;
  const reasons: string[] = [];
  const meddle = async (client: Client, random: Random) => {
    const mischief = mischiefOf(random);
    while (!isOver) reasons.push(await reasonOf(mischief[random(mischief.length)](client)));
  };
  const meddlers = [owner, other, other, await connect()].map((client, index) =>
    meddle(client, seeded(100 * seed + index)),
  );
  await other.dpio("enable0").watch().next();

  const random = seeded(seed);
  for (const left = [...RESERVABLE]; left.length > 0; ) {
    const [[name, device]] = left.splice(random(left.length), 1);
    const reservation = await owner.reserve(name);
    for (const until = reasons.length + 30; reasons.length < until; ) {
      await reservation
        .device(device)
        .transferMessages([{ read: OWNERS_LENGTH }])
        .catch(({ reason }) => {
          // An EEPROM may still be in the write cycle of a raw write from before the grant.
          expect(reason).toBe("ADDRESS_NACK");
        });
    }
    windows.at(-1).to = traffic.length;
    await reservation.release();
  }
  isOver = true;
  await Promise.all(meddlers);

  let othersTransfers = 0;
  for (const { path, from, to } of windows) {
    const others = traffic.slice(from, to).filter((one) => !isOwners(one) && !isRouting(one));
    const trespasses = others.filter(({ answered, connected }) =>
      [...answered.flat(), ...connected].some((reached) => isUnder(reached, path)),
    );
    expect(trespasses.map(describeTraffic), path).toEqual([]);
    othersTransfers += others.length;
  }
  expect(windows).toHaveLength(RESERVABLE.length);
  expect(othersTransfers).toBeGreaterThan(200);
  expect(reasons.filter((reason) => reason === "RESERVED").length).toBeGreaterThan(20);
  expect(reasons).not.toContain("INTERNAL");
});
