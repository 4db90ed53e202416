/** CSV as in RFC 4180, in which a spreadsheet finds nothing but text. */
import { printable } from "../../common/text.js";

/** Where a formula could begin. In many locales a spreadsheet also starts a cell at a semicolon, even inside quotes. */
const FORMULA = /(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])/g;
/** The letters that a number, a date or a time may have: 1E5, MAR1, 2024-01-02T10:00Z, 1 PM. */
const LETTERS_OF_VALUES = new RegExp(
  [
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?",
    "(?<=[\\d.])[et](?=[+-]?\\d)",
    "(?<=\\d)( ?[ap]m| [ap]|z)$",
  ].join("|"),
  "gi",
);
const FIGURES = /^(?=.*\p{Nd})[\p{Nd}\p{Sc}\s.,:/%()+-]+$/u;
const CONSTANT = /^(true|false|#[a-z/0_]+[!?]?)$/i;
/** A server's address is all figures, but is no value. */
const SERVER = /^(\d{1,3}\.){3}\d{1,3}:\d+$/;

/** Whether a spreadsheet could make a value of it, and so lose its leading zeros, its last digits or its spelling. */
function isValue(text: string): boolean {
  return CONSTANT.test(text) || (FIGURES.test(text.replace(LETTERS_OF_VALUES, "")) && !SERVER.test(text));
}

/** Quotes alone stop neither. An apostrophe in front does. */
function cell(text: string | undefined): string {
  if (!text) return "";
  // Text that starts with an apostrophe gets another, so that taking one off always gives the text back.
  const safe = isValue(text.trim()) || text.startsWith("'") ? `'${text}` : text;
  return `"${printable(safe).replace(FORMULA, "$1'").replaceAll('"', '""')}"`;
}

export function csv(heading: readonly string[], rows: readonly (readonly (string | undefined)[])[]): string {
  return [heading.join(","), ...rows.map((row) => row.map(cell).join(","))].join("\n");
}
