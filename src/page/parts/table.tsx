/** A table that draws one page of its rows, so that thousands cost no more than a hundred. */
import type { ComponentChildren } from "preact";
import { route, setQuery } from "../route.js";
import { Empty } from "./notices.js";

const PAGE_ROWS = 100;

export interface Column<Row> {
  readonly title: string;
  /** `number` aligns it right, `optional` leaves it out on a narrow screen, and `prose` lets it wrap. */
  readonly class?: string;
  cell(row: Row): ComponentChildren;
}

interface Props<Row> {
  label: string;
  columns: readonly Column<Row>[];
  rows: readonly Row[];
  /** Keeps the focus with a row that moves. */
  keyOf?(row: Row): string;
  empty: string;
}

function Pager({ page, pages, rows }: { page: number; pages: number; rows: number }) {
  const turn = (text: string, to: number) => (
    <button
      type="button"
      disabled={to < 1 || to > pages}
      onClick={() => setQuery({ page: to === 1 ? "" : String(to) })}
    >
      {text}
    </button>
  );
  return (
    <nav class="pager" aria-label="Pages">
      <span class="muted">
        {(page - 1) * PAGE_ROWS + 1} to {Math.min(rows, page * PAGE_ROWS)} of {rows}
      </span>
      {turn("Previous", page - 1)}
      {turn("Next", page + 1)}
    </nav>
  );
}

export function Table<Row>({ label, columns, rows, keyOf, empty }: Props<Row>) {
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  const pages = Math.ceil(rows.length / PAGE_ROWS);
  const page = Math.min(pages, Math.max(1, Math.floor(Number(route.value.query["page"])) || 1));
  return (
    <div class="table">
      <div class="scrolls">
        <table aria-label={label}>
          <thead>
            <tr>
              {columns.map((column) => (
                <th key={column.title} scope="col" class={column.class}>
                  {column.title}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS).map((row, index) => (
              <tr key={keyOf?.(row) ?? index}>
                {columns.map((column) => (
                  <td key={column.title} class={column.class}>
                    {column.cell(row)}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {pages > 1 && <Pager page={page} pages={pages} rows={rows.length} />}
    </div>
  );
}
