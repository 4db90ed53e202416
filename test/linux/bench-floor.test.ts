/** The benchmark's floor is built on the addon's lists, so a change to those must not leave it behind. */
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { FloorClient } from "../../bench/floor/client.js";
import { bundleProgram } from "../../bench/programs.js";
import { type WireOptions, wireEnv } from "../rigs/wire/wire.js";
import { ROOT, scratch, start } from "../support/process.js";

async function floor(wire: WireOptions): Promise<FloorClient> {
  const program = join(scratch(), "floor.cjs");
  await bundleProgram(join(ROOT, "bench/floor/server.ts"), program);
  const addon = join(ROOT, `dist/server/backends/linux/i2c-runner-${process.arch}.node`);
  const server = start(process.execPath, [program], { ...wireEnv({ hz: 0, ...wire }), BUSWAY_ADDON: addon });
  const [, address = ""] = await server.printed(/^listening on (\S+)\n/);
  const client = new FloorClient(address);
  onTestFinished(() => client.close());
  return client;
}

it("the floor gives the right answer to each job, each time", async () => {
  const client = await floor({});
  for (const job of ["word", "sweep", "sweepAll", "sweep", "word"] as const) {
    await expect(client.run(job)).resolves.toBeUndefined();
  }
});

it("the floor fails a job in which a sensor did not answer", async () => {
  const client = await floor({ deaf: 0x4a });
  await expect(client.run("sweep")).rejects.toThrow("the floor's answer to sweep is wrong: [0a800b80]");
});
