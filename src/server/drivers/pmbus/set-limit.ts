import { BuswayError, invalid } from "../../../common/errors.js";
import { ALL_ONES, type Limit, QUANTITIES } from "./commands.js";
import { type Format, isClose } from "./formats.js";
import { valueIfAny } from "./info.js";
import { failure, type Link } from "./link.js";
import type { Page } from "./part.js";

const RELATIVE = 0x80;
/** VOUT_COMMAND, VOUT_MAX, VOUT_MIN and the maker's ratings are in volts in either mode. */
const ALWAYS_ABSOLUTE = [0x21, 0x24, 0x2b, 0xa4, 0xa5];

/** The error for an output's limit or margin, if VOUT_MODE makes it a share of VOUT_COMMAND. */
export function relativeLimit(link: Link, voutMode: number, { quantity, command }: Limit): BuswayError | undefined {
  if (quantity !== "vout" || !(voutMode & RELATIVE) || ALWAYS_ABSOLUTE.includes(command)) return undefined;
  return failure(link, "UNSUPPORTED", "VOUT_MODE makes its output limits relative, so they cannot be set in volts");
}

/** Sets a limit of the selected page. Resolves to what the part then holds, and what it held before. */
export async function setLimit(
  link: Link,
  page: Page,
  limit: Limit,
  value: number,
): Promise<{ value: number; previous: number }> {
  const format = page.format(limit.quantity);
  if (format instanceof BuswayError) throw format;
  const command = page.locate?.(limit) ?? limit.command;
  if (command instanceof BuswayError) throw command;
  return setNumber(link, { name: limit.name, command, format, isSigned: QUANTITIES[limit.quantity].signed }, value);
}

export interface NumberRegister {
  readonly name: string;
  readonly command: number;
  readonly format: Format;
  readonly isSigned: boolean;
}

/** Writes a number and reads it back. If the part took another, the old one is put back. */
export async function setNumber(
  link: Link,
  { name, command, format, isSigned }: NumberRegister,
  value: number,
): Promise<{ value: number; previous: number }> {
  const held = valueIfAny(await link.ask(() => link.readNumber(command, 2)));
  if (held === undefined) throw failure(link, "UNSUPPORTED", `it refuses the command for ${name}`);
  const word = format.encode(value, held === ALL_ONES ? undefined : held);
  if (word === undefined || (value < 0 && !isSigned)) {
    throw invalid(`${value} is outside the range of ${name}`, link.device.path).with({ wireTouched: true });
  }

  await link.writeWord(command, word);
  // Once written, the limit is checked, and put back if it is wrong, even if the caller has left.
  const toTheEnd = link.toTheEnd();
  const after = await toTheEnd.readWord(command);
  const [previous, wanted, actual] = [format.decode(held), format.decode(word), format.decode(after)];
  // A part may round to its own resolution, or choose another exponent.
  if (actual === wanted || (after !== held && isClose(actual, wanted))) return { value: actual, previous };
  if (after === held) {
    throw failure(link, "WRITE_FAILED", `${name} did not change; check WRITE_PROTECT and the part's range`);
  }
  // A limit that nobody chose could turn a rail off, or leave it unguarded.
  await toTheEnd.writeWord(command, held);
  const now = format.decode(await toTheEnd.readWord(command));
  throw failure(link, "WRITE_FAILED", `${name} became ${actual}, not ${wanted}; after undoing that, it is ${now}`);
}
