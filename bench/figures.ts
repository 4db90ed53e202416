/** From what each run measured to a row's figure and its verdict. */
import { ROWS, type Row, type RowName, type Target, type Unit } from "./rows.js";

/** One row, in one run. */
export interface Measurement {
  readonly value: number;
  /** The two quantities that were compared. */
  readonly detail: string;
  readonly p99Us?: number;
  /** The server's CPU time for one job, on its main thread. */
  readonly mainCpuUs?: number | undefined;
}

export type Measurements = Partial<Record<RowName, Measurement>>;

/** A row's median run. Its values are rounded as they are printed, so that verdicts and bars agree with the text. */
export interface Figure extends Measurement {
  readonly row: Row;
  readonly lowest: number;
  readonly highest: number;
}

const DECIMALS: Record<Unit, number> = { ratio: 2, percent: 1, megabytes: 1, resident: 2 };

/** Of an even number of runs, the worse of the two in the middle is taken. */
export function figureOf(row: Row, runs: readonly Measurement[]): Figure {
  const rounded = runs.map((run) => ({ ...run, value: Number(run.value.toFixed(DECIMALS[row.unit])) }));
  const values = rounded.map(({ value }) => value);
  const bestFirst = rounded.toSorted((a, b) => a.value - b.value);
  if (row.target && "atLeast" in row.target) bestFirst.reverse();
  const middle = bestFirst[Math.floor(runs.length / 2)];
  if (!middle || !values.every(Number.isFinite)) throw new Error(`"${row.title}" has no figure: [${values}]`);
  return { ...middle, row, lowest: Math.min(...values), highest: Math.max(...values) };
}

/** For the rows that were measured. */
export function figuresOf(runs: readonly Measurements[]): Figure[] {
  return Object.entries(ROWS).flatMap(([name, row]) => {
    const measured = runs.flatMap((run) => run[name as RowName] ?? []);
    return measured.length > 0 ? figureOf(row, measured) : [];
  });
}

export function missesTarget({ row: { target }, value }: Figure): boolean {
  if (!target) return false;
  return "atMost" in target ? value > target.atMost : value < target.atLeast;
}

export function limitOf(target: Target): number {
  return "atMost" in target ? target.atMost : target.atLeast;
}

export function formatValue(value: number, unit: Unit): string {
  const digits = value.toFixed(DECIMALS[unit]);
  switch (unit) {
    case "ratio":
      return `${digits}×`;
    case "percent":
      return `${digits}%`;
    case "megabytes":
      return `${value < 0 ? "" : "+"}${digits} MB`;
    case "resident":
      return `${digits} MB`;
  }
}

export function formatTarget({ target, unit }: Row): string {
  if (!target) return "";
  return `${"atMost" in target ? "≤" : "≥"} ${formatValue(limitOf(target), unit)}`;
}

export function formatDuration(us: number): string {
  if (us < 2000) return `${us.toFixed(0)} µs`;
  return `${(us / 1000).toFixed(us < 20_000 ? 2 : 1)} ms`;
}
