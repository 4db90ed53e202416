/** Checks the structure of what users write, and words every fault for them. */
import * as v from "valibot";
import { NAME_PATTERN, NAME_RULE } from "./path.js";
import { count, list, quote, suggestion } from "./text.js";

/** The keys and indexes that lead to a value in a document. */
export type KeyPath = readonly (string | number)[];

export interface Problem {
  readonly at: KeyPath;
  readonly message: string;
}

/** A file's faults are looked for until there are more than this. */
export const MAX_PROBLEMS = 200;
/** Valibot keeps some hundred bytes for each fault, so in a value with more parts than this it stops at the first. */
const MAX_THOROUGH_PARTS = 5000;

export type Fields = v.ObjectEntries;
export type Values<F extends Fields> = v.InferOutput<v.ObjectSchema<F, undefined>>;

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** How many values there are in this one, with an alias counted at each use. Infinity if more than `most`. */
export function countValues(value: unknown, most: number): number {
  const parts = [value];
  for (const part of parts) {
    if (typeof part !== "object" || part === null) continue;
    const inner = Array.isArray(part) ? part : Object.values(part);
    if (parts.length + inner.length > most) return Number.POSITIVE_INFINITY;
    parts.push(...inner);
  }
  return parts.length;
}

function isLarge(value: unknown): boolean {
  return countValues(value, MAX_THOROUGH_PARTS) > MAX_THOROUGH_PARTS;
}

/** Like `v.strictObject`, but it reports every unknown key, with the nearest known one. */
export function fields<F extends Fields>(entries: F): v.GenericSchema<unknown, Values<F>> {
  const known = Object.keys(entries);
  const object = v.object(entries);
  const check = v.rawTransform<unknown, Values<F>>(({ dataset: { value }, addIssue, NEVER }) => {
    if (!isMapping(value)) {
      addIssue({ message: `expected a mapping with keys such as ${list(known.slice(0, 3))}, not ${describe(value)}` });
      return NEVER;
    }
    const unknown = Object.keys(value).filter((name) => !known.includes(name));
    for (const key of unknown.slice(0, MAX_PROBLEMS + 1)) {
      const hint = suggestion(key, known) || ` (keys: ${known.join(", ") || "none"})`;
      addIssue({
        message: `unknown key${hint}`,
        path: [{ type: "object", origin: "key", input: value, key, value: value[key] }],
      });
    }
    const result = v.safeParse(object, value, { message: explain, abortEarly: isLarge(value) });
    for (const { message, path } of result.issues ?? []) addIssue({ message, path });
    return result.success ? result.output : NEVER;
  });
  return Object.assign(v.pipe(v.unknown(), check), { fields: entries });
}

/** A mapping whose keys the user chooses. Unlike `v.record`, it drops none and takes no list. */
export function mapping<T>(
  key: v.GenericSchema<string>,
  value: v.GenericSchema<unknown, T>,
): v.GenericSchema<unknown, Map<string, T>> {
  const toMap = v.transform((input: unknown) => {
    if (input === null) return new Map();
    return isMapping(input) ? new Map(Object.entries(input)) : input;
  });
  return Object.assign(v.pipe(v.unknown(), toMap, v.map(key, value)), { mapping: { key, value } });
}

/** As `mapping`, but it gives a plain object, of `most` entries at most. */
export function record<T>(
  key: v.GenericSchema<string>,
  value: v.GenericSchema<unknown, T>,
  most: number,
): v.GenericSchema<unknown, Record<string, T>> {
  const entries = v.pipe(
    mapping(key, value),
    v.maxSize(most, `expected ${most} entries at most`),
    v.transform((map) => Object.fromEntries(map)),
  );
  return Object.assign(entries, { mapping: { key, value } });
}

/** An item or a list of them. Unlike `v.union`, it says what is wrong inside whichever was meant. */
export function oneOrMore<T>(item: v.GenericSchema<unknown, T>, most: number): v.GenericSchema<unknown, T | T[]> {
  const items = v.pipe(
    v.array(item),
    v.minLength(1, "expected at least one item"),
    v.maxLength(most, `expected ${most} items at most`),
  );
  const either = v.lazy((input): v.GenericSchema<unknown, T | T[]> => (Array.isArray(input) ? items : item));
  return Object.assign(either, { options: [item, items] });
}

export function described<S extends v.GenericSchema>(description: string, schema: S): S {
  return Object.assign({}, schema, { description });
}

export function integer(min: number, max: number): v.GenericSchema<unknown, number> {
  const message = ({ input }: v.BaseIssue<unknown>): string =>
    `expected a whole number from ${min} to ${max}, not ${describe(input)}`;
  return v.config(v.pipe(v.number(message), v.integer(message), v.minValue(min, message), v.maxValue(max, message)), {
    abortPipeEarly: true,
  });
}

export function number(min: number, max: number): v.GenericSchema<unknown, number> {
  const message = ({ input }: v.BaseIssue<unknown>): string =>
    `expected a number from ${min} to ${max}, not ${describe(input)}`;
  return v.pipe(v.number(message), v.minValue(min, message), v.maxValue(max, message));
}

export function flag(description: string): v.OptionalSchema<v.BooleanSchema<undefined>, false> {
  return described(description, v.optional(v.boolean(), false));
}

export function matching(pattern: RegExp, rule: string): v.GenericSchema<string> {
  return v.pipe(
    v.string(),
    v.regex(pattern, ({ input }) => `${quote(input)} is not ${rule}`),
  );
}

export const name = matching(NAME_PATTERN, `a name: use ${NAME_RULE}`);

export const VERSION_1 = described(
  "The version of this format.",
  v.literal(1, ({ input }) =>
    typeof input === "number" && input > 1 ? `version ${input} needs a newer busway` : "expected 1, without quotes",
  ),
);

function describe(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (value === null || value === undefined) return "nothing";
  if (Array.isArray(value)) return "a list";
  return typeof value === "object" ? "a mapping" : String(value);
}

const KINDS: Readonly<Record<string, string>> = {
  string: "text",
  number: "a number",
  boolean: "true or false",
  Array: "a list",
  Map: "a mapping",
  Object: "a mapping",
};

function explain(issue: v.BaseIssue<unknown>): string {
  if (issue.type === "object" && issue.path?.at(-1)?.origin === "key") return "this key is required";
  const expected = issue.expected ?? "something else";
  const options = issue.type === "picklist" ? expected.replace(/[()"]/g, "").split(" | ") : undefined;
  const hint = options && typeof issue.input === "string" ? suggestion(issue.input, options) : "";
  const quoteIt = expected === "string" && typeof issue.input === "number" ? "; put it in quotes" : "";
  return `expected ${options ? `one of ${options.join(", ")}` : (KINDS[expected] ?? expected)}, not ${describe(issue.input)}${hint}${quoteIt}`;
}

/** The checked value, or undefined once its faults have been added to `problems`. */
export function check<T>(
  schema: v.GenericSchema<unknown, T>,
  value: unknown,
  at: KeyPath,
  problems: Problem[],
): T | undefined {
  const result = v.safeParse(schema, value, { message: explain });
  if (result.success) return result.output;
  for (const { message, path = [] } of result.issues) {
    problems.push({ at: [...at, ...path.map(({ key }) => (typeof key === "number" ? key : String(key)))], message });
  }
  return undefined;
}

export function formatProblem({ at, message }: Problem): string {
  const keys = at.map((key) => (typeof key === "string" && !/^[\w./@,+:-]{1,80}$/.test(key) ? quote(key) : key));
  return [...keys, message].join(": ");
}

/** The message that refuses a file, given a line for each fault. */
export function formatRefusal(name: string, lines: readonly string[]): string {
  const total = lines.length > MAX_PROBLEMS ? `more than ${MAX_PROBLEMS} errors` : count(lines.length, "error");
  return [`${name} has ${total}:`, ...lines.slice(0, MAX_PROBLEMS)].join("\n");
}
