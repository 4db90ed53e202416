import { expect, it } from "vitest";
import { interleave, type Side } from "../../bench/timing.js";

it("warms each side up, then has them take turns, and leaves the warm-up out of the figures", async () => {
  const calls: string[] = [];
  const scripted = (name: string, ...turns: number[][]): Side => ({
    async run(times) {
      calls.push(`${name} ${times}`);
      return turns.shift() ?? [];
    },
  });
  const reported: string[] = [];
  const { local, busway } = await interleave(
    {
      local: { ...scripted("local", [9, 10, 8], [100, 10, 11]), compiled: true },
      busway: scripted("busway", [999, 999, 999, 999, 999], [20, 30, 20], [5, 20, 70]),
    },
    { warmUp: 5, turns: 2, jobsPerTurn: 3 },
    ({ side }) => reported.push(side),
  );
  expect(calls).toEqual(["busway 5", "local 3", "busway 3", "local 3", "busway 3"]);
  expect(reported).toEqual(["local", "busway", "local", "busway"]);
  expect(local).toMatchObject({ medianUs: 10, p99Us: 100 });
  expect(busway).toMatchObject({ medianUs: 20, p99Us: 70 });
});
