/** The filter above a table. Its settings are in the address. */
import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import { route, setQuery } from "../route.js";

/** Thousands of rows are filtered at a pause in the typing, and not at each key. */
const PAUSE_MS = 150;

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
  const [typed, setTyped] = useState<string | undefined>(undefined);
  useEffect(() => {
    if (typed === undefined) return undefined;
    const pause = setTimeout(() => {
      setQuery({ filter: typed, page: "" });
      setTyped((now) => (now === typed ? undefined : now));
    }, PAUSE_MS);
    return () => clearTimeout(pause);
  }, [typed]);
  return (
    <div class="toolbar">
      <input
        type="search"
        aria-label="Filter"
        aria-keyshortcuts="/"
        title="Every word must match. Write -word to leave rows out."
        placeholder={`Filter by ${hint}`}
        spellcheck={false}
        value={typed ?? route.value.query["filter"] ?? ""}
        onInput={({ currentTarget }) => setTyped(currentTarget.value)}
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
