import type { Command } from "commander";
import type { Client, Reading, Tree } from "../../client/index.js";
import { formatValue } from "../../common/readings.js";
import { count, list, withoutLeadingPath } from "../../common/text.js";
import { define, query, untilInterrupted } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { parsePeriod } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { print, table, toJson } from "../output/terminal.js";

const HEADING = ["PATH", "LABEL", "SENSOR", "VALUE"];
const BARS = "▁▂▃▄▅▆▇█";
const HISTORY = 20;

/** A device that is off has not failed. */
function failureOf({ error }: Reading): Reading["error"] {
  return error?.reason === "POWERED_OFF" ? undefined : error;
}

function valueCell(reading: Reading): string {
  return reading.error ? (failureOf(reading)?.reason ?? "off") : formatValue(reading.value, reading.kind);
}

/** The columns of aliases and states are there only if the board file gives any of these readings one, or a limit. */
function readingsTable(readings: readonly Reading[], histories?: readonly string[]): string {
  const isJudged = readings.some(({ alias, limits }) => alias || limits);
  return table(
    [...HEADING, ...(isJudged ? ["ALIAS", "STATE"] : []), ...(histories ? ["HISTORY"] : [])],
    readings.map((reading, index) => {
      const { path, label, name, alias, state } = reading;
      const judged = isJudged ? [alias, state] : [];
      return [path, label, name, valueCell(reading), ...judged, ...(histories ? [histories[index]] : [])];
    }),
  );
}

/** Scaled to its own range. A failed reading is a gap. */
export function sparkline(values: readonly (number | undefined)[]): string {
  const known = values.filter((value) => value !== undefined);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const level = (value: number): number =>
    high === low ? 3 : Math.round(((value - low) / (high - low)) * (BARS.length - 1));
  return values.map((value) => (value === undefined ? " " : BARS[level(value)])).join("");
}

/** Drawn over the last frame, and cut to the window so that it never scrolls. */
function redraw(text: string): void {
  const [rows, columns] = [process.stdout.rows || 24, process.stdout.columns || 80];
  const lines = text.split("\n");
  const shown =
    lines.length < rows
      ? lines
      : [...lines.slice(0, rows - 2), `… ${lines.length - rows + 2} more; name a path to see them`];
  process.stdout.write(
    `\x1b[H${shown.map((line, index) => `${index === 0 ? line : line.slice(0, columns)}\x1b[K\n`).join("")}\x1b[J`,
  );
}

interface Options extends GlobalOptions {
  readonly watch?: true;
  readonly interval?: number;
}

async function watch(
  client: Client,
  path: string | undefined,
  { json, interval }: Options,
  signal: AbortSignal,
): Promise<void> {
  let histories = new Map<string, Reading[]>();
  for await (const readings of client.watchSensors(path, { intervalMs: interval, signal })) {
    // Set at once, since a closed pipe ends the program where it stands.
    if (readings.some(failureOf)) process.exitCode = 1;
    histories = new Map(
      readings.map((reading) => {
        const key = `${reading.path} ${reading.name}`;
        const older = (histories.get(key) ?? []).filter(({ time }) => time.getTime() !== reading.time.getTime());
        return [key, [...older, reading].slice(-HISTORY)];
      }),
    );
    const graphs = [...histories.values()].map((history) => sparkline(history.map(({ value }) => value)));
    const text = readingsTable(readings, graphs);
    if (json) print(toJson(readings));
    else if (process.stdout.isTTY) redraw(text);
    else print(`${text}\n`);
  }
}

export function passedOver({ devices }: Tree): string | undefined {
  const parts = devices.filter(
    ({ driver, hasSensors, mux, eepromBytes }) => !(driver || hasSensors || mux || eepromBytes),
  );
  if (parts.length === 0) return undefined;
  return `passed over ${count(parts.length, "device")} for want of a driver: ${list(new Set(parts.map(({ part }) => part)))}`;
}

async function read(client: Client, path: string | undefined): Promise<Report> {
  const readings = await client.readSensors(path);
  // An alias is no path in the tree. It names one sensor, or none if its device is absent.
  const tree = await client.tree(path).catch((error: unknown) => {
    if (readings.every(({ alias }) => alias === path)) return undefined;
    throw error;
  });
  const note = tree && passedOver(tree);
  const faults = readings.flatMap((reading) => {
    const [{ path, name }, error] = [reading, failureOf(reading)];
    return error ? `  ${path} ${name}: ${withoutLeadingPath(error.message, path)}` : [];
  });
  const failure = faults.length > 0 ? [`${count(faults.length, "sensor")} failed:`, ...faults].join("\n") : undefined;
  return { json: readings, text: readingsTable(readings), note, failure };
}

export function sensorCommands(program: Command): void {
  query<Options>(
    define(
      program,
      "sensors [path]",
      "Read every sensor under a path, or one by its alias. The exit status is 1 if any reading fails.",
      ["sensors", "sensors i2c1 --watch"],
    )
      .option("-w, --watch", "keep reading, with a history for each, until interrupted")
      .option("--interval <time>", "the time between readings, with --watch (default: 1s)", parsePeriod),
    async (client, [path], options) => {
      if (!options.watch) return read(client, path);
      await untilInterrupted((signal) => watch(client, path, options, signal));
      return undefined;
    },
    ({ watch }) => watch,
  );

  query(
    define(
      program,
      "check [path]",
      "Look for each declared device. The exit status is 1 if a required one is missing, or any fails.",
      ["check"],
    ),
    async (client, [path]) => {
      const checks = await client.check(path);
      const bad = checks.filter(({ result, required }) => result === "failed" || (result === "absent" && required));
      const rows = checks.map(({ path, part, label, result, required, detail }) => [
        path,
        part,
        label,
        result + (required ? "" : " (optional)"),
        detail,
      ]);
      const failure = bad.length > 0 ? `${count(bad.length, "device")} missing or failed` : undefined;
      return { json: checks, text: table(["PATH", "PART", "LABEL", "RESULT", "DETAIL"], rows), failure };
    },
  );
}
