/** The filter above a table. Its settings are in the address. */
import type { ComponentChildren } from "preact";
import { route, setQuery } from "../route.js";

/** The rows that have every word of the filter, and none of those written as `-word`. */
export function filtered<Row>(
  rows: readonly Row[],
  textOf: (row: Row) => readonly (string | undefined)[],
): readonly Row[] {
  const words = route.value.query["filter"]?.toLowerCase().match(/\S+/g);
  if (!words) return rows;
  return rows.filter((row) => {
    const text = textOf(row).join(" ").toLowerCase();
    return words.every((word) => (/^-./.test(word) ? !text.includes(word.slice(1)) : text.includes(word)));
  });
}

addEventListener("keydown", (event) => {
  const box = document.querySelector<HTMLElement>("input[type=search]");
  if (!box || event.key !== "/" || event.target === box) return;
  event.preventDefault();
  box.focus();
});

export function Toolbar({ hint, children }: { hint: string; children?: ComponentChildren }) {
  return (
    <div class="toolbar">
      <input
        type="search"
        aria-label="Filter"
        aria-keyshortcuts="/"
        title="Every word must match. Write -word to leave rows out."
        placeholder={`Filter by ${hint}`}
        spellcheck={false}
        value={route.value.query["filter"] ?? ""}
        onInput={({ currentTarget }) => setQuery({ filter: currentTarget.value, page: "" })}
      />
      {children}
    </div>
  );
}

export function isOn(name: string): boolean {
  return route.value.query[name] === "1";
}

export function Switch({ name, children }: { name: string; children: string }) {
  return (
    <label class="switch">
      <input
        type="checkbox"
        checked={isOn(name)}
        onChange={() => setQuery({ [name]: isOn(name) ? "" : "1", page: "" })}
      />
      {children}
    </label>
  );
}
