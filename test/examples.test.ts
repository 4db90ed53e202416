import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { busway, ROOT, serve, start } from "./support/process.js";
import { startRack } from "./support/rack.js";

const OUTPUTS = {
  "hold.mjs": "rail 1: 22 A\nrail 0: 95 A\n",
  "read-through-muxes.mjs": "raw: 43.5 °C\ndrive0: 41 °C\ndrive3: 43.5 °C\n",
  "register-map.mjs": "36.25 °C, fine\n",
};

test.each(readdirSync(join(ROOT, "examples")).filter((name) => name.endsWith(".mjs")))(
  "%s runs on the demo rack",
  async (name) => {
    const { address } = await startRack();
    expect(await start(process.execPath, [`examples/${name}`, address]).exited).toEqual({
      status: 0,
      stdout: OUTPUTS[name],
      stderr: "",
    });
  },
);

test("the example board runs on the simulator", async () => {
  const { address } = await serve(["--board", "examples/board.yaml", "--simulate"]);
  expect((await busway(address, "sensors outlet")).stdout).toContain("41 °C");
});

test("the README's commands print what it shows", async () => {
  const { address } = await startRack();
  const shown = [
    ...readFileSync(join(ROOT, "README.md"), "utf8").matchAll(/^\$ npx busway (.*?)(?: +#.*)?\n((?:[^$`\n].*\n)*)/gm),
  ];
  expect(shown.length).toBeGreaterThan(1);
  for (const [, command = "", stdout] of shown)
    expect(await busway(address, command)).toEqual({ status: 0, stdout, stderr: "" });
});

test("every device of the demo rack answers", async () => {
  const { address } = await startRack();
  for (const command of ["check", "fru fru", "spd dimm-a1", "spd dimm-b0"])
    expect(await busway(address, command), command).toMatchObject({ status: 0, stderr: "" });
  const stderr = "busway: passed over 1 device for want of a driver: board-cpld\n";
  expect(await busway(address, "sensors")).toMatchObject({ status: 0, stderr });
});
