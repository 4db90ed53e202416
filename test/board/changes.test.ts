/** The order in which a board is put together, and the limits on what clients add to it. */
import { expect, test } from "vitest";
import { BuswayError } from "../../src/common/errors.js";
import { runWhenReady } from "../../src/server/board/load-order.js";
import { serverCaller } from "../../src/server/i2c/lock/caller.js";
import { scratch } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const PINS = { gpio: { soc: { simulated: {} } } };

test("a chain of tasks in the worst order is looked at twice each, and not once for every other", async () => {
  const done: number[] = [];
  let looks = 0;
  const tasks = Array.from({ length: 500 }, (_, index) => ({
    needsFirst() {
      looks++;
      return index === 499 || done.at(-1) === index + 1 ? [] : [String(index + 1)];
    },
    async run() {
      done.push(index);
      return [String(index)];
    },
  }));
  await runWhenReady(tasks);
  expect([done.length, done[0], done.at(-1), looks]).toEqual([500, 499, 0, 999]);
});

test("a mux uses the DPIO that the file gives its pin, wherever the expander is declared", async () => {
  const devices = {
    "i2c1/0/0x70": { part: "pca9548", reset: "RESET" },
    "i2c1/0/0x70/1/0x48": "lm75",
    "far/2/0x20": { part: "pca9554", pins: { 3: "RESET" } },
    "i2c2/0/0x71": { part: "pca9546", label: "far" },
  };
  const dpios = { reset: { pin: "i2c2/0/113/2/32/3", internal: true } };
  const { server } = await startRack(boardOf(devices, { i2c1: { simulated: {} }, i2c2: { simulated: {} } }, { dpios }));
  expect([...server.board.gpio.dpios.values()].map(({ name, users }) => [name, users.size])).toEqual([["reset", 1]]);
});

test("a reset line does not keep the polarity of a mux that has gone", async () => {
  const board = boardOf({}, undefined, { ...PINS, dpios: { line: { pin: "soc/0", internal: true } } });
  const { server, connect } = await startRack(board);
  const client = await connect();
  await client.addDevice("i2c1/0/0x70", { part: "pca9548", reset: "line" });
  await client.removeDevice("i2c1/0/0x70");
  await client.addDevice("i2c1/0/0x70", { part: "pca9548", reset: "line", "reset-active": "high" });
  expect(server.board.gpio.dpios.get("line")?.reset?.active).toBe("high");
});

test("what tenants add is limited for each and for all, through a restart, until it is removed", async () => {
  const board = boardOf({}, undefined, PINS);
  const access = accessOf({ a: ROOT_GRANTS, b: ROOT_GRANTS });
  const options = { access, stateDirectory: scratch(), settings: { tenantAddedBytes: 7000, addedBytes: 10_000 } };
  const over = (name: string) => ({ reason: "LIMIT_EXCEEDED", message: expect.stringContaining(`--limit ${name}=N`) });
  const first = await startRack(board, options);
  const early = await first.connect({ token: "a" });
  for (const address of [0x48, 0x49]) await early.addDevice(`i2c1/0/${address}`, { part: "lm75" });
  await first.server.close();

  const second = await startRack(board, options);
  const [a, b] = [await second.connect({ token: "a" }), await second.connect({ token: "b" })];
  await expect(a.addDevice("i2c1/0/0x4a", { part: "lm75" })).rejects.toMatchObject(over("tenant-added-bytes"));
  await expect(a.defineDpio("soc/0", "one")).rejects.toMatchObject(over("tenant-added-bytes"));
  await b.addDevice("i2c1/0/0x4a", { part: "lm75" });
  await expect(b.addDevice("i2c1/0/0x4b", { part: "lm75" })).rejects.toMatchObject(over("added-bytes"));
  await b.removeDevice("i2c1/0/0x48");
  await a.defineDpio("soc/0", "one");
  await second.server.close();

  const lowered = await startRack(board, { ...options, settings: { tenantAddedBytes: 1, addedBytes: 1 } });
  expect((await (await lowered.connect({ token: "a" })).tree()).devices).toHaveLength(2);
});

test("a change that waits for the disk is dropped as soon as its caller leaves", async () => {
  const { store } = (await startRack(boardOf({}), { stateDirectory: scratch() })).server.board;
  const events: string[] = [];
  const change = (name: string) => () => ({ update: () => store.state, apply: () => events.push(name) });
  const leaver = serverCaller("leaving");
  const first = store.change(serverCaller("staying"), change("first"));
  const second = store.change(leaver, change("second")).catch(({ reason }) => events.push(reason));
  leaver.lifetime.end(new BuswayError("CANCELLED", "gone"));
  await Promise.all([first, second]);
  expect(events).toEqual(["CANCELLED", "first"]);
});
