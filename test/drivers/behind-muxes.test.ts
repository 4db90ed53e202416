/** Every way in which a driver reaches its device, behind a mux that loses power or is moved by another process. */
import type { Client } from "busway";
import { describe, expect, test } from "vitest";
import { toAddress } from "../../src/common/address.js";
import { boardOf, startRack } from "../support/rack.js";

const MUX = "i2c1/0/0x70";
const SELECT = "w@0x70:02";

/** The part is on port 1. What is known of the mux is trusted for longer than any test runs. */
async function behindMux(declaration: object) {
  const devices = { [MUX]: "pca9548", [`${MUX}/1/0x50`]: { ...declaration, label: "part" } };
  const rack = await startRack(boardOf(devices, { i2c1: { simulated: {}, "trust-ms": 60_000 } }));
  const { model } = rack.chip(MUX);
  const closeMux = (): void => {
    model.start(toAddress(0x70), false);
    model.write(0);
    model.stop?.();
  };
  return { ...rack, client: await rack.connect(), closeMux };
}

type Use = (client: Client) => Promise<unknown>;

const sensors: Use = async (client) => (await client.readSensors("part")).map(({ value, error }) => error ?? value);
const check: Use = (client) => client.check("part");
const eeprom: Use = (client) => client.eeprom("part").read(250, 12);
const control =
  (name: string, values = {}): Use =>
  (client) =>
    client.runControl("part", name, values);

describe("a read gives the same answer if the mux closes before any one of its transfers", () => {
  test.each<[part: string, what: string, use: Use]>([
    ["tmp431", "sensors", sensors],
    ["spd5118", "sensors", sensors],
    ["pmbus", "sensors", sensors],
    ["isl69260", "sensors", sensors],
    ["at24c32", "memory", eeprom],
    ["ee1004", "memory", eeprom],
    ["spd5118", "memory", eeprom],
    ["tmp431", "check", check],
    ["spd5118", "check", check],
    ["adm1272", "check", check],
    ["lm75", "limits", control("limits")],
    ["pmbus", "status", control("status")],
    ["pca9554", "pin", (client) => client.pin("part/3").get()],
  ])("%s: %s", async (part, _, use) => {
    const { client, simulator, wire, closeMux } = await behindMux({ part });
    await use(client);
    wire();
    const expected = await use(client);
    const transfers = wire().filter((line) => line !== SELECT).length;
    expect(transfers).toBeGreaterThan(0);
    for (let at = 0; at < transfers; at++) {
      let left = at;
      simulator().intercept = ([first]) => {
        if (first?.address !== toAddress(0x70) && left-- === 0) closeMux();
        return undefined;
      };
      expect(await use(client), `transfer ${at}`).toEqual(expected);
    }
  });
});

describe("a change is made although the mux closes after every list", () => {
  const write: Use = (client) => client.eeprom("part").write(250, new Uint8Array(12).fill(7));
  test.each<[part: string, what: string, use: Use]>([
    ["lm75", "set-limit", control("set-limit", { limit: "high", value: 70 })],
    ["pmbus", "set-limit", control("set-limit", { limit: "ot-warn", value: 70 })],
    ["adm1272", "start-sampling", control("start-sampling")],
    ["pca9554", "pin", (client) => client.pin("part/3").set({ output: "low" })],
    ["at24c32", "memory", write],
    ["spd5118", "memory", write],
  ])("%s: %s", async (part, what, use) => {
    const { client, simulator, wire, closeMux } = await behindMux({ part });
    await client.check("part");
    const backend = simulator();
    const run = backend.run.bind(backend);
    backend.run = (steps) => {
      closeMux();
      return run(steps);
    };
    wire();
    await use(client);
    const lines = wire();
    const writes = lines.flatMap((line, index) => (/^w@0x50:\w{4,}$/.test(line) ? [lines[index - 1]] : []));
    expect(writes.length).toBeGreaterThanOrEqual(what === "memory" ? 2 : 1);
    expect(new Set(writes)).toEqual(new Set([SELECT]));
  });
});
