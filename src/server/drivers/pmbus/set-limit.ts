import { BuswayError, invalid } from "../../../common/errors.js";
import { ALL_ONES, type Limit, QUANTITIES } from "./commands.js";
import { isClose } from "./formats.js";
import { valueIfAny } from "./info.js";
import { failure, type Link } from "./link.js";
import type { Page } from "./part.js";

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

  const held = valueIfAny(await link.ask(() => link.readNumber(command, 2)));
  if (held === undefined) throw failure(link, "UNSUPPORTED", `it refuses the command for ${limit.name}`);
  const word = format.encode(value, held === ALL_ONES ? undefined : held);
  if (word === undefined || (value < 0 && !QUANTITIES[limit.quantity].signed)) {
    throw invalid(`${value} is outside the range of ${limit.name}`, link.device.path).with({ wireTouched: true });
  }

  await link.writeWord(command, word);
  // Once written, the limit is checked, and put back if it is wrong, even if the caller has left.
  const toTheEnd = link.toTheEnd();
  const after = await toTheEnd.readWord(command);
  const [previous, wanted, actual] = [format.decode(held), format.decode(word), format.decode(after)];
  // A part may round to its own resolution, or choose another exponent.
  if (actual === wanted || (after !== held && isClose(actual, wanted))) return { value: actual, previous };
  if (after === held) {
    throw failure(link, "WRITE_FAILED", `${limit.name} did not change; check WRITE_PROTECT and the part's range`);
  }
  // A limit that nobody chose could turn a rail off, or leave it unguarded.
  await toTheEnd.writeWord(command, held);
  const now = format.decode(await toTheEnd.readWord(command));
  throw failure(
    link,
    "WRITE_FAILED",
    `${limit.name} became ${actual}, not ${wanted}; after undoing that, it is ${now}`,
  );
}
