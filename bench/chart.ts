/** The rows that are one elapsed time over another, as bars on one axis that starts at zero. */
import { type Figure, formatTarget, formatValue, limitOf, missesTarget } from "./figures.js";

const COLOUR = { met: "#3b8ea5", missed: "#e08a3c", ink: "#1f2328", faint: "#59636e", grid: "#dde1e6" };
const MARGIN = 16;
const PLOT = { left: 330, width: 440, top: 96 };
const FIGURE_X = PLOT.left + PLOT.width + 60;
const TARGET_X = FIGURE_X + 66;
const WIDTH = TARGET_X + MARGIN;
const LINE_HEIGHT = 24;
const BAR_HEIGHT = 14;
const MOST_STEPS = 8;

type Attributes = Record<string, string | number>;
/** From a ratio to its place across the picture. */
type Scale = (ratio: number) => number;

function element(name: string, attributes: Attributes, content = ""): string {
  const written = Object.entries(attributes).map(
    ([key, value]) => `${key}="${typeof value === "number" ? Number(value.toFixed(2)) : value}"`,
  );
  return `<${name} ${written.join(" ")}>${content}</${name}>`;
}

/** `y` is the middle of the line. */
function text(x: number, y: number, words: string, attributes: Attributes = {}): string {
  const escaped = words.replaceAll("`", "").replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return element("text", { x, y: y + 4, fill: COLOUR.ink, ...attributes }, escaped);
}

function upright(x: number, top: number, bottom: number, attributes: Attributes): string {
  return element("line", { x1: x, x2: x, y1: top, y2: bottom, ...attributes });
}

function bar(x: number, y: number, width: number, attributes: Attributes): string {
  return element("rect", { x, y: y - BAR_HEIGHT / 2, width, height: BAR_HEIGHT, ...attributes });
}

function targetMark(x: number, y: number, attributes: Attributes = {}): string {
  return upright(x, y - 10, y + 10, { stroke: COLOUR.ink, "stroke-width": 2.5, ...attributes });
}

const BASELINE_STROKE = { stroke: COLOUR.faint, "stroke-dasharray": "3 3" };

/** Round numbers from zero to the first at or past `largest`. The baseline is always among or below them. */
function ticksUpTo(largest: number): number[] {
  let step = 0.25;
  while (step * MOST_STEPS < largest) step *= 2;
  return Array.from({ length: Math.ceil(Math.max(1, largest) / step) + 1 }, (_, index) => index * step);
}

function heading(): string[] {
  const y = 54;
  const columns = { "text-anchor": "end", fill: COLOUR.faint };
  return [
    text(MARGIN, 24, "How long busway takes, on a modelled 400 kHz wire. Shorter is better.", { "font-size": 15 }),
    bar(MARGIN, y, 22, { fill: COLOUR.met }),
    text(MARGIN + 28, y, "Target met"),
    bar(130, y, 22, { fill: COLOUR.missed }),
    text(158, y, "Target missed"),
    targetMark(270, y),
    text(280, y, "Target"),
    upright(346, y - 10, y + 10, BASELINE_STROKE),
    text(356, y, "The baseline's own time"),
    text(FIGURE_X, PLOT.top - 12, "Figure", columns),
    text(TARGET_X, PLOT.top - 12, "Target", columns),
  ];
}

function axis(ticks: readonly number[], scale: Scale, bottom: number): string[] {
  const centred = { "text-anchor": "middle", fill: COLOUR.faint };
  return [
    ...ticks.flatMap((tick) => [
      upright(scale(tick), PLOT.top, bottom + 4, { stroke: COLOUR.grid }),
      text(scale(tick), bottom + 14, `${tick}×`, { class: "tick", ...centred }),
    ]),
    element("line", { x1: PLOT.left, x2: PLOT.left + PLOT.width, y1: bottom, y2: bottom, stroke: COLOUR.faint }),
    text(PLOT.left + PLOT.width / 2, bottom + 36, "Time, as a multiple of the baseline's", centred),
  ];
}

function figureLine(figure: Figure, scale: Scale, y: number): string[] {
  const { row, value } = figure;
  const fill = missesTarget(figure) ? COLOUR.missed : COLOUR.met;
  return [
    text(MARGIN + 12, y, row.title),
    bar(scale(0), y, scale(value) - scale(0), { class: "bar", fill }),
    ...(row.target ? [targetMark(scale(limitOf(row.target)), y, { class: "target" })] : []),
    text(FIGURE_X, y, formatValue(value, row.unit), { "text-anchor": "end", "font-weight": "bold" }),
    text(TARGET_X, y, formatTarget(row), { "text-anchor": "end" }),
  ];
}

export function chart(figures: readonly Figure[]): string {
  const charted = figures.filter(({ row }) => row.charted);
  const ticks = ticksUpTo(
    Math.max(...charted.flatMap(({ row, value }) => [value, row.target ? limitOf(row.target) : 0])),
  );
  const scale: Scale = (ratio) => PLOT.left + (PLOT.width * ratio) / Math.max(...ticks);

  const body: string[] = [];
  let y = PLOT.top + LINE_HEIGHT / 2;
  for (const against of new Set(charted.map(({ row }) => row.against))) {
    body.push(text(MARGIN, y, `Against ${against}`, { "font-weight": "bold" }));
    y += LINE_HEIGHT;
    for (const figure of charted.filter(({ row }) => row.against === against)) {
      body.push(...figureLine(figure, scale, y));
      y += LINE_HEIGHT;
    }
  }

  const height = y + 56;
  const parts = [
    element("rect", { width: WIDTH, height, fill: "#fff" }),
    ...heading(),
    ...axis(ticks, scale, y),
    ...body,
    upright(scale(1), PLOT.top, y, BASELINE_STROKE),
  ];
  const frame = { xmlns: "http://www.w3.org/2000/svg", width: WIDTH, height, viewBox: `0 0 ${WIDTH} ${height}` };
  return `${element("svg", { ...frame, "font-family": "sans-serif", "font-size": 12 }, `\n${parts.join("\n")}\n`)}\n`;
}
