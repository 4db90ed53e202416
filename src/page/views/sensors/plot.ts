/** Sets uPlot up for one sensor, with its limits drawn across. */
import uPlot from "uplot";
import { decimal } from "../../format.js";
import type { LimitLine } from "./readings.js";

/** The time axis starts this wide, and grows with the history. */
const LEAST_SPAN_S = 60;
/** A run of so few readings is drawn as dots, since its line is too short to notice. */
const DOTTED_READINGS = 5;
const FONT_PX = 11;

/** A canvas cannot use the style sheet's variables, so the browser is asked what one comes to. */
function colour(element: HTMLElement, variable: string): string {
  element.style.color = `var(--${variable})`;
  return getComputedStyle(element).color;
}

function valueRange(values: readonly number[]): [number, number] {
  if (values.length === 0) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = (high - low) * 0.2 || Math.abs(high) * 0.02 || 1;
  return [low - margin, high + margin];
}

function dotted(values: ArrayLike<number | null | undefined>): number[] {
  const runs: number[][] = [[]];
  for (const [index, value] of Array.from(values).entries()) {
    if (value === null) runs.push([]);
    else runs.at(-1)?.push(index);
  }
  return runs.filter((run) => run.length <= DOTTED_READINGS).flat();
}

/** A critical limit is named outside its line and a warning inside, so that the names of close limits do not collide. */
function drawLimit(plot: uPlot, { value, side, state, bound }: LimitLine, stroke: string, font: string): void {
  const { ctx, bbox } = plot;
  const scale = uPlot.pxRatio;
  const y = Math.round(plot.valToPos(value, "y", true));
  const isCritical = state === "critical";
  const isAbove = side === "high" ? isCritical : !isCritical;
  ctx.save();
  Object.assign(ctx, { strokeStyle: stroke, fillStyle: stroke, lineWidth: scale, textAlign: "left" });
  ctx.font = `${FONT_PX * scale}px ${font}`;
  ctx.textBaseline = isAbove ? "bottom" : "top";
  ctx.setLineDash(isCritical ? [] : [5 * scale, 4 * scale]);
  ctx.beginPath();
  ctx.moveTo(bbox.left, y);
  ctx.lineTo(bbox.left + bbox.width, y);
  ctx.stroke();
  ctx.fillText(`${state} ${bound}`, bbox.left + 4 * scale, y + (isAbove ? -2 : 3) * scale);
  ctx.restore();
}

/** @param onPoint Is told which reading the pointer is over. */
export function createPlot(
  box: HTMLElement,
  lines: readonly LimitLine[],
  onPoint: (index: number | undefined) => void,
) {
  const font = getComputedStyle(box).fontFamily;
  const [line, warn, bad] = [colour(box, "accent"), colour(box, "warn"), colour(box, "bad")];
  const axis = {
    font: `${FONT_PX}px ${font}`,
    stroke: colour(box, "muted"),
    grid: { stroke: colour(box, "faint"), width: 1 },
    ticks: { show: false },
  };
  const size = () => ({ width: box.clientWidth, height: box.clientHeight });
  const limits = lines.map(({ value }) => value);
  const made = new uPlot(
    {
      ...size(),
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      padding: [8, 24, 0, 0],
      scales: {
        x: {
          range: ({ data: [times] }) => [
            Math.min(times[0] ?? 0, (times[times.length - 1] ?? 0) - LEAST_SPAN_S),
            times[times.length - 1] ?? 1,
          ],
        },
        y: { range: (_, low, high) => valueRange([low, high, ...limits].filter(Number.isFinite)) },
      },
      axes: [
        { ...axis, size: 24, space: 80, values: "{HH}:{mm}:{ss}" },
        { ...axis, size: 48, space: 28, values: (_, ticks) => ticks.map(decimal) },
      ],
      series: [
        {},
        {
          stroke: line,
          width: 2,
          points: { show: true, filter: ({ data }) => dotted(data[1] ?? []), size: 6, fill: line },
        },
      ],
      hooks: {
        drawAxes: [
          (plot) => {
            for (const limit of lines) drawLimit(plot, limit, limit.state === "critical" ? bad : warn, font);
          },
        ],
        setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)],
      },
    },
    [[], []],
    box,
  );
  const observer = new ResizeObserver(() => made.setSize(size()));
  observer.observe(box);
  return {
    made,
    destroy(): void {
      observer.disconnect();
      made.destroy();
    },
  };
}
