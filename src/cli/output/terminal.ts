/** How things are laid out on a terminal. Text from users and chips is escaped on its way through. */
import { formatAddress, toAddress } from "../../common/address.js";
import { printable } from "../../common/text.js";

const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export function paint(colour: keyof typeof COLOURS, text: string): string {
  const { NO_COLOR, TERM } = process.env;
  return process.stdout.isTTY && !NO_COLOR && TERM !== "dumb" ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

export type Cell = string | number | undefined;

export function table(heading: readonly string[], body: readonly (readonly Cell[])[]): string {
  const rows = [heading, ...body].map((row) =>
    row.map((cell) => (cell === undefined || cell === "" ? "-" : printable(String(cell)))),
  );
  const widths = heading.map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const lines = rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
  return lines.map((line, index) => (index === 0 ? paint("bold", line) : line)).join("\n");
}

/** `Name: value` lines, leaving out what is not there. */
export function facts(pairs: readonly (readonly [string, Cell])[]): string {
  const known = pairs.filter(([, value]) => value !== undefined && value !== "");
  const width = Math.max(0, ...known.map(([name]) => name.length)) + 2;
  return known.map(([name, value]) => `${printable(`${name}:`.padEnd(width))}${printable(String(value))}`).join("\n");
}

export function digits(value: number, width = 2): string {
  return value.toString(16).padStart(width, "0");
}

export const GRID_HEADING = "     0  1  2  3  4  5  6  7  8  9  a  b  c  d  e  f";

export function range(length: number, first = 0, step = 1): number[] {
  return Array.from({ length }, (_, index) => first + index * step);
}

/** The 7-bit addresses, 8 by 16. Each cell is three characters. */
export function grid(cell: (address: number) => string): string {
  return [GRID_HEADING, ...range(8, 0, 16).map((row) => `${digits(row)}: ${range(16, row).map(cell).join("")}`)].join(
    "\n",
  );
}

export function addressText({ address, tenBit }: { readonly address: number; readonly tenBit: boolean }): string {
  return formatAddress(toAddress(address, tenBit));
}

/** Bytes are arrays of numbers, and 64-bit numbers are decimal strings. */
export function toJson(value: unknown, indent?: number): string {
  const replacer = (_: string, item: unknown): unknown => {
    if (item instanceof Uint8Array) return [...item];
    return typeof item === "bigint" ? String(item) : item;
  };
  // JSON lets through some characters that a terminal obeys. Their escapes mean the same.
  return JSON.stringify(value, replacer, indent).split("\n").map(printable).join("\n");
}

export function print(text: string): void {
  if (text !== "") process.stdout.write(`${text}\n`);
}

export function warn(message: string): void {
  process.stderr.write(`busway: ${message.split("\n").map(printable).join("\n")}\n`);
}
