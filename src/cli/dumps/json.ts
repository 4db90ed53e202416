/** What `eeprom read --json` and `dump --json` print, or the array of numbers alone. */
import { invalid, messageOf } from "../../common/errors.js";
import { printable } from "../../common/text.js";
import { assemble, type Dump, type Line, lowBytes } from "./dump.js";

/** The lines from the opening bracket to the closing one, without a prompt or title around them. */
export function jsonIn(lines: readonly Line[]): string | undefined {
  const first = lines.findIndex(({ text }) => /^(\{ *("|$)|\[[\d, ]*\]?$)/.test(text));
  const last = lines.findLastIndex(({ text }) => /[\]}]$/.test(text));
  if (first < 0) return undefined;
  const json = lines
    .slice(first, last < first ? undefined : last + 1)
    .map(({ text }) => text)
    .join("\n");
  // An array in C or Python has the same brackets.
  return /^[[{]\s*0x/i.test(json) ? undefined : json;
}

function parse(json: string): Record<string, unknown> {
  try {
    const value = JSON.parse(json);
    return Array.isArray(value) ? { data: value } : value;
  } catch (error) {
    throw invalid(`it is not valid JSON: ${printable(messageOf(error))}`);
  }
}

function isUpTo(value: unknown, most: number): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= most;
}

export function readJson(json: string): Dump {
  const { data, values, offset, first, length } = parse(json);
  const [numbers, start = 0, most] = data === undefined ? [values, first, 0xffff] : [data, offset, 0xff];
  if (!Array.isArray(numbers) || !isUpTo(start, 0xffffffff))
    throw invalid('it is JSON text, but not the bytes that "eeprom read --json" or "dump --json" prints');
  const wrong = numbers.findIndex((value) => value !== null && !isUpTo(value, most));
  if (wrong >= 0) throw invalid(`item ${wrong} of its JSON array is not a number from 0 to ${most}`);
  if (length !== undefined && length !== numbers.length)
    throw invalid(`its JSON array has ${numbers.length} items, which is not its "length"`);
  const cells = numbers.some((value) => value > 0xff) ? lowBytes(numbers) : numbers;
  return assemble("json", [{ offset: start, cells }]);
}
