import { BuswayError, connect } from "busway";
import { expect, onTestFinished, test, vi } from "vitest";
import { startTestServer, type TestServerOptions } from "../../src/testing.js";
import { scratchFile } from "../support/process.js";
import { boardOf } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";

const BOARD = boardOf({
  "i2c1/0/0x70": "pca9548",
  "i2c1/0/0x70/2/0x48": { part: "lm75", label: "inlet", sim: { celsius: 25 } },
});

async function started(options?: TestServerOptions) {
  const server = await startTestServer(options);
  onTestFinished(() => server.close());
  return server;
}

test("the board is an object or a file, and even a Linux controller is simulated", async () => {
  const real = { ...BOARD, controllers: { i2c1: { linux: 250 } } };
  for (const board of [BOARD, scratchFile("board.json", real)]) {
    const { client } = await started({ board });
    expect(await client.device("inlet").readByte(0)).toBe(25);
  }
});

test("a fault lasts until it is mended", async () => {
  const server = await started({ board: BOARD });
  const read = () => server.client.device("inlet").readByte(0);
  for (const [fault, reason] of [
    ["absent", "ADDRESS_NACK"],
    ["arbitration-lost", "ARBITRATION_LOST"],
  ] as const) {
    server.setFault("inlet", fault);
    await expect(read()).rejects.toMatchObject({ reason });
    expect(server.takeTraffic("i2c1")).toContainEqual(expect.objectContaining({ failure: reason }));
  }
  server.setFault("i2c1/0/0x70/2/0x48", undefined);
  expect(await read()).toBe(25);
});

test("traffic is plain data, and is given once", async () => {
  const server = await started({ board: BOARD });
  await server.client.device("inlet").readWord(0);
  const traffic = server.takeTraffic("i2c1");
  expect(traffic).toContainEqual({ messages: [{ address: 0x70, write: [4] }], devices: ["i2c1/0/0x70"] });
  expect(traffic).toContainEqual({
    messages: [
      { address: 0x48, write: [0] },
      { address: 0x48, read: 2 },
    ],
    devices: ["i2c1/0/0x70/2/0x48"],
  });
  await server.client.tree();
  expect(server.takeTraffic("i2c1").filter(({ messages }) => messages[0]?.address === 0x48)).toEqual([]);
});

test("a pin of the demo rack follows what drives it", async () => {
  const server = await started();
  const dpio = server.client.dpio("present");
  await server.client.defineDpio("RISER_PRESENT", "present", { read: true });
  for (const level of ["high", "low"] as const) {
    server.drivePin("RISER_PRESENT", level);
    expect(await dpio.read()).toBe(level);
  }
});

test("a wrong name is an error, and not a test that proves nothing", async () => {
  const server = await started();
  expect(() => server.setFault("nothing", "nack")).toThrow(BuswayError);
  expect(() => server.setFault("fru", "melted" as never)).toThrow(/is not a fault/);
  expect(() => server.drivePin("NOTHING", "low")).toThrow(BuswayError);
  expect(() => server.drivePin("RISER_PRESENT", 1 as never)).toThrow(/a level is/);
  expect(() => server.takeTraffic("i2c99")).toThrow(/controllers: i2c1/);
});

test("clients have the tokens they are given, whatever the environment says", async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const name of ["BUSWAY_TLS", "BUSWAY_TOKEN", "BUSWAY_HOLD"]) vi.stubEnv(name, "1");
  const grants = [{ path: "*", allow: ["read"] }];
  const server = await started({ board: BOARD, access: accessOf({ fans: grants, power: grants }), token: "fans" });
  expect((await server.client.serverInfo()).tenant).toBe("fans");
  expect((await (await server.connect({ token: "power" })).serverInfo()).tenant).toBe("power");
  await server.client.tree();
});

test("leaving an `await using` block stops the server, although a hold is open", async () => {
  let address: string;
  {
    await using server = await startTestServer({ board: BOARD });
    address = server.address;
    await (await server.connect()).lock("i2c1");
  }
  await expect(connect(address)).rejects.toMatchObject({ reason: "UNAVAILABLE" });
});
