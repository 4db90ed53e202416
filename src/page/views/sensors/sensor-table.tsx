/** Readings in a table, and above it the charts of those that are ticked. */
import { historyOf, sensorId } from "../../data/history.js";
import { Why } from "../../parts/notices.js";
import { PathLink } from "../../parts/paths.js";
import { State } from "../../parts/state.js";
import { type Column, Table } from "../../parts/table.js";
import { route, setQuery } from "../../route.js";
import { Chart } from "./chart.js";
import { type Judged, type LimitLine, limitLines, sensorName, valueText } from "./readings.js";

/** Until the user chooses, the first few rows are charted: as many as fit side by side. */
const DEFAULT_CHARTS = Math.max(1, Math.min(3, Math.floor(innerWidth / 380)));
const MOST_CHARTS = 24;

interface Props {
  server: string;
  /** A chosen chart stays when the filter hides its row. */
  all: readonly Judged[];
  rows: readonly Judged[];
  /** They are all of one device, which need not be named. */
  isOneDevice?: boolean;
}

function firstWithValues({ server, rows }: Props): Judged[] {
  const found: Judged[] = [];
  for (const row of rows) {
    if (historyOf(server, row.reading).values.some(Number.isFinite)) found.push(row);
    if (found.length === DEFAULT_CHARTS) break;
  }
  return found;
}

function chartsOf(props: Props): readonly Judged[] {
  const ids = route.value.query["chart"]?.split(",", MOST_CHARTS);
  if (!ids) return firstWithValues(props);
  const chosen = props.all.filter(({ reading }) => ids.includes(sensorId(reading)));
  return ids.flatMap((id) => chosen.find(({ reading }) => sensorId(reading) === id) ?? []);
}

function limitColumn(title: string, state: LimitLine["state"]): Column<Judged> {
  const cell = ({ reading }: Judged) =>
    limitLines(reading.limits)
      .flatMap((line) => (line.state === state ? line.bound : []))
      .join(", ");
  return { title, class: "optional muted", cell };
}

function Verdict({ reading: { error }, state }: Judged) {
  return (
    <>
      <State state={state} />
      {error && state !== "off" && <Why failure={error} />}
    </>
  );
}

export function SensorTable(props: Props) {
  const { server, all, rows, isOneDevice } = props;
  const charts = chartsOf(props);
  const charted = charts.map(({ reading }) => sensorId(reading));
  const toggle = (id: string): void => {
    const ids = charted.includes(id) ? charted.filter((other) => other !== id) : [...charted, id];
    setQuery({ chart: ids.slice(-MOST_CHARTS).join(",") || "none" });
  };
  const deviceColumns: Column<Judged>[] = [
    {
      title: "Device",
      class: "name",
      cell: ({ reading: { path, label } }) => <PathLink server={server} path={path} label={label} />,
    },
    { title: "Path", class: "optional mono muted", cell: ({ reading }) => reading.path },
  ];
  const columns: Column<Judged>[] = [
    {
      title: "Sensor",
      cell: ({ reading }) => (
        <label class="switch" title="Chart it">
          <input
            type="checkbox"
            aria-label={`Chart ${sensorName(reading)} of ${reading.label ?? reading.path}`}
            checked={charted.includes(sensorId(reading))}
            onChange={() => toggle(sensorId(reading))}
          />
          {sensorName(reading)} {reading.alias && <span class="muted optional">{reading.name}</span>}
        </label>
      ),
    },
    ...(isOneDevice ? [] : deviceColumns),
    { title: "Value", class: "number value", cell: ({ reading }) => valueText(reading) },
    { title: "State", cell: (row) => <Verdict {...row} /> },
    limitColumn("Warning at", "warning"),
    limitColumn("Critical at", "critical"),
  ];
  return (
    <>
      {charts.length > 0 && (
        <div class="charts">
          {charts.map((row) => (
            <Chart key={sensorId(row.reading)} server={server} {...row} />
          ))}
        </div>
      )}
      <Table
        label="Sensors"
        columns={columns}
        rows={rows}
        keyOf={({ reading }) => sensorId(reading)}
        empty={all.length > 0 ? "No sensor matches." : "There is no sensor here that you may read."}
      />
    </>
  );
}
