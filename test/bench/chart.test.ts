import { describe, expect, it } from "vitest";
import { chart } from "../../bench/chart.js";
import { figuresOf } from "../../bench/figures.js";
import type { RowName } from "../../bench/rows.js";

/** Draws the values, and reads the picture back as a person would: by the labels on its axis. */
function draw(values: Partial<Record<RowName, number>>) {
  const run = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, { value, detail: "" }]));
  const svg = chart(figuresOf([run]));
  const all = (kind: string) =>
    svg
      .split("\n")
      .filter((line) => line.includes(`class="${kind}"`))
      .map((line) => ({
        line,
        number: (name: string) => Number(new RegExp(` ${name}="([^"]*)"`).exec(line)?.[1]),
      }));
  const ticks = all("tick").map(({ line, number }) => ({ x: number("x"), label: Number(/>(.*)×</.exec(line)?.[1]) }));
  const [first = { x: 0, label: 0 }, last = first] = [ticks[0], ticks.at(-1)];
  const read = (x: number) => Number((first.label + ((x - first.x) / (last.x - first.x)) * last.label).toFixed(2));
  const bars = all("bar").map(({ line, number }) => ({
    from: read(number("x")),
    to: read(number("x") + number("width")),
    width: number("width"),
    fill: /fill="([^"]*)"/.exec(line)?.[1],
  }));
  return { svg, ticks, read, bars, end: last.label, targets: all("target").map(({ number }) => read(number("x1"))) };
}

describe("the chart", () => {
  it.each([0.4, 1.1, 2, 2.01, 7.3, 55])("draws a ratio of %d whole, from zero, on an even axis", (value) => {
    const { bars, targets, ticks, read, end } = draw({ sweep: value, trip: 1.3 });
    expect(bars).toMatchObject([
      { from: 0, to: value },
      { from: 0, to: 1.3 },
    ]);
    expect(targets).toEqual([1.1, 1.45]);
    expect(end).toBeGreaterThanOrEqual(Math.max(value, 1.45));
    expect(ticks.map(({ x }) => read(x))).toEqual(ticks.map(({ label }) => label));
    expect(ticks.length).toBeLessThan(10);
  });

  it("gives figures that print alike bars of one length, whatever their targets", () => {
    const { bars } = draw({ sweep: 1.296, word: 1.304, start: 1.3 });
    expect(bars).toHaveLength(3);
    expect(new Set(bars.map(({ width }) => width)).size).toBe(1);
  });

  it("colours each bar as the key says", () => {
    const { svg, bars } = draw({ sweep: 1.3, start: 1.3 });
    const keyed = (words: string) =>
      new RegExp(`<rect [^>]*fill="([^"]*)"></rect>\n<text [^>]*>${words}<`).exec(svg)?.[1];
    expect(bars.map(({ fill }) => fill)).toEqual([keyed("Target missed"), keyed("Target met")]);
    expect(keyed("Target missed")).not.toBe(keyed("Target met"));
  });

  it("leaves out rates, shares, memory, CPU time and growth", () => {
    const { bars } = draw({ sweep: 1.2, parallel: 12, clients: 91, idleMemory: 14, sweepCpu: 3, scaleTree: 10 });
    expect(bars.map(({ to }) => to)).toEqual([1.2]);
  });
});
