/** CSV as in RFC 4180, in which a spreadsheet finds nothing but text. */
import { printable } from "../../common/text.js";

/** Where a formula could begin. In many locales a spreadsheet also starts a cell at a semicolon, even inside quotes. */
const FORMULA = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;
/** What would become a number, a date, a time or a truth value, and so lose its leading zeros or its last digits. */
const VALUE = /^([$(]?\.?\d+([ .,:/-]\d+){0,2}[.%)]?(e[+-]?\d+)?|true|false)$/i;

/** Quotes alone stop neither. An apostrophe in front does. */
function cell(text: string | undefined): string {
  if (!text) return "";
  const safe = VALUE.test(text.trim()) ? `'${text}` : text;
  return `"${printable(safe).replace(FORMULA, "$1'").replaceAll('"', '""')}"`;
}

export function csv(heading: readonly string[], rows: readonly (readonly (string | undefined)[])[]): string {
  return [heading.join(","), ...rows.map((row) => row.map(cell).join(","))].join("\n");
}
