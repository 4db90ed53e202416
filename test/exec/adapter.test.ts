/** DescribeAdapter, which tells exec what is on a port. */
import { connect } from "busway";
import { expect, onTestFinished, test } from "vitest";
import { AdapterService } from "../../src/gen/busway/v1/adapter_pb.js";
import { sharedWire } from "../rigs/wire/shared.js";
import { scratchFile, serve } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";
import { python } from "./support.js";

test("it sends nothing, and shows a tenant only the devices and kernel drivers that it may see", async () => {
  const wire = sharedWire({ owned: 0x54 });
  const devices = {
    "i2c1/0/0x54": "at24c32",
    "i2c1/0/0x72": "pca9548",
    "i2c1/0/0x72/1/0x48": "lm75",
    "i2c1/0/0x72/2/0x48": "lm75",
  };
  const board = scratchFile("board.json", boardOf(devices, { i2c1: { linux: 1 } }));
  const grant = (path: string) => [{ path, allow: ["read"] }];
  const access = scratchFile("access.json", accessOf({ all: grant("i2c1"), slot: grant("i2c1/0/0x72/1") }));
  const { address } = await serve(["--board", board, "--access", access], wire.env);
  const seenBy = async (token: string, path: string) => {
    const client = await connect(address, { token });
    onTestFinished(() => client.close());
    const { kernelOwned, occupants } = await client.link.unary(AdapterService.method.describeAdapter, { path });
    return [...kernelOwned, ...occupants.map((occupant) => occupant.path)];
  };
  wire.newTraffic();
  expect(await seenBy("all", "i2c1")).toEqual([0x54, ...Object.keys(devices)]);
  expect(await seenBy("slot", "i2c1")).toEqual(["i2c1/0/0x72", "i2c1/0/0x72/1/0x48"]);
  await expect(seenBy("slot", "i2c1/0/0x72/2")).rejects.toMatchObject({ reason: "PERMISSION_DENIED" });
  expect(wire.newTraffic()).toEqual([]);
});

test("a device that is declared while the command runs comes to count in its selections", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x72": "pca9548", "i2c1/0/0x72/0/0x48": "lm75" }));
  const script = `
chips = SMBus(1)
chips.write_byte(0x72, 0x03)
pause("selected")
while outcome(chips.read_byte, 0x48) != "EADDRINUSE": time.sleep(0.05)`;
  const { printed, resume, exited } = python(rack.address, script);
  await printed(/selected/);
  await (await rack.connect()).addDevice("i2c1/0/0x72/1/0x48", { part: "lm75" });
  resume();
  expect(await exited).toMatchObject({ status: 0, stderr: expect.stringContaining("answer together") });
});
