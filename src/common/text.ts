/** Text for people, much of which comes from users and chips and cannot be trusted. */
import { distance } from "fastest-levenshtein";

// Control characters, line separators, bidirectional overrides and halves of surrogate pairs.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes whatever could move a terminal's cursor or forge a line of a log. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function clip(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 1).replace(/\p{Cs}$/u, "")}…`;
}

/** Someone else's text, fit to stand in a message. */
export function quote(text: string): string {
  return `"${printable(clip(text, 80))}"`;
}

/** Up to twelve items, then how many more there are. */
export function list(items: Iterable<string>): string {
  const all = [...items];
  if (all.length === 0) return "none";
  return all.length <= 12 ? all.join(", ") : `${all.slice(0, 12).join(", ")} and ${all.length - 12} more`;
}

/** `; did you mean "x"?` if a candidate is close to the word, or else nothing. */
export function suggestion(word: string, candidates: Iterable<string>): string {
  const typed = word.slice(0, 80).toLowerCase();
  let best = { text: "", distance: Math.max(2, Math.floor(typed.length / 3)) + 1 };
  for (const text of candidates) {
    const apart = distance(typed, text.toLowerCase());
    if (apart < best.distance) best = { text, distance: apart };
  }
  return best.text && `; did you mean ${quote(best.text)}?`;
}

export function hex(value: number | bigint, digits = 2): string {
  return `0x${value.toString(16).padStart(digits, "0")}`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

/** An argument as a message shows it: a string is quoted, so that it is not taken for the number that it spells. */
export function shown(value: unknown): string {
  return typeof value === "string" ? quote(value) : String(value);
}

/** For a message that stands beside its path. Only from the front: elsewhere the path is a part of the sentence. */
export function withoutLeadingPath(message: string, path: string): string {
  return message.startsWith(`${path}: `) ? message.slice(path.length + 2) : message;
}
