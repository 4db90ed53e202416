/** Fits a tree's free text to the rule for names. */
import { NAME_PATTERN } from "../../../common/path.js";

/** Leaves room for the number that `Names` may add. */
export function asName(text: string, prefix: string): string {
  if (NAME_PATTERN.test(text)) return text;
  const name = text
    .slice(0, 48)
    .replace(/[^\w.+-]+/g, "-")
    .replace(/^[_.+-]+|-+$/g, "");
  return NAME_PATTERN.test(name) ? name : [prefix, name].filter(Boolean).join("-");
}

export class Names {
  readonly #taken: Set<string>;
  readonly #last = new Map<string, number>();

  constructor(taken: Iterable<string> = []) {
    this.#taken = new Set(taken);
  }

  /** The name itself if it is free, or else the name with a number. */
  take(wanted: string): string {
    let name = wanted;
    while (this.#taken.has(name)) {
      const number = (this.#last.get(wanted) ?? 0) + 1;
      this.#last.set(wanted, number);
      name = `${wanted.slice(0, 58)}-${number}`;
    }
    this.#taken.add(name);
    return name;
  }
}
