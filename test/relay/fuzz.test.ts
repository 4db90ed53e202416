import { expect, test } from "vitest";
import { scratch } from "../support/process.js";
import { fuzz } from "./fuzz/fuzz.js";

/** Seeds that the relay refused would reach a fraction of these. */
const EDGES_OF_THE_SEEDS = 450;

test("a short seeded run of libFuzzer finds nothing", { timeout: 300_000 }, async () => {
  let output = "";
  const status = await fuzz(scratch(), ["-seed=1", "-runs=20000", "-print_funcs=0"], (text) => {
    output += text;
  });
  expect(status, output.slice(-8000)).toBe(0);
  expect(Number(/INITED cov: (\d+)/.exec(output)?.[1])).toBeGreaterThan(EDGES_OF_THE_SEEDS);
});
