import { describe, expect, test } from "vitest";
import { busway, startCli } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

async function withOneFailing() {
  const rack = await startRack(boardOf({ "i2c1/0/0x48": "lm75", "i2c1/0/0x49": "lm75" }));
  rack.chip("i2c1/0/0x49").present = false;
  return rack;
}

describe("a failed reading gives busway sensors the exit status 1", () => {
  test.each(["sensors", "sensors --json"])("as %s, on one server or among several", async (args) => {
    const [bad, good] = [await withOneFailing(), await startRack()];
    expect(await busway(bad.address, args)).toMatchObject({ status: 1, stderr: expect.stringContaining("0x49") });
    expect(await busway(`${good.address},${bad.address}`, args)).toMatchObject({ status: 1 });
    expect(await busway(bad.address, `${args} i2c1/0/0x48`)).toMatchObject({ status: 0 });
  });

  test.each([[[]], [["--watch"]]])("with %j, although nobody reads its output", async (flags) => {
    const { child, exited } = startCli(["sensors", ...flags, "--server", (await withOneFailing()).address]);
    child.stdout.destroy();
    expect((await exited).status).toBe(1);
  });

  test("when a watch is interrupted, although the sensor has since recovered", async () => {
    const rack = await withOneFailing();
    const { child, printed, exited } = startCli(["sensors", "-w", "--interval", "20ms", "--server", rack.address]);
    await printed(/ADDRESS_NACK/);
    rack.chip("i2c1/0/0x49").present = true;
    await printed(/0x49 .*°C/);
    child.kill("SIGINT");
    expect((await exited).status).toBe(1);
  });
});
