/** Checks of the objects that calls take, for programs that no compiler has checked. */
import { distance } from "fastest-levenshtein";
import { checkFlag, invalid } from "../../common/errors.js";
import { quote } from "../../common/text.js";
import { checkObject } from "../transport/call-options.js";

/** The `typeof` of each key that an object may have. */
export type Shape = Readonly<Record<string, "boolean" | "number" | "string" | "object">>;

const plain = (key: string): string => key.toLowerCase().replace(/[-_]/g, "");
const letters = (word: string): string => [...word].sort().join("");

/** One letter is wrong, missing or extra, or two are swapped. */
function isSlip(typed: string, meant: string): boolean {
  const apart = distance(typed, meant);
  return apart <= 1 || (apart === 2 && letters(typed) === letters(meant));
}

/**
 * Refuses a flag that is not a boolean, and a misspelt key, either of which would change what reaches the wire.
 * Other keys pass, since TypeScript lets a program give a row of its own table, with a name and notes in it.
 */
export function checkShape<Given extends object>(what: string, given: Given, shape: Shape): Given {
  checkObject(what, given);
  for (const key in given) {
    const value = given[key];
    if (shape[key] === "boolean") checkFlag(key, value);
    if (key in shape) continue;
    for (const meant in shape) {
      if (shape[meant] === typeof value && !(meant in given) && isSlip(plain(key), plain(meant)))
        throw invalid(`there is no key ${quote(key)} in ${what}; did you mean ${quote(meant)}?`);
    }
  }
  return given;
}
