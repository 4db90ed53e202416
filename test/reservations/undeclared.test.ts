import { expect, test } from "vitest";
import { boardOf } from "../support/rack.js";
import { MUX, reasonOf, SLOT0, SLOT1, startShelf } from "./support.js";

const BOARD = boardOf(
  {
    [MUX]: { part: "pca9548" },
    [`${SLOT0}/10b,0x2a5`]: { part: "lm75", label: "wide" },
    "i2c1/0/10b,0x1a5": { part: "lm75", label: "wide-trunk" },
  },
  { i2c1: { simulated: {} } },
);
const [ROM, CARD] = ["i2c1/0/0x50", "i2c1/0/0x70"];
const BEHIND = `${CARD}/1/0x49`;

test.each([
  ["a device", ROM, [ROM], [ROM, "i2c1/0/0x51", `${SLOT1}/0x50`]],
  ["a mux", CARD, [BEHIND, CARD], [CARD, "i2c1/0/0x49", `${SLOT1}/0x49`]],
  ["the mux above a port", `${CARD}/1`, [BEHIND, CARD], [CARD, "i2c1/0/0x49"]],
])("the addresses of %s stay reserved when the owner removes it", async (_, reserved, removed, paths) => {
  const { owner, other, wire } = await startShelf({}, BOARD);
  for (const [path, part] of Object.entries({ [ROM]: "at24c04", [CARD]: "pca9546", [BEHIND]: "lm75" }))
    await owner.addDevice(path, { part });
  const reservation = await owner.reserve(reserved);
  for (const path of removed) await reservation.removeDevice(path);
  const writeAll = (client) => Promise.all(paths.map((path) => reasonOf(client.device(path).writeByte(0, 0))));
  wire();
  expect([await writeAll(other), wire()]).toEqual([paths.map(() => "RESERVED"), []]);
  expect(await reasonOf(other.addDevice(paths.at(-1), { part: "widget" }))).toBe("RESERVED");
  expect(await reasonOf(other.scan("i2c1/0"))).toBe("ok");
  expect(await reasonOf(other.device("wide").readWord(0))).toBe("ok");
  expect(await writeAll(reservation)).not.toContain("RESERVED");
  await reservation.release();
  expect(await writeAll(other)).not.toContain("RESERVED");
});

test.each([
  ["wide", `${SLOT0}/0x7a`, true],
  ["wide", `${SLOT0}/0x7b`, false],
  ["wide", `${SLOT1}/0x7a`, false],
  ["wide-trunk", "i2c1/0/0x79", true],
  ["wide-trunk", `${SLOT1}/0x79`, true],
])("with the 10-bit %s reserved, a write to %s is refused: %s", async (reserved, path, isRefused) => {
  const { owner, other } = await startShelf({}, BOARD);
  const reservation = await owner.reserve(reserved);
  const write = (client) => reasonOf(client.device(path, { allowReserved: true }).writeByte(0xa5, 1));
  expect((await write(other)) === "RESERVED").toBe(isRefused);
  expect(await write(reservation)).not.toBe("RESERVED");
});
