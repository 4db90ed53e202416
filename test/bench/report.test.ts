import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { figureOf, figuresOf, formatValue, missesTarget } from "../../bench/figures.js";
import { fullReport, shortReport, withFigures } from "../../bench/report.js";
import { ROWS, type RowName } from "../../bench/rows.js";
import { ROOT } from "../support/process.js";

const runsOf = (...values: number[]) => values.map((value) => ({ value, detail: `run of ${value}` }));

describe("a verdict", () => {
  it.each<[RowName, number, string, "met" | "missed"]>([
    ["sweep", 1.104, "1.10×", "met"],
    ["sweep", 1.106, "1.11×", "missed"],
    ["parallel", 9.996, "10.00×", "met"],
    ["parallel", 9.994, "9.99×", "missed"],
    ["parallel", 14, "14.00×", "met"],
    ["clients", 89.96, "90.0%", "met"],
    ["clients", 89.9, "89.9%", "missed"],
    ["idleMemory", 15.04, "+15.0 MB", "met"],
    ["idleMemory", 15.4, "+15.4 MB", "missed"],
    ["idleMemory", -2, "-2.0 MB", "met"],
  ])("judges %s of %d as it is printed: %s, %s", (name, value, printed, verdict) => {
    const figure = figureOf(ROWS[name], runsOf(value));
    expect(formatValue(figure.value, figure.row.unit)).toBe(printed);
    expect(missesTarget(figure)).toBe(verdict === "missed");
  });

  it("is on the median run, whose detail is shown with the range of all", () => {
    const figure = figureOf(ROWS.scaleSweep, runsOf(12, 9, 10.5));
    expect(figure).toMatchObject({ value: 10.5, detail: "run of 10.5", lowest: 9, highest: 12 });
  });

  it("is on the worse of two runs, whichever way the target points", () => {
    expect(figureOf(ROWS.scaleSweep, runsOf(9, 12)).value).toBe(12);
    expect(figureOf(ROWS.parallel, runsOf(9, 12)).value).toBe(9);
  });

  it.each([Number.NaN, Number.POSITIVE_INFINITY])("is not given if a run measured %d", (value) => {
    expect(() => figureOf(ROWS.parallel, runsOf(11, value, 12))).toThrow(/has no figure/);
  });
});

describe("the reports", () => {
  const figures = figuresOf([
    {
      floorWord: { value: 2.5, detail: "e" },
      sweep: { value: 1.05, detail: "a", p99Us: 12_500, mainCpuUs: 800 },
      together: { value: 1.05, detail: "b" },
      scaleTree: { value: 13, detail: "c" },
    },
  ]);

  it("count only the rows that have a target", () => {
    expect(fullReport(figures, "Origin.")).toContain("Targets met: 2 of 3. Origin.");
    expect(shortReport(figures, "Origin.")).toMatch(/Targets met: 2 of 3\..*Origin\.$/s);
  });

  it("give a verdict to each of those, and to no other", () => {
    const lines = fullReport(figures, "").split("\n");
    const cells = (name: RowName) => lines.find((line) => line.includes(ROWS[name].title))?.split(/ ?\| ?/) ?? [];
    expect(cells("sweep").slice(3, -1)).toEqual([
      "1.05×",
      "≤ 1.10×",
      "yes",
      "1.05× to 1.05×",
      "a",
      "12.50 ms",
      "800 µs",
    ]);
    expect(cells("scaleTree").slice(3, 6)).toEqual(["13.00×", "≤ 11.00×", "**no**"]);
    expect(cells("floorWord").slice(3, 6)).toEqual(["2.50×", "2.50× to 2.50×", "e"]);
  });

  it("put every miss in the README, beside the headline rows", () => {
    const report = shortReport(figures, "");
    const shown = figures.map(({ row }) => row).filter(({ title }) => report.includes(title));
    expect(shown).toEqual([ROWS.sweep, ROWS.scaleTree]);
  });
});

describe("publishing", () => {
  it.each(["README.md", "docs/performance.md"])("replaces the figures of %s, and nothing else", (name) => {
    const page = readFileSync(join(ROOT, name), "utf8");
    const [before = "", after = ""] = withFigures(withFigures(page, "first"), "$& second").split("\n\n$& second\n\n");
    expect(page.startsWith(before) && page.endsWith(after)).toBe(true);
    expect(before).toMatch(/^# .*<!-- figures[^\n]*-->$/s);
    expect(after).toMatch(/^<!-- end of figures -->\n.+/s);
  });

  it("refuses a page that has lost a marker", () => {
    expect(() => withFigures("<!-- figures: written by npm run bench -->\ntext", "new")).toThrow(/needs the lines/);
  });
});
