/** The values of `serve --limit`. */
import { list, quote } from "../../common/text.js";
import { ADJUSTABLE, type Adjustable } from "../../server/settings.js";
import { parseAssignment, UsageError } from "./operands.js";

export type ChosenLimits = Partial<Record<Adjustable, number>>;

const KEYS = Object.keys(ADJUSTABLE) as Adjustable[];
/** Timers and HTTP/2's settings take 31 bits, and the server adds a margin to some limits. */
const MOST = 2 ** 30;

export const LIMITS_HELP = `The defaults are ${KEYS.map((key) => `${ADJUSTABLE[key].name}=${ADJUSTABLE[key].value}`).join(", ")}`;

/** Adds one `NAME=VALUE` to those before it. The last of a name wins, as for any other option. */
export function parseLimit(text: string, earlier: ChosenLimits = {}): ChosenLimits {
  const [name, digits] = parseAssignment(text);
  const key = KEYS.find((candidate) => ADJUSTABLE[candidate].name === name);
  if (!key) {
    const names = list(KEYS.map((known) => ADJUSTABLE[known].name));
    throw new UsageError(`there is no limit called ${quote(name)}; --limit takes ${names}`);
  }
  if (!/^[1-9]\d*$/.test(digits) || Number(digits) > MOST)
    throw new UsageError(`the limit ${name} must be a whole number from 1 to ${MOST}, not ${quote(digits)}`);
  return { ...earlier, [key]: Number(digits) };
}
