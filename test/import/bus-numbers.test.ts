import { expect, test } from "vitest";
import { boardOf, startRack } from "../support/rack.js";
import { channel, imported, node, soc } from "./trees.js";

const sensor = node("sensor", "national,lm75", 0x48);
const numbered = (buses: object) => ({ part: "pca9546", buses });

test("a channel's alias becomes a number that reaches it", async () => {
  const inner = node("mux", "lltc,ltc4306", 0x44, `deep: ${channel(0, sensor)}`);
  const outer = node("mux", "nxp,pca9546", 0x70, `empty: ${channel(0)} ${channel(1, inner)}`);
  const riser = `riser { compatible = "i2c-mux-gpio"; i2c-parent = <&bus>; mux-gpios = <&gpio 0 0>; idle-state = <0>; slot: ${channel(1)} };`;
  const aliases = "}; / { aliases { i2c16 = &empty; i2c17 = &deep; i2c18 = &slot; };";
  const { version, controllers, gpio, devices, warnings, yaml } = await imported(soc(outer, riser + aliases));
  expect(warnings).toEqual([]);
  expect(yaml).toContain('i2c1/0/0x70: { part: "nxp,pca9546", buses: { 0: 16 } }');

  const client = await (await startRack({ version, controllers, gpio, devices })).connect();
  const { ports } = await client.tree();
  expect(Object.fromEntries(ports.flatMap(({ bus, path }) => (bus === undefined ? [] : [[bus, path]])))).toEqual({
    1: "i2c1/0",
    16: "i2c1/0/0x70/0",
    17: "i2c1/0/0x70/1/0x44/1",
    18: "i2c1/0/riser/1",
  });
  expect(await client.readSensors("17/0x48")).toMatchObject([{ path: "i2c1/0/0x70/1/0x44/1/0x48" }]);
});

test("an alias that cannot be kept is named", async () => {
  const aliases = "}; / { aliases { i2c16 = &inner; };";
  const { warnings } = await imported(soc(node("arb", "x,arbiter", 0x70, `inner: i2c-arb { ${sensor} };`), aliases));
  expect(warnings).toContainEqual(expect.stringContaining("its alias i2c16 is not kept"));
});

test("a board file can use a number before the mux that gives it", async () => {
  const client = await (
    await startRack(boardOf({ "16/0x48": { part: "lm75" }, "i2c1/0/0x70": numbered({ 2: 16 }) }))
  ).connect();
  expect((await client.tree("16")).devices).toMatchObject([{ path: "i2c1/0/0x70/2/0x48" }]);
});

test.each([
  [{ "i2c1/0/0x70": numbered({ 4: 16 }) }, "port 4, which is not one of its ports"],
  [{ "i2c1/0/0x70": numbered({ 0: 16, 1: 16 }) }, "gives 16 to two ports"],
  [
    { "i2c1/0/0x70": numbered({ 0: 16 }), "i2c1/0/0x71": numbered({ 0: 16 }) },
    "bus 16 already stands for i2c1/0/0x70/0",
  ],
  [{ "i2c1/0/0x70": numbered({ 0: 1 }) }, "bus 1 already stands for i2c1/0"],
])("a number stands for one port (%#)", async (devices, message) => {
  await expect(startRack({ version: 1, controllers: { i2c1: { linux: 1 } }, devices })).rejects.toThrow(message);
});

test("a client can put a number back where the board file has it, and nowhere else", async () => {
  const client = await (await startRack(boardOf({ "i2c1/0/0x70": numbered({ 0: 16 }) }))).connect();
  await client.removeDevice("i2c1/0/0x70");
  await expect(client.tree("16")).rejects.toMatchObject({ reason: "NOT_FOUND" });
  await expect(client.addDevice("i2c1/0/0x71", numbered({ 0: 16 }))).rejects.toThrow("only the board file");
  await client.addDevice("i2c1/0/0x70", numbered({ 0: 16 }));
  expect((await client.tree("16")).ports).toMatchObject([{ path: "i2c1/0/0x70/0" }]);
});
