/** One sensor's recent values. */
import { useEffect, useRef, useState } from "preact/hooks";
import type uPlot from "uplot";
import { count } from "../../../common/text.js";
import { historyOf } from "../../data/history.js";
import { clockTime, decimal } from "../../format.js";
import { State } from "../../parts/state.js";
import { theme } from "../../theme.js";
import { createPlot } from "./plot.js";
import { type Judged, limitLines, sensorName, valueText } from "./readings.js";

export function Chart({ server, reading, state }: Judged & { server: string }) {
  const { times, values } = historyOf(server, reading);
  const lines = limitLines(reading.limits);
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(undefined);
  const [pointedAt, point] = useState<number | undefined>(undefined);
  const look = JSON.stringify([theme.value, lines]);

  useEffect(() => {
    if (!box.current) return undefined;
    const { made, destroy } = createPlot(box.current, lines, point);
    plot.current = made;
    return destroy;
  }, [look]);
  useEffect(() => {
    plot.current?.setData([[...times], values.map((value) => (Number.isNaN(value) ? null : value))]);
  }, [look, times.at(-1)]);

  const name = `${sensorName(reading)} of ${reading.label ?? reading.path}`;
  const [time, value] = pointedAt === undefined ? [] : [times[pointedAt], values[pointedAt]];
  const described = [count(times.length, "reading"), ...lines.map(({ state, bound }) => `${state} ${bound}`)].join(
    ", ",
  );
  return (
    <figure class="card chart" aria-label={name}>
      <figcaption>
        <span class="grows">
          <strong>{sensorName(reading)}</strong> <span class="muted">{reading.label ?? reading.path}</span>
        </span>
        <State state={state} />
        <span class="big">{valueText(reading)}</span>
        <span class="muted pointed">
          {time !== undefined &&
            Number.isFinite(value) &&
            `${decimal(value ?? 0)} ${reading.unit} at ${clockTime(new Date(time * 1000))}`}
        </span>
      </figcaption>
      <div ref={box} class="plot" role="img" aria-label={`A chart of ${described}`} />
    </figure>
  );
}
