/** The figures as Markdown: for the terminal, docs/performance.md and the README. */
import { type Figure, formatDuration, formatTarget, formatValue, missesTarget } from "./figures.js";

const optionalDuration = (us: number | undefined): string => (us === undefined ? "" : formatDuration(us));

const COLUMNS = {
  Job: ({ row }) => row.title,
  Against: ({ row }) => row.against,
  Figure: ({ row, value }) => formatValue(value, row.unit),
  Target: ({ row }) => formatTarget(row),
  Met: (figure) => (missesTarget(figure) ? "**no**" : "yes"),
  Runs: ({ row, lowest, highest }) => `${formatValue(lowest, row.unit)} to ${formatValue(highest, row.unit)}`,
  Measured: ({ detail }) => detail,
  "99th": ({ p99Us }) => optionalDuration(p99Us),
  CPU: ({ mainCpuUs }) => optionalDuration(mainCpuUs),
} satisfies Record<string, (figure: Figure) => string>;

type Column = keyof typeof COLUMNS;

const VERDICT: readonly Column[] = ["Job", "Against", "Figure", "Target", "Met"];
const EVIDENCE: readonly Column[] = ["Runs", "Measured", "99th", "CPU"];

function table(columns: readonly Column[], figures: readonly Figure[]): string {
  const lines = [columns, columns.map(() => "---"), ...figures.map((f) => columns.map((name) => COLUMNS[name](f)))];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

function tally(figures: readonly Figure[]): string {
  const judged = figures.filter(({ row }) => row.target);
  return `Targets met: ${judged.filter((figure) => !missesTarget(figure)).length} of ${judged.length}.`;
}

/** @param origin The command and the hardware, as a sentence. */
export function fullReport(figures: readonly Figure[], origin: string): string {
  const judged = figures.filter(({ row }) => row.target);
  const others = figures.filter(({ row }) => !row.target);
  const blocks = [`${tally(figures)} ${origin}`, table([...VERDICT, ...EVIDENCE], judged)];
  if (others.length > 0) {
    blocks.push("For comparison, with no target:", table(["Job", "Against", "Figure", ...EVIDENCE], others));
  }
  return blocks.join("\n\n");
}

/** The headline rows, and every row that misses its target. */
export function shortReport(figures: readonly Figure[], origin: string): string {
  const shown = figures.filter((figure) => figure.row.headline || missesTarget(figure));
  const misses = figures.some(missesTarget) ? " Each miss is in the table." : "";
  return `${table(VERDICT, shown)}\n\n${tally(figures)}${misses}\n${origin}`;
}

const BEGIN = "<!-- figures: written by npm run bench -->";
const END = "<!-- end of figures -->";

/** Replaces what stands between the page's two markers. */
export function withFigures(page: string, report: string): string {
  const begin = page.indexOf(BEGIN);
  const end = page.indexOf(END, begin);
  if (begin < 0 || end < 0) throw new Error(`the page needs the lines ${BEGIN} and ${END}`);
  return `${page.slice(0, begin)}${BEGIN}\n\n${report}\n\n${page.slice(end)}`;
}
